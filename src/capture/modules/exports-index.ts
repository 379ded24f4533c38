import { isBuiltin } from "node:module";
import path from "node:path";
import { types } from "node:util";
import { remember } from "../../support/memo";
import { fileOfModule, isLibraryFile, isPackageFile, LIBRARY_DIR, moduleNameOf } from "../../support/paths";
import { ownValue, readSafely } from "../../support/text";
import { type AnyFunction, definingScript, sourceOf } from "../closures/closure";
import { isUserGlobal, LAZY_GLOBALS } from "../closures/globals";
import { knownScript } from "../closures/scripts";
import { awaitedModules, importedFiles } from "./es-modules";
import { awaitedRef, fileRef, folderOf, type ImportRef } from "./imports";
import { packageDirOf } from "./packages";
import { isObject } from "./routes";

/** Finds, for an object or function, the module that exports it. The first module to offer one keeps it. */
const index = new WeakMap<object, ImportRef>();
const visited = new Set<string>();
const functionsOfFiles = new Map<string, AnyFunction[]>();
const registries = new Map<string, object[]>();
const symbols = new Map<symbol, ImportRef>();
const modules = new Map<string, { file: string; exported: unknown; ref: ImportRef }[]>();
let builtinsSeen = 0;

/** Getters of Node's modules that are safe to call. Others load code or print deprecation warnings. */
const SAFE_GETTERS = new Set([
  ...LAZY_GLOBALS,
  "defaultOptions",
  "env",
  "promises",
  "stdout",
  "stderr",
  "subtle",
  "webcrypto",
]);
const NOT_EXPORTS = /^(arguments|caller|constructor|mainModule|_cache|_events|super_)$/;

function membersOf(holder: object, ref: ImportRef): [string, unknown][] {
  const isNodes = ref.source === "global" || ref.source === "node";
  const members: [string, unknown][] = [];
  for (const key of Object.getOwnPropertyNames(holder)) {
    if (NOT_EXPORTS.test(key) || (holder === globalThis && isUserGlobal(key))) continue;
    try {
      const property = Object.getOwnPropertyDescriptor(holder, key)!;
      // Compilers turn a package's re-exports into getters.
      const mayRead = isNodes ? SAFE_GETTERS.has(key) : ref.path.length === 0 && property.enumerable;
      if (!property.get) members.push([key, property.value]);
      else if (mayRead) members.push([key, Reflect.get(holder, key)]);
    } catch {
      continue;
    }
  }
  return members;
}

const isRegistry = (value: object): boolean =>
  typeof value === "object" &&
  !types.isProxy(value) &&
  [
    value,
    ...Object.keys(value)
      .slice(0, 20)
      .map((key): unknown => ownValue(value, key)),
  ].some(types.isWeakMap);

const folders = new WeakMap<ImportRef, string>();

/** What the package of an export exports that is or holds a `WeakMap`, in which it may keep facts about its objects. */
export function registriesBeside(ref: ImportRef): object[] {
  if (ref.source !== "file" || registries.size === 0) return [];
  return registries.get(remember(folders, ref, () => folderOf(ref))) ?? [];
}

/** Indexes what a module holds, nearest first, so that `path.join` is not `path.posix.join`. */
function addModule(exported: unknown, root: ImportRef, depth: number): void {
  const queue: [unknown, ImportRef][] = [[exported, root]];
  for (const [value, ref] of queue) {
    const isData = (Array.isArray(value) && value !== Array.prototype) || ArrayBuffer.isView(value);
    if (!isObject(value) || isData) continue;
    if (index.has(value) && ref !== root) continue;
    if (!index.has(value)) {
      index.set(value, ref);
      if (ref.source === "file" && ref.path.length > 0 && isRegistry(value))
        remember(registries, folderOf(ref), () => []).push(value);
      if (typeof value === "function" && ref.source === "file")
        remember(functionsOfFiles, ref.module, () => []).push(value);
    }
    if (ref.path.length >= depth || types.isProxy(value)) continue;
    for (const [key, member] of membersOf(value, ref)) {
      if (typeof member === "symbol" && ref.source === "file" && !symbols.has(member))
        symbols.set(member, { ...ref, path: [...ref.path, key] });
      if (isObject(member)) queue.push([member, { ...ref, path: [...ref.path, key] }]);
    }
  }
}

function addFile(file: string, exported: unknown, ref = fileRef(file)): void {
  visited.add(file);
  if (isLibraryFile(file))
    return addModule(exported, { source: "library", module: moduleNameOf(file, LIBRARY_DIR), path: [] }, 2);
  remember(modules, packageDirOf(file), () => []).push({ file, exported, ref });
  addModule(exported, ref, 2);
}

/** The modules of the package in a folder that have been seen so far, in order. */
export const modulesOfPackage = (folder: string) => modules.get(folder) ?? [];

/** Always indexed, and first, so that a function's name does not depend on what else was loaded. */
const FIRST_BUILTINS = ["fs", "fs/promises", "path", "os", "util", "events", "crypto", "url"];

/** The compiler that a kernel loads has thousands of exports, and no app wants them. */
const SKIPPED = /[\\/]node_modules[\\/](@tslab[\\/]|\.vite)/;

export function refreshExports(): void {
  const addBuiltin = (name: string): void => {
    if (visited.has(name) || !isBuiltin(`node:${name}`) || /^(_|sys$|punycode$)/.test(name)) return;
    visited.add(name);
    addModule(require(`node:${name}`), { source: "node", module: name, path: [] }, 2);
  };
  if (visited.size === 0) {
    addModule(globalThis, { source: "global", module: "", path: [] }, 3);
    FIRST_BUILTINS.forEach(addBuiltin);
    const entry = path.join(LIBRARY_DIR, "index.js");
    addFile(entry, require(entry));
  }
  const loaded = (process as { moduleLoadList?: string[] }).moduleLoadList ?? [];
  for (; builtinsSeen < loaded.length; builtinsSeen++)
    addBuiltin(loaded[builtinsSeen].replace("NativeModule ", ""));
  // In load order, a package's entry point comes before its inner files.
  for (const file in require.cache) {
    if (visited.has(file) || !require.cache[file]?.loaded) continue;
    if ((isPackageFile(file) || isLibraryFile(file)) && !SKIPPED.test(file))
      addFile(file, require.cache[file].exports);
  }
  for (const [file, exported] of awaitedModules())
    if (isPackageFile(file) && !index.has(exported)) addFile(file, exported, awaitedRef(file));
}

/** Packages loaded by `import` are not in `require`'s cache, but that returns the same instance. */
export function indexEsModules(): void {
  for (const file of importedFiles()) {
    if (visited.has(file) || SKIPPED.test(file)) continue;
    try {
      addFile(file, require(file));
    } catch {
      // It awaits at its top level and was not loaded by us; its functions travel as code instead.
      visited.add(file);
    }
  }
}

/** Whether this is a file of a package whose exports are known. */
export const isIndexed = (script = ""): boolean => isPackageFile(script) && visited.has(script);

export function indexAllModules(): void {
  refreshExports();
  indexEsModules();
}

export function findExportedSymbol(symbol: symbol): ImportRef | undefined {
  if (!symbols.has(symbol)) indexAllModules();
  return symbols.get(symbol);
}

const missed = new WeakSet<object>();

/** Where a value can be imported from, if it is an export of Node, a package or this library. */
export function findExport(value: object): ImportRef | undefined {
  const known = index.get(value);
  if (known || missed.has(value)) return known;
  const name = typeof value === "function" ? readSafely(value, "name") : undefined;
  refreshExports();
  if (
    !index.has(value) &&
    typeof name === "string" &&
    !isUserGlobal(name) &&
    readSafely(globalThis, name) === value
  ) {
    index.set(value, { source: "global", module: "", path: [name] });
  }
  if (!index.has(value)) missed.add(value);
  return index.get(value);
}

/** A package may keep a class to itself and export a factory that has its prototype, as `d3.rgb` does. */
function throughPrototype(fn: object): ImportRef | undefined {
  const prototype = readSafely(fn, "prototype");
  const ref = isObject(prototype) && readSafely(prototype, "constructor") === fn && index.get(prototype);
  return ref && ref.source === "file" ? { ...ref, path: [...ref.path, "constructor"] } : undefined;
}

/** Like `findExport`, but looks only at the modules seen so far: quick enough for every object. */
export function findKnownExport(value: object): ImportRef | undefined {
  return index.get(value) ?? (typeof value === "function" ? throughPrototype(value) : undefined);
}

const MOST_EXPORTS_TRIED = 5;

/** A few of the exported functions that were written in a package's script. */
export function exportsOfScript(script: string): { fn: AnyFunction; ref: ImportRef }[] {
  indexAllModules();
  const folder = packageDirOf(script) + path.sep;
  const found = [];
  // Asking V8 where a function was written takes a hundred times as long.
  const text = knownScript(script)?.text;
  const isHere = (fn: AnyFunction): boolean =>
    !types.isProxy(fn) && text?.includes(sourceOf(fn)) !== false && definingScript(fn) === script;
  for (const [module, functions] of functionsOfFiles) {
    for (const fn of fileOfModule(module).startsWith(folder) ? functions : [])
      if (found.length < MOST_EXPORTS_TRIED && isHere(fn)) found.push({ fn, ref: index.get(fn)! });
  }
  return found;
}
