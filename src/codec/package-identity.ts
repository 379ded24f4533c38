// What a package knows by identity: its symbols, sentinels and interned values, and the keys of its weak tables.
// A plain copy of any of these would be a stranger to the package on the other side.
import { readFileSync } from "node:fs";
import { types } from "node:util";
import { type AnyFunction, definingScript } from "../capture/closure";
import { findExportedSymbol, findKnownExport, loadedPackageFiles } from "../capture/exports-index";
import type { ImportRef } from "../capture/imports";
import { variableOfScript } from "../capture/module-scopes";
import { packageDirOf } from "../capture/packages";
import { remember } from "../support/memo";
import { isPackageFile } from "../support/places";
import { makerOf } from "./builtins";

/** The variables that a file's text gives these kinds of value. Looking at the values themselves costs far more. */
interface Declared {
  symbols: string[];
  weak: string[];
  maps: string[];
  /** Objects that start empty. */
  bare: string[];
  /** Those of them that are compared by identity. */
  sentinels: string[];
}

const MAKING =
  /=\s*(?:\/\*[^*]*\*\/\s*)?(?:(Symbol\()|(new Weak(?:Map|Set)\b)|(new Map\b)|Object\.create\(null\)|(?:Object\.freeze\()?\{\})/g;

const declared = new Map<string, Declared>();

function textOf(file: string): string {
  try {
    return readFileSync(file, "latin1");
  } catch {
    return "";
  }
}

function declaredIn(file: string): Declared {
  return remember(declared, file, () => {
    const text = textOf(file);
    const [symbols, weak, maps, bare] = Array.from({ length: 4 }, () => new Set<string>());
    for (const { index, 1: isSymbol, 2: isWeak, 3: isMap } of text.matchAll(MAKING)) {
      const name = /(?<![\w$.])([\w$]+)\s*$/.exec(text.slice(Math.max(0, index - 80), index))?.[1];
      if (name) (isSymbol ? symbols : isWeak ? weak : isMap ? maps : bare).add(name);
    }
    const sentinels = [...bare].filter((name) =>
      [`== ${name}`, `==${name}`, `${name} ===`, `${name} !==`].some((use) => text.includes(use)),
    );
    return { symbols: [...symbols], weak: [...weak], maps: [...maps], bare: [...bare], sentinels };
  });
}

const symbols = new WeakMap<WeakKey, ImportRef>();
const searched = new Set<string>();

/** Where to import a symbol that a package made as it loaded, such as the key of a member that it hides. */
export function symbolOfPackage(symbol: symbol): ImportRef | undefined {
  const known = symbols.get(symbol);
  if (known) return known;
  const files = loadedPackageFiles();
  const exported = findExportedSymbol(symbol);
  if (exported) return symbols.set(symbol, exported).get(symbol);
  for (const file of files) {
    if (searched.has(file)) continue;
    searched.add(file);
    for (const name of declaredIn(file).symbols) {
      const { value, ref } = variableOfScript(file, name) ?? {};
      if (typeof value === "symbol" && Symbol.keyFor(value) === undefined && !symbols.has(value))
        symbols.set(value, ref!);
    }
  }
  return symbols.get(symbol);
}

/** A weak collection, or an object whose keys are symbols. */
export interface ModuleTable {
  table: object;
  ref: ImportRef;
  file: string;
}

export interface PackageState {
  folder: string;
  tables: ModuleTable[];
}

const states = new Map<string, PackageState & { files: Set<string> }>();
const sentinels = new WeakMap<object, ImportRef>();
let hasSentinels = false;

const isBare = (value: unknown): value is object =>
  typeof value === "object" &&
  value !== null &&
  !types.isProxy(value) &&
  [null, Object.prototype].includes(Object.getPrototypeOf(value)) &&
  Object.getOwnPropertyNames(value).length === 0;

function stateOfPackage(script: string): PackageState {
  const folder = packageDirOf(script);
  const state = remember(states, folder, () => ({ folder, tables: [], files: new Set<string>() }));
  for (const file of loadedPackageFiles(script)) {
    if (state.files.has(file) || !file.startsWith(folder) || packageDirOf(file) !== folder) continue;
    state.files.add(file);
    const names = declaredIn(file);
    // Symbols could not be weak keys until lately, so they have a table of their own beside the weak one.
    for (const name of names.weak.length > 0 ? [...names.weak, ...names.bare] : []) {
      const { value, ref } = variableOfScript(file, name) ?? {};
      if (types.isWeakMap(value) || types.isWeakSet(value) || isBare(value))
        state.tables.push({ table: value, ref: ref!, file });
    }
    for (const name of names.sentinels) {
      const { value, ref } = variableOfScript(file, name) ?? {};
      if (!isBare(value)) continue;
      sentinels.set(value, ref!);
      hasSentinels = true;
    }
  }
  return state;
}

/** Where to import an empty object that a package compares by identity. It is known once an instance of that package has been met. */
export function sentinelOfPackage(value: object): ImportRef | undefined {
  const ref = hasSentinels ? sentinels.get(value) : undefined;
  return ref && Reflect.ownKeys(value).length === 0 ? ref : undefined;
}

/** A `Map` in which a class keeps the one instance for each key. */
class Pool {
  private keys = new WeakMap<object, unknown>();
  private size = 0;

  constructor(
    private readonly map: Map<unknown, unknown>,
    readonly ref: ImportRef,
  ) {}

  keyOf(instance: object): unknown {
    if (this.size !== this.map.size) {
      this.size = this.map.size;
      for (const [key, value] of this.map)
        if (value === Object(value) && isPrimitive(key)) this.keys.set(value as object, key);
    }
    const key = this.keys.get(instance);
    return this.map.get(key) === instance ? key : undefined;
  }
}

const isPrimitive = (value: unknown): boolean => value !== Object(value) && typeof value !== "symbol";

function poolsOf(owner: AnyFunction, script: string): Pool[] {
  const ref = findKnownExport(owner);
  const statics = Object.keys(ref ? owner : {}).map((key) => ({
    value: Object.getOwnPropertyDescriptor(owner, key)!.value as unknown,
    ref: { ...ref!, path: [...ref!.path, key] },
  }));
  const variables = declaredIn(script).maps.flatMap((name) => variableOfScript(script, name) ?? []);
  return [...variables, ...statics].flatMap((each) =>
    types.isMap(each.value) ? new Pool(each.value, each.ref) : [],
  );
}

/** What the packages of a class and of its bases know about its instances. */
export interface ClassState {
  packages: PackageState[];
  pools: Pool[];
}

const classes = new WeakMap<object, ClassState | undefined>();

/** Nothing, unless a package has had a hand in the class. */
export function stateOfClass(
  prototype: object | null,
  encoder: { isKnown(value: unknown): boolean },
): ClassState | undefined {
  if (prototype === null || prototype === Object.prototype || types.isProxy(prototype)) return undefined;
  return remember(classes, prototype, () => {
    const base = stateOfClass(Object.getPrototypeOf(prototype), encoder);
    const owner = makerOf(prototype);
    const script = owner && !encoder.isKnown(owner) && definingScript(owner);
    if (!script || !isPackageFile(script)) return base;
    return {
      packages: [...new Set([...(base?.packages ?? []), stateOfPackage(script)])],
      pools: [...(base?.pools ?? []), ...poolsOf(owner, script)],
    };
  });
}

/** The pool and key of an interned instance. Only one that holds nothing but primitives is taken for such. */
export function placeInPool(
  instance: object,
  state: ClassState | undefined,
): [pool: ImportRef, key: unknown] | undefined {
  for (const pool of state?.pools ?? []) {
    const key = pool.keyOf(instance);
    if (key !== undefined && isFlat(instance)) return [pool.ref, key];
  }
  return undefined;
}

const isFlat = (instance: object): boolean =>
  Reflect.ownKeys(instance).every((key) => {
    const property = Object.getOwnPropertyDescriptor(instance, key)!;
    return typeof key === "string" && !property.get && isPrimitive(property.value);
  });
