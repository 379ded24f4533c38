// The `require` of cells. It compiles the user's own modules, and loads them again after an edit.
import { readFileSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import path from "node:path";
import { pathToFileURL } from "node:url";
import vm from "node:vm";
import { currentEngine, importForEffect, notePackageOf, watchUncompiled, whileLoading } from "../../api";
import {
  forgetEditedModules,
  forgetScript,
  importDefault,
  MustAwait,
  newImportStar,
  noteEdits,
  noteLoading,
  refreshExports,
  registerScript,
  requireAny,
  requireOf,
  resolveEither,
  resolveImport,
  specifiersIn,
  STAND_INS,
  untilLoaded,
} from "../../capture";
import { displayPath, isLibraryFile, isPackageFile, LIBRARY_DIR, PROJECT_DIR } from "../../support/paths";
import { preloadSqlite } from "../../support/sqlite/sqlite";
import type { Compiler } from "../compiler/compiler";
import type { Import } from "../compiler/names";

/** What the first task would wait for is done while the user reads the importing cell's reply. */
function prepareForTasks(): void {
  currentEngine().executors.warmUp();
  setTimeout(() => (refreshExports(), preloadSqlite()), 50).unref();
}

/** The file that a cell's imports are resolved from. */
export const CELL_FILE = path.join(PROJECT_DIR, "cell.js");

/** Node loads the others: `.mjs`, `.cjs` and `.json`. */
const COMPILED = /\.([cm]?ts|[jt]sx|js)$/;

interface Loaded {
  version: string;
  /** The local files that it has imported. */
  imports: Set<string>;
  /** If we have compiled it. */
  module?: { exports: unknown };
  /** It awaits at its top level, and has not ended. */
  isWaiting?: boolean;
}

/** Where an import leads. `file` is set for a file of the user's. */
interface Target {
  file?: string;
  isCompiled?: boolean;
}

export const importMeta = (file: string): object => ({
  url: pathToFileURL(file).href,
  filename: file,
  dirname: path.dirname(file),
  resolve: (specifier: string) => pathToFileURL(resolveImport(specifier, file)).href,
});

export class LocalModules {
  private readonly loaded = new Map<string, Loaded>();
  private readonly targets = new Map<string, Target>();
  private readonly forEffect = new Map<string, string>();
  /** Counts the times that an edit was found. */
  private edition = 0;

  constructor(
    private readonly compiler: Compiler,
    /** The copy of tslab that runs the kernel. */
    private readonly tslab: () => unknown,
  ) {}

  /** `text` is that of the code which will call it. */
  requireFrom(importer: string, text = ""): NodeJS.Require {
    return requireOf((specifier) => this.load(specifier, importer), importer, text);
  }

  /** Has the next import of each of these recorded as a setting. */
  expectForEffect(specifiers: string[], importer: string, where: string): void {
    for (const specifier of specifiers) this.forEffect.set(`${importer}\0${specifier}`, where);
  }

  /** Loads a module ahead of a `require`, which cannot wait. No promise, if there is nothing to wait for. */
  preload(specifier: string, importer = CELL_FILE): Promise<void> | undefined {
    return untilLoaded(() => this.load(specifier, importer));
  }

  /** What reads a cell's import, from the module as it is then. */
  readerOf({ specifier, key }: Import): () => unknown {
    const viewOf = (module: unknown, before: object | undefined): Record<string, unknown> => {
      if (key === undefined) return newImportStar()(module);
      const view = Object(key === "default" ? importDefault(module) : module) as Record<string, unknown>;
      if (before && key in before && !(key in view))
        throw new ReferenceError(`"${specifier}" no longer exports \`${key}\`.`);
      return view;
    };
    let [edition, module, view]: [number, unknown, Record<string, unknown>?] = [-1, undefined];
    return () => {
      if (edition !== this.edition) {
        const now = this.load(specifier, CELL_FILE);
        if (now !== module || !view) view = viewOf(now, view);
        [edition, module] = [this.edition, now];
      }
      return key === undefined ? view : view![key];
    };
  }

  /** The files that these imports of a cell have loaded. */
  filesUnder(specifiers: string[]): string[] {
    return [...this.under(specifiers.flatMap((specifier) => this.targetOf(specifier, CELL_FILE).file ?? []))];
  }

  /** Has these loaded again before the next cell, as if they had been edited. */
  forget(files: string[]): void {
    for (const file of files) if (this.loaded.has(file)) this.loaded.get(file)!.version = "";
  }

  /** Takes over modules that tslab has loaded. Which of them imports which is not known. */
  adopt(modules: Map<string, { exports: unknown }>): void {
    const sources = [...modules].flatMap(([compiled, module]) => {
      const file = this.compiler.sourceOf(compiled, CELL_FILE);
      return file ? [[file, module] as const] : [];
    });
    const imports = new Set(sources.map(([file]) => file));
    for (const [file, module] of sources)
      this.loaded.set(file, { version: this.compiler.versionOf(file), imports, module });
  }

  /** Forgets the modules that have been edited and those that import them. Of these, it loads again what is `inUse`. */
  async refresh(inUse: Iterable<string>): Promise<void> {
    this.targets.clear();
    forgetEditedModules();
    const stale = new Set<string>();
    for (const [file, { version }] of this.loaded)
      if (this.compiler.versionOf(file) !== version) stale.add(file);
    if (stale.size === 0) return;
    for (const edited of stale)
      for (const [file, { imports }] of this.loaded) if (imports.has(edited)) stale.add(file);
    for (const file of stale) {
      this.loaded.delete(file);
      forgetScript(file);
    }
    currentEngine().environments.remove(({ module }) => stale.has(module!));
    this.edition++;
    await noteEdits(stale);
    await this.preloadAll(inUse);
  }

  /** If one fails, so does the code that uses it, and no other. */
  async preloadAll(specifiers: Iterable<string>): Promise<void> {
    for (const specifier of specifiers) await (async () => this.preload(specifier))().catch(() => {});
  }

  private under(files: string[]): Set<string> {
    const found = new Set(files);
    for (const file of found) this.loaded.get(file)?.imports.forEach((each) => found.add(each));
    return found;
  }

  private targetOf(specifier: string, importer: string): Target {
    if (isBuiltin(specifier)) return {};
    const key = `${path.dirname(importer)}\0${specifier}`;
    const known = this.targets.get(key);
    if (known) return known;
    const source = this.compiler.sourceOf(specifier, importer);
    const target = source
      ? { file: source, isCompiled: COMPILED.test(source) }
      : foundByNode(specifier, importer);
    if (target) this.targets.set(key, target);
    return target ?? {};
  }

  private load(specifier: string, importer: string): unknown {
    if (specifier === "tslab") return this.tslab();
    if (specifier === "tslab-flow") return (prepareForTasks(), require(LIBRARY_DIR));
    const { file, isCompiled } = this.targetOf(specifier, importer);
    if (file) this.loaded.get(importer)?.imports.add(file);
    if (!file || !isCompiled) {
      if (file) this.noteNative(file);
      const load = (): unknown => requireAny(file ?? specifier, importer, createRequire(importer));
      if (file) return whileLoading(file, () => (/\.[cm]?js$/.test(file) && watchUncompiled(false), load()));
      const key = `${importer}\0${specifier}`;
      if (!this.forEffect.has(key)) return notePackageOf(specifier, importer, load());
      const loaded = importForEffect(specifier, importer, this.forEffect.get(key)!, load);
      return (this.forEffect.delete(key), loaded);
    }
    const loaded = this.loaded.get(file)?.module ? this.loaded.get(file)! : this.evaluate(file);
    // In a cycle, waiting would never end.
    if (loaded.isWaiting && !this.under([file]).has(importer)) throw new MustAwait(specifier, file);
    return loaded.module!.exports;
  }

  /** Node does not say what an ES module imports, so that is read from its text. */
  private noteNative(file: string): void {
    if (this.loaded.has(file)) return;
    const imports = new Set<string>();
    this.loaded.set(file, { version: this.compiler.versionOf(file), imports });
    for (const specifier of /\.[cm]?js$/.test(file) ? specifiersIn(readFileSync(file, "utf8")) : []) {
      const inner = isBuiltin(specifier) ? undefined : foundByNode(specifier, file)?.file;
      if (inner) this.noteNative((imports.add(inner), inner));
    }
  }

  private evaluate(file: string): Loaded {
    const version = this.compiler.versionOf(file);
    const compiled = this.compiler.compileModule(file);
    const module = { exports: {}, id: file, filename: file };
    // The order of the exports is in cache keys. TypeScript would move the functions.
    if (compiled.isEsModule) Object.defineProperty(module.exports, "__esModule", { value: true });
    for (const name of compiled.exported) Reflect.set(module.exports, name, undefined);
    const given = Object.entries({
      exports: module.exports,
      require: this.requireFrom(file, compiled.code),
      module,
      __filename: file,
      __dirname: path.dirname(file),
      [STAND_INS.meta]: importMeta(file),
    }).filter(([name]) => !compiled.declared.includes(name));
    const text = `(${compiled.isAsync ? "async " : ""}function (${given.map(([name]) => name)}) {\n${compiled.code}\n})`;
    // The code begins one line further down.
    const sourceMaps = [compiled.watchedMap.replace('"mappings":"', "$&;"), compiled.sourceMap];
    this.expectForEffect(compiled.forEffect, file, displayPath(file));
    registerScript({ name: file, label: file, typed: compiled.typed, sourceMaps }, text);
    const body = vm.runInThisContext(text, { filename: file }) as (...values: unknown[]) => unknown;
    // TypeScript's helpers give way to those that `this` has.
    const self = compiled.isEsModule ? { __importStar: newImportStar() } : module.exports;
    const values = given.map(([, value]) => value);
    const run = (): unknown => whileLoading(file, () => body.apply(self, values));

    const loaded: Loaded = { version, imports: new Set(), module, isWaiting: compiled.isAsync };
    const forget = (error: unknown): never => {
      this.loaded.delete(file);
      throw error;
    };
    this.loaded.set(file, loaded);
    const runWaiting = async (): Promise<void> => {
      for (const specifier of compiled.specifiers) await this.preload(specifier, file);
      await run();
      loaded.isWaiting = false;
    };
    try {
      if (compiled.isAsync) noteLoading(file, runWaiting().catch(forget));
      else run();
    } catch (error) {
      forget(error);
    }
    return loaded;
  }
}

function foundByNode(specifier: string, importer: string): Target | undefined {
  try {
    const file = resolveEither(specifier, importer);
    return isPackageFile(file) || isLibraryFile(file) ? {} : { file };
  } catch {
    return undefined;
  }
}
