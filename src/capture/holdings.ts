// All that the modules of a package hold, found by one walk. It is how a package can know a value by identity.
import Module from "node:module";
import { types } from "node:util";
import { remember } from "../support/memo";
import { isLibraryFile, isPackageFile } from "../support/places";
import { assignableKeysOf } from "./assignable";
import { type AnyFunction, sourceOf } from "./closure";
import { Slots } from "./current";
import { findKnownExport, modulesOfPackage } from "./exports-index";
import { inspectFunction, type Scopes, scopeWith } from "./inspector";
import { partsOfProxy } from "./internals";
import { noteItems } from "./long-collections";
import { keysOfWeak } from "./module-scopes";
import { packageDirOf } from "./packages";
import { Place as PlaceIn, Places } from "./places";
import { forEachPart, isObject, sizeOfCollection, type Turn } from "./routes";
import { nameOfScript } from "./scripts";
import { type SlotUse, useOfProperty } from "./slots";
import { Stores } from "./stores";
import { isWrittenInPlace, namesInFile, textOfFile, type Use } from "./usage";

export const MOST_WALKED = { objects: 500_000, functions: 50_000 };
/** A longer collection is taken for data, of which so many objects are noted. */
const [MOST_ENTERED, MOST_NOTED] = [2000, 5_000_000];

export type Place = PlaceIn<Holdings>;

const places = new Places<Holdings>();

/** Among the packages that have been walked. A part of an item of a long collection may get the item's. */
export const placeOf = (value: unknown): Place | undefined => places.near(value);

export const exactPlaceOf = (value: unknown): Place | undefined => places.get(value);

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
  readonly stores = new Stores<Holdings>();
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
  private readonly left = { ...MOST_WALKED, noted: MOST_NOTED };
  private readonly properties = new Map<string, SlotUse>();
  private readonly maps: { map: object; place: Place; size: number }[] = [];
  private readonly kept = new WeakSet<object>();
  private readonly long: [object, Place][] = [];
  private readonly slots = new Slots(places, (table, place, old) => {
    this.tables.delete(old as object);
    this.add(table, place);
  });

  /** `behind` are its folder and those of the packages that it depends on, which are walked first. */
  constructor(
    readonly folder: string,
    readonly behind: ReadonlySet<string>,
  ) {}

  uses(name: string, use: Use): boolean {
    const all = (): Set<string> => new Set(this.files.flatMap((file) => [...namesInFile(file, use)]));
    return remember(this.names, use, all).has(name);
  }

  private useOf(property: string): SlotUse {
    const files = (): string[] => this.files.filter((file) => textOfFile(file).includes(`.${property}`));
    return remember(this.properties, property, () => useOfProperty(files(), property.replace(/^#/, "")));
  }

  /** The texts of its modules. */
  texts(): string[] {
    return this.files.map(textOfFile);
  }

  /** Takes in the modules that have been loaded since the last time, the tables that have been made, and what is current. */
  update(): void {
    const modules = modulesOfPackage(this.folder);
    this.slots.read();
    this.addInnerTables();
    const [fixed, others] = this.queues;
    if (modules.length === this.files.length && this.unmade.length + fixed.length + others.length === 0)
      return;
    const added = modules.slice(this.files.length);
    if (added.length > 0) for (const known of [this.names, this.properties]) known.clear();
    for (const { file } of added) this.files.push(file);
    for (const { file, exported, ref } of added)
      this.add(exported, new PlaceIn(this, ref, undefined, file, true));
    this.unmade = this.unmade.filter(({ place, read }) => {
      const value = read();
      this.add(value, place);
      return !isObject(value);
    });
    while (fixed.length + others.length > 0) {
      this.enterQueued();
      this.slots.settle();
      // These come last, so that what has another place is known by that.
      for (const [collection, place] of this.long.splice(0)) this.enterLong(collection, place);
      this.enterKept();
    }
    this.scopesSeen.clear();
  }

  /** A map may have a table for each name, made when that is first used. */
  private addInnerTables(): void {
    for (const outer of this.maps) {
      const size = sizeOfCollection(outer.map);
      if (size === outer.size || size > MOST_ENTERED) continue;
      outer.size = size;
      Map.prototype.forEach.call(outer.map, (value: unknown, key: unknown) => {
        const isTable =
          isWeak(value) || ((types.isMap(value) || types.isSet(value)) && outer.place.is("nested"));
        if (isTable && !places.has(value) && (typeof key === "string" || Number.isFinite(key)))
          this.add(value, outer.place.inside(["entry", key as string]));
      });
    }
  }

  private enterQueued(): void {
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
  }

  private enterLong(collection: object, place: Place): void {
    const isGrown = types.isMap(collection) || place.is("grown");
    const placeAt = (turn: Turn): Place =>
      place.inside(turn, place.isFixed && !(isGrown && turn[0] === "item"));
    this.left.noted = noteItems(
      collection,
      placeAt,
      places,
      (item, at) => this.add(item, at),
      this.left.noted,
    );
    this.isCutShort ||= this.left.noted < 0;
  }

  /** What weak tables keep for the package's own objects. The entries of any other object travel with that. */
  private enterKept(): void {
    for (const [table, place] of this.tables) {
      if (!types.isWeakMap(table) || place.ref.path.length > 0) continue;
      for (const key of (keysOfWeak(table) ?? []) as object[]) {
        const [kept, owner, ref] = [table.get(key), places.opened(key), findKnownExport(key)];
        if (!isObject(kept) || places.has(kept) || this.kept.has(kept) || !(owner?.isFixed || ref)) continue;
        this.kept.add(kept);
        const from = owner?.isFixed ? owner : new PlaceIn(this, ref!, undefined, place.file, true);
        const turn: Turn = ["kept", JSON.stringify([place.ref.module, place.ref.route])];
        this.add(kept, new PlaceIn(this, from, turn, place.file, place.isFixed));
      }
    }
  }

  private add(value: unknown, place: Place): void {
    if (isObject(value) || isOwnSymbol(value)) this.queues[place.isFixed ? 0 : 1].push([value, place]);
  }

  private enter(value: WeakKey, place: Place): void {
    const known = places.opened(value);
    if (known && (known.holdings === this || this.behind.has(known.holdings.folder))) {
      if (place.boundMethods && typeof value === "object") {
        (known.boundMethods ??= []).push(...place.boundMethods);
        return this.noteTable(value, known);
      }
      if (!place.isVariable || typeof value === "function") return;
      if (!known.aliases?.some(({ name, file }) => name === place.name && file === place.file))
        (known.aliases ??= []).push(place);
      return typeof value === "object" ? this.noteTable(value, known) : undefined;
    }
    if (typeof value === "symbol") return void places.set(value, place);
    if ((findKnownExport(value)?.source ?? "file") !== "file") return;
    if (this.left.objects-- <= 0) return void (this.isCutShort = true);
    if (types.isProxy(value)) {
      places.set(value, place);
      return partsOfProxy(value)?.forEach((part, at) => this.add(part, place.inside(["proxy", at])));
    }
    if (value instanceof Module) return;
    const file = typeof value === "function" ? this.open(value, place) : place.file;
    if (file === undefined) return;
    places.set(value, place);
    this.noteTable(value, place);
    if (typeof value === "function") this.slots.meet(value, file);
    if (ArrayBuffer.isView(value)) return;
    if (sizeOfCollection(value) > MOST_ENTERED) return void this.long.push([value, place]);
    let isGrown: boolean | undefined;
    const assignable = new Map<unknown, Place>();
    for (const [key, turn] of assignableKeysOf(value, place, file)) {
      const there = new PlaceIn(this, place, turn, file, true);
      this.slots.addProperty(there, value, key, () => this.useOf(turn[1] as string));
      assignable.set(turn[1], there);
    }
    forEachPart(value, (turn, part) => {
      // Compilers turn a module's exports into getters.
      const isExport =
        turn[0] === "getter" && !place.turn && Object.prototype.propertyIsEnumerable.call(value, turn[1]);
      if (isExport)
        return this.add(
          exportOf(value, turn[1]),
          new PlaceIn(this, place, ["property", turn[1]], file, true),
        );
      if (part === undefined || part === null) {
        if (turn[0] === "property" && place.isFixed && namesInFile(file, "tables").has(turn[1] as string))
          this.unmade.push({
            place: new PlaceIn(this, place, turn, file, true),
            read: () => Reflect.get(value, turn[1]),
          });
      } else if (isObject(part) || typeof part === "symbol") {
        const mayMove = turn[0] === "item" && (isGrown ??= types.isMap(value) || place.is("grown"));
        if (isMethodOfClass(value, part)) this.slots.meet(part as object, file);
        else
          this.add(
            part,
            assignable.get(turn[1]) ?? new PlaceIn(this, place, turn, file, place.isFixed && !mayMove),
          );
      }
    });
  }

  private noteTable(value: object, place: Place): void {
    if (types.isProxy(value)) return;
    this.stores.consider(value, place);
    const isInner = (): boolean => place.turn?.[0] === "entry" && place.list!.is("nested");
    const isAsked =
      (types.isMap(value) || types.isSet(value)) && place.isFixed && (place.is("asked") || isInner());
    if (isAsked && types.isMap(value) && !this.tables.has(value) && !isInner())
      this.maps.push({ map: value, place, size: sizeOfCollection(value) });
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
    const { location, scopes, bound } = inspectFunction(fn);
    if (bound) {
      const parts = [bound.target, bound.receiver, ...bound.args];
      const there = parts.map((_, at) => place.inside(["bound", at]));
      if (sourceOf(bound.target as AnyFunction).includes("[native code]"))
        there[1].boundMethods = [(bound.target as AnyFunction).name];
      parts.forEach((part, at) => this.add(part, there[at]));
    }
    const file = location ? nameOfScript(location.scriptId) : place.file;
    if (file === undefined || !isPackageFile(file) || isLibraryFile(file)) return undefined;
    // A plug-in that has been registered here is left to the walk of its own package.
    if (!this.behind.has(packageDirOf(file))) return undefined;
    const unset = namesInFile(file, "unset");
    // Two calls of one function may have left scopes that look the same for now.
    const twins = this.slots.variablesOfTwin(fn, file);
    scopes.forEach((scope, depth) => {
      let names = Object.keys(scope);
      if (this.hasSeen(`${file} ${scopes.length - depth} ${names.length} ${names[0]}`, scope, names))
        names = twins.filter((name) => Object.hasOwn(scope, name));
      for (const name of names) {
        const isHidden = depth > 0 && scopeWith(scopes, name) !== scope;
        const value = scope[name];
        const isUnmade = (value === undefined || value === null) && namesInFile(file, "tables").has(name);
        const isUnset = value === undefined || value === null;
        if (isHidden || !(isObject(value) || typeof value === "symbol" || isUnset)) continue;
        const isFixed = place.isFixed && (!unset.has(name) || namesInFile(file, "tables").has(name));
        const there = new PlaceIn(this, place, ["variable", name], file, isFixed);
        if (place.isFixed && typeof value !== "function") this.slots.consider(there, fn, value);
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
