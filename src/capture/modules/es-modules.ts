import { pathToFileURL } from "node:url";
import { types } from "node:util";
import { remember } from "../../support/memo";
import { isPackageFile } from "../../support/paths";
import { errorCode } from "../../support/text";
import { importedUrls } from "../closures/internals";
import { toPath } from "../closures/scripts";
import { packageDirOf, packageVersion } from "./packages";
import { giveNewUrls } from "./reloading";
import { evaluateAt, resolveImport } from "./resolve";

/** The modules that `require` refuses, even once they are loaded, since they or their imports await at the top level. */
const awaited = new Map<string, object>();
const loading = new Map<string, Promise<unknown>>();
/** Local files that have changed since Node first loaded them. */
const edited = new Set<string>();
/** Those that `import` would still take from their old URLs. */
const unrenamed = new Set<string>();
let edits = 0;

export const awaitedModule = (file: string): object | undefined => awaited.get(file);
export const awaitedModules = (): ReadonlyMap<string, object> => awaited;
export const isLoading = (file: string): boolean => loading.has(file);

/** Whether `require` has given an ES module as it was before an edit. */
export const isOutdated = (file: string, exported: unknown): boolean =>
  edited.has(file) && types.isModuleNamespaceObject(exported);

/** For a module that is being loaded by other means. */
export function noteLoading(file: string, done: Promise<unknown>): void {
  loading.set(
    file,
    done.finally(() => loading.delete(file)),
  );
  loading.get(file)!.catch(() => {});
}

/** Has Node load these local files anew. */
export async function noteEdits(files: Set<string>): Promise<void> {
  const required = [...files].filter((file) => types.isModuleNamespaceObject(require.cache[file]?.exports));
  edits++;
  for (const file of files) {
    awaited.delete(file);
    edited.add(file);
    unrenamed.add(file);
    if (!required.includes(file)) delete require.cache[file];
  }
  // CommonJS may `require` one, and cannot wait then.
  for (const file of required) {
    const module = require.cache[file]!;
    await loadAwaited(file).then(
      (exported) => (module.exports = exported),
      () => delete require.cache[file],
    );
  }
}

/** Whether `require` threw because only `import` can load the module. */
export function needsImport(error: unknown): boolean {
  return errorCode(error) === "ERR_REQUIRE_ASYNC_MODULE" || errorCode(error) === "ERR_REQUIRE_ESM";
}

/** For a file that `import` has loaded. */
function isRefusedByRequire(file: string): boolean {
  try {
    require(file);
    return false;
  } catch (error) {
    return needsImport(error);
  }
}

/** The module in the form that `require` gives others in: marked, so that compiled code finds its default export. */
async function importMarked(file: string): Promise<object> {
  const url = pathToFileURL(file).href;
  if (edited.has(file) && unrenamed.size > 0) {
    giveNewUrls(unrenamed);
    unrenamed.clear();
  }
  const namespace = (await import(url)) as object;
  if (!("default" in namespace) || "__esModule" in namespace) return namespace;
  const from = `from ${JSON.stringify(url)};`;
  const text = `export * ${from} export { default } ${from} export const __esModule = true; // ${edits}`;
  return import(`data:text/javascript,${encodeURIComponent(text)}`) as Promise<object>;
}

const filesOfUrls = new Map<string, string | undefined>();
const fileOfUrl = (url: string): string | undefined =>
  url.startsWith("file:") && /\.m?js$/.test(url) && isPackageFile(url) ? toPath(url) : undefined;

/** The scripts of packages that Node's loader of ES modules has run. */
export const importedFiles = (): string[] =>
  importedUrls().flatMap((url) => remember(filesOfUrls, url, () => fileOfUrl(url)) ?? []);

/** The ES modules that have been loaded from a file's package and from those that it depends on. */
function filesBehind(file: string): string[] {
  if (!isPackageFile(file)) return [];
  const dirs = new Set(packageVersion(packageDirOf(file)).witnesses.map(packageDirOf));
  return importedFiles()
    .filter((inner) => inner !== file && dirs.has(packageDirOf(inner)))
    .sort();
}

async function load(file: string): Promise<object> {
  const found = new Map([[file, await importMarked(file)]]);
  // An instance may be of a class that only an inner file exports, and copying a value cannot wait for that file.
  for (const inner of filesBehind(file)) {
    const exported =
      !awaited.has(inner) && isRefusedByRequire(inner) && (await importMarked(inner).catch(() => {}));
    if (exported) found.set(inner, exported);
  }
  found.forEach((exported, name) => awaited.set(name, exported));
  return found.get(file)!;
}

/** Loads a file that `require` refuses. From then on, `awaitedModule` has it. */
export async function loadAwaited(file: string): Promise<unknown> {
  return awaited.get(file) ?? remember(loading, file, () => load(file).finally(() => loading.delete(file)));
}

type Importer = (specifier: string, options?: object) => Promise<unknown>;

/** The file of a package that a specifier names, if it does. */
function packageFileOf(specifier: string, importer: string): string | undefined {
  try {
    const file = resolveImport(specifier, importer);
    return isPackageFile(file) && /\.m?js$/.test(file) ? file : undefined;
  } catch {
    return undefined;
  }
}

const importers = new Map<string, Importer>();

/** A native `import()` that resolves as it would in the given file. The exports of what it loads can be named. */
export function importFrom(importer: string): Importer {
  return remember(importers, importer, () => {
    const native = evaluateAt<Importer>(
      importer,
      "module.exports = (specifier, options) => import(specifier, options);",
    );
    const noted = new Map<unknown, Promise<unknown> | undefined>();
    return async (specifier, options) => {
      const namespace = await native(specifier, options);
      await remember(noted, namespace, () => {
        const file = packageFileOf(String(specifier), importer);
        return file && isRefusedByRequire(file) ? loadAwaited(file) : undefined;
      });
      return namespace;
    };
  });
}
