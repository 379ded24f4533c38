import { createRequire, isBuiltin } from "node:module";
import { ConfigError } from "../../support/errors";
import { displayPath, isLibraryFile } from "../../support/paths";
import { isWorker } from "../../support/role";
import { errorCode } from "../../support/text";
import { awaitedModule, isLoading, isOutdated, loadAwaited, needsImport } from "./es-modules";
import { noteAskedFor, requireAccounted } from "./loads";
import { noteMet } from "./packages";
import { resolveEither } from "./resolve";

/*
 * A cell's imports are compiled to `require`, which cannot load every module. That text is in cache
 * keys, so it stays as it is, and `require` is taught the rest.
 */

/** A module was asked for at once, and can only be waited for. */
export class MustAwait extends ConfigError {
  declare readonly file: string;

  constructor(specifier: string, file: string) {
    super(
      `"${specifier}" awaits at its top level (${displayPath(file)}), so it cannot be loaded here.\n` +
        `Write await import("${specifier}"), or import it by a statement.`,
    );
    Object.defineProperty(this, "file", { value: file });
  }
}

/** Gives what `plain` gives, and where that fails, what `import` would. Throws `MustAwait` if that is not loaded yet. */
export function requireAny(
  specifier: string,
  importer: string,
  plain: (specifier: string) => unknown,
): unknown {
  if (isBuiltin(specifier)) return plain(specifier);
  let file: string;
  try {
    file = resolveEither(specifier, importer);
  } catch {
    return plain(specifier);
  }
  if (!isWorker() && !isLibraryFile(file)) noteMet(file);
  if (isLoading(file)) throw new MustAwait(specifier, file);
  try {
    if (awaitedModule(file)) return awaitedModule(file);
    const exported = requireAccounted(file, plain);
    if (!isOutdated(file, exported)) return exported;
  } catch (error) {
    if (!needsImport(error)) throw error;
  }
  throw new MustAwait(specifier, file);
}

/** Calls `attempt` again after loading each module that it has to wait for. No promise, if there is none. */
export function untilLoaded(attempt: () => unknown): Promise<void> | undefined {
  try {
    return void attempt();
  } catch (error) {
    if (!(error instanceof MustAwait) || awaitedModule(error.file)) throw error;
    return loadAwaited(error.file).then(() => untilLoaded(attempt));
  }
}

/** Whether a compiled text asks for a module only by `import()`, of its name or of one that it computes. */
function hasImportCall(text: string, specifier: string): boolean {
  const calls = [...text.matchAll(/(=> __importStar\()?require\((?:s|["'`]([^"'`]*)["'`])\)/g)];
  const named = calls.filter(([, , name]) => name === specifier);
  return named.length > 0
    ? named.every(([, isImport]) => isImport)
    : calls.some(([, isImport, name]) => isImport && !name);
}

const immediate = new WeakMap<object, (specifier: string) => unknown>();

/** Never a promise: throws `MustAwait` in its place. */
export const requireNow = (require: NodeJS.Require, specifier: string): unknown =>
  (immediate.get(require) ?? require)(specifier);

/** The `require` for a compiled text. Its `import()` passes a marked promise on as it is, so it can be given one. */
export function requireOf(
  load: (specifier: string) => unknown,
  importer: string,
  text: string,
): NodeJS.Require {
  const require = (specifier: string): unknown => {
    noteAskedFor(specifier, importer, text);
    const attempt = (): unknown => load(specifier);
    try {
      return attempt();
    } catch (error) {
      if (!(error instanceof MustAwait) || !hasImportCall(text, specifier)) throw error;
      const loaded = loadAwaited(error.file).then(() => untilLoaded(attempt));
      return Object.assign(loaded.then(attempt), { __esModule: true });
    }
  };
  immediate.set(require, load);
  return Object.assign(require, createRequire(importer));
}

/** The `require` of a shipped function. */
export function requireFor(importer: string, text: string): NodeJS.Require {
  const own = createRequire(importer);
  const plain = (specifier: string): unknown => {
    try {
      return own(specifier);
    } catch (error) {
      // A cell can import these wherever they are installed.
      if (/^tslab(-flow)?$/.test(specifier) && errorCode(error) === "MODULE_NOT_FOUND")
        return require(specifier);
      throw error;
    }
  };
  return requireOf((specifier) => requireAny(specifier, importer, plain), importer, text);
}
