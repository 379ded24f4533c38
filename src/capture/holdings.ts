// All that the modules of a package hold, found by one walk. It is how a package can know a value by identity.
import Module from "node:module";
import { types } from "node:util";
import { remember } from "../support/memo";
import { isLibraryFile, isPackageFile } from "../support/places";
import { sourceOf } from "./closure";
import { findKnownExport, modulesOfPackage } from "./exports-index";
import type { ImportRef } from "./imports";
import { inspectFunction, type Scopes, scopeWith } from "./inspector";
import { variableOfScript } from "./module-scopes";
import { packageDirOf } from "./packages";
import { forEachPart, isObject, sizeOfCollection, type Turn } from "./routes";
import { nameOfScript } from "./scripts";
import { isWrittenInPlace, namesInFile, type Use } from "./usage";

export const MOST_WALKED = { objects: 500_000, functions: 50_000 };
/** A longer collection is data. It can still be asked whether it has a value. */
const MOST_ENTERED = 2000;

/** Where a package holds something. */
export class Place {
  /** The variables that have it, if it was first found as something else. */
  aliases?: Place[];
  private reference?: ImportRef;

  constructor(
    readonly holdings: Holdings,
    readonly from: Place | ImportRef,
    readonly turn: Turn | undefined,
    /** The script of the nearest code. */
    readonly file: string,
    /** Nothing on the way to it looks as if calls change it, so every process has the like there. */
    readonly isFixed: boolean,
  ) {}

  get name(): string {
    return String(this.turn?.[1] ?? "").replace(/^#/, "");
  }

  get isVariable(): boolean {
    return this.turn?.[0] === "variable";
  }

  /** Whether the package's text does this with it. A variable is seen only by its own file. */
  is(use: Use): boolean {
    const isNamed = this.turn !== undefined && !/^(item|entry|prototype)$/.test(this.turn[0]);
    return (
      (this.isVariable
        ? namesInFile(this.file, use).has(this.name)
        : isNamed && this.holdings.uses(this.name, use)) ||
      this.aliases?.some((alias) => alias.is(use)) === true
    );
  }

  get route(): Turn[] {
    return this.from instanceof Place ? [...this.from.route, this.turn!] : [];
  }

  get ref(): ImportRef {
    const root = (place: Place): ImportRef => (place.from instanceof Place ? root(place.from) : place.from);
    return (this.reference ??= { ...root(this), route: this.route });
  }

  /** The variable of a module that has the value, as an export sees it. */
  asVariable(value: unknown): ImportRef | undefined {
    for (const { isVariable, file, name } of [this, ...(this.aliases ?? [])]) {
      const found = isVariable ? variableOfScript(file, name) : undefined;
      if (found && found.value === value) return found.ref;
    }
    return undefined;
  }
}

const places = new WeakMap<WeakKey, Place>();

/** Among the packages that have been walked. */
export const placeOf = (value: unknown): Place | undefined => places.get(value as WeakKey);

export const isWeak = (value: unknown): value is WeakMap<object, unknown> | WeakSet<object> =>
  types.isWeakMap(value) || types.isWeakSet(value);

const isOwnSymbol = (value: unknown): value is symbol =>
  typeof value === "symbol" &&
  Symbol.keyFor(value) === undefined &&
  !value.description?.startsWith("Symbol.");

export const isBare = (value: object): boolean =>
  typeof value === "object" &&
  [null, Object.prototype].includes(Object.getPrototypeOf(value)) &&
  Object.getOwnPropertyNames(value).length === 0;

const isKeyedBySymbols = (value: object, { isVariable, file }: Place): boolean =>
  // Symbols could not be weak keys until lately, so they have a table of their own beside a weak one.
  isVariable && isBare(value) && namesInFile(file, "tables").size > 0;

export class Holdings {
  /** Weak collections, the maps and sets that it asks about keys, and objects whose keys may be symbols. */
  readonly tables = new Map<object, Place>();
  /** Arrays that it adds to and searches. */
  readonly lists = new Map<unknown[], Place>();
  isCutShort = false;
  private readonly files: string[] = [];
  private readonly names = new Map<Use, Set<string>>();
  /** Tables that it makes when it first needs them. */
  private unmade: { place: Place; read(): unknown }[] = [];
  /** What is fixed goes first, so that a value is known by its surest place. */
  private readonly queues: [fixed: [WeakKey, Place][], others: [WeakKey, Place][]] = [[], []];
  private readonly scopesSeen = new Map<string, Scopes>();
  /** Functions that need no opening, since they were written in a scope that has been seen, and their scripts. */
  private readonly inPlace = new WeakMap<object, string>();
  private readonly left = { ...MOST_WALKED };

  /** `behind` are its folder and those of the packages that it depends on, which are walked first. */
  constructor(
    readonly folder: string,
    readonly behind: ReadonlySet<string>,
  ) {}

  uses(name: string, use: Use): boolean {
    const all = (): Set<string> => new Set(this.files.flatMap((file) => [...namesInFile(file, use)]));
    return remember(this.names, use, all).has(name);
  }

  /** Takes in the modules that have been loaded since the last time, and the tables that have been made. */
  update(): void {
    const modules = modulesOfPackage(this.folder);
    if (modules.length === this.files.length && this.unmade.length === 0) return;
    const added = modules.slice(this.files.length);
    if (added.length > 0) this.names.clear();
    for (const { file } of added) this.files.push(file);
    for (const { file, exported, ref } of added)
      this.add(exported, new Place(this, ref, undefined, file, true));
    this.unmade = this.unmade.filter(({ place, read }) => {
      const value = read();
      this.add(value, place);
      return !isObject(value);
    });
    const [fixed, others] = this.queues;
    for (let [f, o] = [0, 0]; f < fixed.length || o < others.length;) {
      const [value, place] = f < fixed.length ? fixed[f++] : others[o++];
      try {
        this.enter(value, place);
      } catch {
        // A module that is still loading has names that cannot be read yet.
      }
    }
    fixed.length = others.length = 0;
    this.scopesSeen.clear();
  }

  private add(value: unknown, place: Place): void {
    if (isObject(value) || isOwnSymbol(value)) this.queues[place.isFixed ? 0 : 1].push([value, place]);
  }

  private enter(value: WeakKey, place: Place): void {
    const known = places.get(value);
    if (known && (known.holdings === this || this.behind.has(known.holdings.folder))) {
      if (!place.isVariable || typeof value === "function") return;
      if (!known.aliases?.some(({ name, file }) => name === place.name && file === place.file))
        (known.aliases ??= []).push(place);
      return typeof value === "object" ? this.noteTable(value, known) : undefined;
    }
    if (typeof value === "symbol") return void places.set(value, place);
    if ((findKnownExport(value)?.source ?? "file") !== "file") return;
    if (this.left.objects-- <= 0) return void (this.isCutShort = true);
    if (types.isProxy(value)) return void places.set(value, place);
    if (value instanceof Module) return;
    const file = typeof value === "function" ? this.open(value, place) : place.file;
    if (file === undefined) return;
    places.set(value, place);
    this.noteTable(value, place);
    if (ArrayBuffer.isView(value) || sizeOfCollection(value) > MOST_ENTERED) return;
    let isGrown: boolean | undefined;
    forEachPart(value, (turn, part) => {
      // Compilers turn a module's exports into getters.
      const isExport =
        turn[0] === "getter" && !place.turn && Object.prototype.propertyIsEnumerable.call(value, turn[1]);
      if (isExport)
        return this.add(exportOf(value, turn[1]), new Place(this, place, ["property", turn[1]], file, true));
      if (part === undefined || part === null) {
        if (turn[0] === "property" && place.isFixed && namesInFile(file, "tables").has(turn[1] as string))
          this.unmade.push({
            place: new Place(this, place, turn, file, true),
            read: () => Reflect.get(value, turn[1]),
          });
      } else if (isObject(part) || typeof part === "symbol") {
        const mayMove = turn[0] === "item" && (isGrown ??= types.isMap(value) || place.is("grown"));
        if (!isMethodOfClass(value, part))
          this.add(part, new Place(this, place, turn, file, place.isFixed && !mayMove));
      }
    });
  }

  private noteTable(value: object, place: Place): void {
    if (types.isProxy(value)) return;
    const isAsked = (types.isMap(value) || types.isSet(value)) && place.isFixed && place.is("asked");
    if (
      isWeak(value) ||
      isAsked ||
      [place, ...(place.aliases ?? [])].some((each) => isKeyedBySymbols(value, each))
    )
      this.tables.set(value, place);
    else if (Array.isArray(value) && place.isFixed && place.is("grown") && place.is("searched"))
      this.lists.set(value, place);
  }

  /** Adds the variables that a function can see, and returns its script. Nothing if it is not from this package, or one behind it. */
  private open(fn: object, place: Place): string | undefined {
    if (this.inPlace.has(fn)) return this.inPlace.get(fn);
    if (this.left.functions-- <= 0) return void (this.isCutShort = true);
    const { location, scopes } = inspectFunction(fn);
    const file = location ? nameOfScript(location.scriptId) : place.file;
    if (file === undefined || !isPackageFile(file) || isLibraryFile(file)) return undefined;
    // A plug-in that has been registered here is left to the walk of its own package.
    if (!this.behind.has(packageDirOf(file))) return undefined;
    const unset = namesInFile(file, "unset");
    scopes.forEach((scope, depth) => {
      const names = Object.keys(scope);
      if (this.hasSeen(`${file} ${scopes.length - depth} ${names.length} ${names[0]}`, scope, names)) return;
      for (const name of names) {
        const isHidden = depth > 0 && scopeWith(scopes, name) !== scope;
        const value = scope[name];
        const isUnmade = (value === undefined || value === null) && namesInFile(file, "tables").has(name);
        if (isHidden || !(isObject(value) || typeof value === "symbol" || isUnmade)) continue;
        const isFixed = place.isFixed && (!unset.has(name) || namesInFile(file, "tables").has(name));
        const there = new Place(this, place, ["variable", name], file, isFixed);
        if (typeof value === "function" && isWrittenInPlace(file, name, sourceOf(value)))
          this.inPlace.set(value, file);
        if (!isUnmade) this.add(value, there);
        else if (unset.has(name))
          this.unmade.push({ place: there, read: () => scopeWith(inspectFunction(fn).scopes, name)?.[name] });
      }
    });
    return file;
  }

  /** The inspector gives a new copy of a scope for each function in it. */
  private hasSeen(key: string, scope: Scopes[number], names: string[]): boolean {
    const seen = remember(this.scopesSeen, key, () => []);
    if (seen.some((other) => names.every((name) => Object.is(other[name], scope[name])))) return true;
    if (seen.unshift(scope) > 4) seen.pop();
    return false;
  }
}

function exportOf(module: object, name: string | number): unknown {
  try {
    return Reflect.get(module, name);
  } catch {
    return undefined;
  }
}

const sources = new WeakMap<object, string>();

/** It sees the variables that its class sees, and opening a function is the main cost of the walk. */
function isMethodOfClass(holder: object, part: unknown): boolean {
  if (typeof part !== "function" || types.isProxy(part) || Object.hasOwn(part, "prototype")) return false;
  const owner: unknown = Object.getOwnPropertyDescriptor(holder, "constructor")?.value;
  if (typeof owner !== "function") return false;
  const source = remember(sources, owner, () => sourceOf(owner));
  return source.startsWith("class") && source.includes(sourceOf(part));
}
