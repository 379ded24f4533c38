import { existsSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import path from "node:path";
import { fileOfModule, IS_ON_OTHER_FILES, LIBRARY_DIR, moduleNameOf, PROJECT_DIR } from "../../support/paths";
import { awaitedModule, importFrom, loadAwaited } from "./es-modules";
import { findPackage, packageDirOf } from "./packages";
import { follow, type RouteStep } from "./routes";

/** A value that every process can load for itself, so that it is named and not copied. Stored as JSON. */
export interface ImportRef {
  /**
   * - `global`: reached from the global object
   * - `node`: a built-in module
   * - `library`: a module of tslab-flow
   * - `file`: a file of a package, relative to the notebook's folder
   * - `specifier`: what an `import` statement in the file `from` gives
   */
  source: "global" | "node" | "library" | "file" | "specifier";
  module: string;
  from?: string;
  /** The properties that lead from the module to the value. */
  path: string[];
  /** The value is the object that `import * as` makes around a CommonJS module. */
  isWrapped?: boolean;
  /** The value is that of this variable, as the function at `path` sees it. */
  variable?: string;
  /** The way on from there, through whatever the module holds. */
  route?: RouteStep[];
  /** For the original of a copy: the hash of what must be found there, and whether a cache key tells that from a look-alike. */
  likeness?: string;
  isKeyed?: boolean;
  /** For a table: the setting that needs it may be what makes it. */
  mayBeUnmade?: boolean;
  /** The file, or one that it imports, awaits at its top level, so it must be loaded ahead. */
  isAwaited?: boolean;
}

/** The file that a script's imports are resolved from. Cells, `eval` and files of another machine have the notebook's folder. */
export function importerOf(script: string): string {
  return !IS_ON_OTHER_FILES && path.isAbsolute(script) && existsSync(path.dirname(script))
    ? script
    : path.join(PROJECT_DIR, "cell.js");
}

/** The reference for a name bound by an `import` statement, unless it comes from a local module. */
export function importedBinding(
  { specifier, name }: { specifier: string; name?: string },
  script: string,
): ImportRef | undefined {
  const route = name === undefined ? [] : [name];
  if (isBuiltin(specifier)) {
    const module = specifier.replace(/^node:/, "");
    return { source: "node", module, path: name === "default" ? [] : route, isWrapped: name === undefined };
  }
  if (!findPackage(specifier, importerOf(script))?.isInstalled) return undefined;
  return {
    source: "specifier",
    module: specifier,
    from: path.relative(PROJECT_DIR, importerOf(script)),
    path: route,
  };
}

export const fileRef = (file: string): ImportRef => ({
  source: "file",
  module: moduleNameOf(file),
  path: [],
});

/** The reference for a file that only `import` can load. */
export const awaitedRef = (file: string): ImportRef => ({ ...fileRef(file), isAwaited: true });

const fileOf = (ref: ImportRef): string => fileOfModule(ref.module);
export const folderOf = (ref: ImportRef): string => packageDirOf(fileOf(ref));
const isStillToLoad = (ref: ImportRef): boolean => ref.isAwaited === true && !awaitedModule(fileOf(ref));

const preloaded = new Map<string, unknown>();
const preloadKey = (ref: ImportRef): string => `${ref.from}\0${ref.module}`;

/** Loads ES modules ahead of `loadImport`, which cannot wait. Returns nothing if there is nothing to wait for. */
export function preloadImports(refs: ImportRef[]): Promise<unknown> | undefined {
  const missing = refs.filter((ref) =>
    ref.source === "specifier" ? !preloaded.has(preloadKey(ref)) : isStillToLoad(ref),
  );
  if (missing.length === 0) return undefined;
  return Promise.all(
    missing.map(async (ref) => {
      if (ref.isAwaited) await loadAwaited(fileOf(ref));
      else preloaded.set(preloadKey(ref), await importFrom(fileOfModule(ref.from!))(ref.module));
    }),
  );
}

/** Goes on once a value with these imports can be unpacked here. If one cannot be loaded, unpacking says why. */
export function afterLoading<T>(refs: ImportRef[], goOn: () => T): T | Promise<T> {
  const loading = refs.length > 0 && preloadImports(refs.filter(isStillToLoad));
  return loading ? loading.then(goOn, goOn) : goOn();
}

function loadModule(ref: ImportRef): unknown {
  switch (ref.source) {
    case "global":
      return globalThis;
    case "node":
      return require(`node:${ref.module}`);
    case "library":
      return require(path.join(LIBRARY_DIR, ref.module));
    case "file":
      return (ref.isAwaited && awaitedModule(fileOf(ref))) || require(fileOf(ref));
    case "specifier":
      return preloaded.get(preloadKey(ref)) ?? createRequire(fileOfModule(ref.from!))(ref.module);
  }
}

/** The imports of packages that have been loaded since `reachedHere` last took them, one for each module. */
export const importsMade = new Map<string, ImportRef>();

export function loadImport(ref: ImportRef): unknown {
  let value = loadModule(ref);
  if (ref.source === "file" || ref.source === "specifier") importsMade.set(ref.module, ref);
  for (const key of ref.path) {
    if (!(key in Object(value)))
      throw new Error(`The module "${ref.module}" has no "${ref.path.join(".")}".`);
    value = (value as Record<string, unknown>)[key];
  }
  if (ref.route) return follow(value, ref.route);
  if (ref.variable) return follow(value, [["variable", ref.variable]]);
  return ref.isWrapped ? Object.create(value as object, wrapperProperties(value as object)) : value;
}

/** Getters, so that a module's lazy and deprecated members are not touched until they are used. */
function wrapperProperties(module: object): PropertyDescriptorMap {
  const forwarded = Object.keys(module).map((key) => [
    key,
    { enumerable: true, get: () => Reflect.get(module, key) },
  ]);
  return { ...Object.fromEntries(forwarded), default: { enumerable: true, value: module } };
}
