/*
 * A digest of a live value, to tell whether a cell has changed it. The codec's would take a copy first, which is several times
 * slower, and it refuses what cannot travel.
 */
import { types } from "node:util";
import {
  type AnyFunction,
  definingScript,
  isWeak,
  namedKeysOf,
  partsOfProxy,
  privateKeysOf,
  sourceOf,
  stateOfPromise,
} from "../../capture";
import {
  digest,
  ENCODING,
  type Encoding,
  encodingOf,
  isHandle,
  isOfPolars,
  keyPartsOf,
  ownKeys,
  rebuildRecipe,
  unpackRoot,
} from "../../codec";
import { Fail, successOf, taskOf } from "../../engine";
import { Command, DataFile } from "../../io";
import { remember } from "../../support/memo";
import { packageNameOf } from "../../support/paths";
import { ownValue, readSafely } from "../../support/text";
import type { ResourceHandle } from "../../workers";
import { Hasher } from "./hasher";
import { authorOf, insideOfPackage, insideOfUsers, kindOf } from "./insides";

/** What one walk of a value has found. */
export interface Survey {
  digest: string;
  /** The names of cells that its functions use. */
  readonly uses: Set<string>;
  /** The packages whose objects it holds. */
  readonly packages: Set<string>;
  /** Those whose identity matters, numbered in the order of the walk. */
  readonly objects: Map<WeakKey, number>;
  /** Those of them that lie in no package's object, whose parts may be made anew for each walk. */
  readonly parts: WeakKey[];
  /** Rows of long lists are missing from `objects`. */
  isPartial: boolean;
  /** It may hold functions that cannot be reached. */
  hidesCode: boolean;
  /** Using it may change it where that cannot be seen, as with a generator. */
  hidesChanges: boolean;
  /** Some of its state is in a native package, which may share that with other values. */
  isNative?: boolean;
}

/** Noting an object costs more than hashing it, so past this many, the small rows of a long list are not noted. */
const MOST_NOTED = 20_000;
const [SHORTEST_LIST, DEEPEST_IN_ROW, LARGEST_ROW] = [100, 3, 200];
const MOST_DEPTH = 100;
/** Opening one takes a third of a millisecond. */
const MOST_OPENED = { user: 2000, package: 20 };

const MARK = { number: 1, text: 2, again: 3, list: 4, record: 5, end: 6, later: 7, other: 8 };

const ids = new WeakMap<WeakKey, number>();
let lastId = 0;

const resultsOfFutures = new WeakMap<object, string | undefined>();

/** A future is known by its result if it had that when it was first seen. Its settling is no change. */
function resultOf(future: object): string | undefined {
  return remember(resultsOfFutures, future, () => {
    const result = successOf(taskOf(future)!)?.result;
    return result && !result.blobs.some(isHandle) && result.identities.length === 0
      ? digest(unpackRoot(result))
      : undefined;
  });
}

const isIterator = (value: object): boolean =>
  / Iterator\]$|Generator\]$/.test(Object.prototype.toString.call(value));

class Walk {
  readonly survey: Survey = {
    ...{ digest: "", uses: new Set(), packages: new Set(), objects: new Map(), parts: [] },
    ...{ isPartial: false, hidesCode: false, hidesChanges: false },
  };
  private readonly hash = new Hasher();
  private readonly numbers = this.survey.objects;
  /** Functions with no state, which are as good as any other with their text. */
  private readonly stateless: object[] = [];
  private readonly postponed: object[] = [];
  private readonly opened = { user: 0, package: 0 };
  /** The keys of the last row, none of which had a getter. */
  private rowKeys: string[] = [];
  private packageDepth = 0;
  private readonlyDepth = 0;
  private count = 0;

  constructor(
    root: unknown,
    private readonly mostNoted: number,
  ) {
    this.take(root, 0, 0);
    for (const value of this.postponed) this.open(value, 0, 0);
    for (const fn of this.stateless) this.numbers.delete(fn);
    this.survey.digest = this.hash.digest;
  }

  /** `inRow` is how far it lies inside an item of a long list, from 1. */
  private take(value: unknown, depth: number, inRow: number): void {
    const { hash } = this;
    if (typeof value === "number") return (hash.word(MARK.number), hash.number(value));
    if (typeof value === "string") return (hash.word(MARK.text), hash.text(value));
    if (typeof value === "boolean" || value == null)
      return hash.word(MARK.other + (value ? 1 : value === false ? 2 : value === null ? 3 : 4));
    if (typeof value === "bigint") return this.label(`${value}n`);
    if (typeof value === "symbol" && Symbol.keyFor(value) !== undefined)
      return this.label(`for ${value.description}`);

    const number = this.numbers.get(value as WeakKey);
    if (number !== undefined) return (hash.word(MARK.again), hash.word(number));
    const isNoted =
      inRow === 0 || inRow > DEEPEST_IN_ROW || this.count < this.mostNoted || typeof value !== "object";
    if (isNoted) this.numbers.set(value as WeakKey, this.count++);
    if (isNoted && this.packageDepth === 0) this.survey.parts.push(value as WeakKey);
    if (typeof value === "symbol") return this.label(String(value));
    if (isNoted && depth > MOST_DEPTH)
      return void (hash.word(MARK.later), this.postponed.push(value as object));
    const before = hash.length;
    this.open(value as object, depth + 1, inRow);
    if (isNoted) return;
    // Other rows may hold it too.
    if (hash.length - before > LARGEST_ROW) this.numbers.set(value as WeakKey, this.count++);
    else this.survey.isPartial = true;
  }

  private label(text: string): void {
    this.hash.word(MARK.other);
    this.hash.text(text);
  }

  private all(values: unknown[], depth: number): void {
    for (const value of values) this.take(value, depth, 0);
    this.hash.word(MARK.end);
  }

  /** Nothing can be told of it but that it is the same one. */
  private byIdentity(value: object): void {
    this.label(`#${remember(ids, value, () => ++lastId)}`);
  }

  private open(value: object, depth: number, inRow: number): void {
    if (types.isProxy(value)) return this.take(partsOfProxy(value)?.[0], depth, 0);
    if (typeof value === "function") return this.openFunction(value as AnyFunction, depth);
    const prototype = Object.getPrototypeOf(value) as object | null;
    if (prototype === Object.prototype && inRow > 0 && this.openRow(value, depth, inRow)) return;
    if (prototype === Date.prototype && inRow > 0)
      return this.hash.number(Date.prototype.getTime.call(value));
    if (prototype === Array.prototype && Array.isArray(value)) return this.openArray(value, depth, inRow);
    if (prototype !== Object.prototype && prototype !== null)
      return this.openInstance(value, prototype, depth, inRow);
    if (types.isExternal(value)) return (this.noteNative(), this.byIdentity(value));
    if (types.isModuleNamespaceObject(value) || value === process.env) return this.label("a module");
    // Its native part does not change when it is used.
    const isFrame = isOfPolars(value);
    this.readonlyDepth += Number(isFrame);
    this.hash.word(prototype ? MARK.record : MARK.other);
    if (this.openProperties(value, ownKeys(value), depth, inRow) && inRow === 1)
      this.rowKeys = Object.keys(value);
    this.readonlyDepth -= Number(isFrame);
  }

  private noteNative(): void {
    if (this.readonlyDepth === 0) this.survey.isNative = this.survey.hidesChanges = true;
  }

  /** Asking each property whether it has a getter takes longer than all else, so a row is taken to be like the one before. */
  private openRow(row: object, depth: number, inRow: number): boolean {
    const { rowKeys } = this;
    let count = 0;
    for (const key in row) if (key !== rowKeys[count++]) return false;
    if (count !== rowKeys.length) return false;
    this.hash.word(MARK.again);
    for (const key in row) this.take(row[key as keyof object], depth, inRow + 1);
    return true;
  }

  /** Returns whether all hold data. */
  private openProperties(value: object, keys: PropertyKey[], depth: number, inRow: number): boolean {
    let isData = true;
    for (const key of keys) {
      const property = Object.getOwnPropertyDescriptor(value, key)!;
      this.hash.text(String(key));
      if ("value" in property) this.take(property.value, depth, inRow && inRow + 1);
      else this.all([property.get, property.set], depth);
      isData &&= "value" in property;
    }
    this.hash.word(MARK.end);
    return isData;
  }

  private openArray(array: unknown[], depth: number, inRow: number): void {
    const { length } = array;
    const inner = length >= SHORTEST_LIST ? 1 : inRow && inRow + 1;
    this.hash.word(MARK.list);
    this.hash.word(length);
    for (let at = 0; at < length; at++) {
      const item = array[at];
      // It may be mostly holes.
      if (item === undefined && !(at in array))
        return void this.openProperties(array, Reflect.ownKeys(array), depth, 0);
      this.take(item, depth, inner);
    }
    if (inRow === 0) this.openProperties(array, namedKeysOf(array), depth, 0);
  }

  private openInstance(value: object, prototype: object, depth: number, inRow: number): void {
    const { hash, survey } = this;
    if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) return this.openBytes(value);
    const kind = kindOf(prototype);
    if (kind.of === "library") return this.openOurs(value, depth);
    if (kind.isOfAddon) this.noteNative();
    if (kind.of === "user") this.take(kind.maker ?? prototype, depth, 0);
    else this.label(kind.name);
    if (kind.of === "package") survey.packages.add(kind.name.split(" ")[0]);
    const parts = kind.of === "package" ? keyPartsOf(value) : undefined;

    this.packageDepth += Number(kind.of === "package");
    if (parts) this.all(parts, depth);
    else if (Array.isArray(value)) this.openArray(value, depth, inRow);
    else if (types.isMap(value) || types.isSet(value)) this.openCollection(value, depth, inRow);
    else if (types.isDate(value)) hash.number(Date.prototype.getTime.call(value));
    else if (types.isRegExp(value)) this.label(`${value.source} ${value.flags}`);
    else if (types.isBoxedPrimitive(value)) this.take(value.valueOf(), depth, 0);
    else if (kind.isNative) this.openNative(value, depth);
    if (!parts && !Array.isArray(value) && !(kind.isNative && kind.of === "node")) {
      this.openProperties(value, ownKeys(value), depth, inRow);
      for (const key of (kind.hasPrivates && privateKeysOf(value)) || [])
        this.take(value[key as keyof object], depth, 0);
    }
    this.packageDepth -= Number(kind.of === "package");
  }

  private openBytes(value: ArrayBufferView | ArrayBufferLike): void {
    const { buffer, byteOffset } = ArrayBuffer.isView(value) ? value : { buffer: value, byteOffset: 0 };
    this.label(Object.prototype.toString.call(value));
    this.hash.bytes(
      value.byteLength > 0 ? new Uint8Array(buffer, byteOffset, value.byteLength) : new Uint8Array(),
    );
    // Small ones share their memory by chance.
    const isPooled = Buffer.isBuffer(value) && buffer.byteLength <= Buffer.poolSize;
    if (!isPooled && !this.numbers.has(buffer)) this.numbers.set(buffer, -1);
  }

  private openCollection(
    collection: Map<unknown, unknown> | Set<unknown>,
    depth: number,
    inRow: number,
  ): void {
    const isMap = types.isMap(collection);
    const { prototype } = (isMap ? Map : Set) as MapConstructor;
    const inner = Reflect.get(prototype, "size", collection) >= SHORTEST_LIST ? 1 : inRow && inRow + 1;
    prototype.forEach.call(collection, (item, key) => {
      this.take(key, depth, inner);
      if (isMap) this.take(item, depth, inner);
    });
    this.hash.word(MARK.end);
  }

  /** The state of Node's sockets and servers is outside the notebook, like that of the network. */
  private openNative(value: object, depth: number): void {
    if (types.isNativeError(value)) return this.all([String(readSafely(value, "message"))], depth);
    const recipe = rebuildRecipe(value);
    if (recipe) return this.label(JSON.stringify(recipe));
    const promised = types.isPromise(value) ? stateOfPromise(value) : undefined;
    if (promised?.state === "fulfilled") return this.take(promised.value, depth, 0);
    // A package's weak tables are its memos.
    if (isWeak(value) && this.packageDepth > 0) return;
    this.byIdentity(value);
    this.survey.hidesCode = true;
    this.survey.hidesChanges ||= isWeak(value) || isIterator(value);
  }

  private openOurs(value: object, depth: number): void {
    const encoding = encodingOf(value);
    const result = encoding?.as === "future" ? resultOf(value) : undefined;
    if (value instanceof DataFile || value instanceof Command)
      return void this.openProperties(value, ownKeys(value), depth, 0);
    if (value instanceof Fail) return this.label(String(value));
    if (result) this.label(result);
    else if (encoding?.as === "resource") this.take(encoding.create, depth, 0);
    else this.byIdentity(value);
    if (result) this.stateless.push(value);
    if (!result && encoding?.as !== "resource") this.survey.hidesCode = true;
    if (encoding?.as === "resource" && !encoding.isReadonly && (value as ResourceHandle).instance.exists)
      this.survey.hidesChanges = true;
  }

  private openFunction(fn: AnyFunction, depth: number): void {
    const encoding = ownValue(fn, ENCODING) as Encoding | undefined;
    if (encoding?.as === "app" || encoding?.as === "made") {
      this.stateless.push(fn);
      return this.all(encoding.as === "app" ? (encoding.definition as unknown[]) : encoding.args, depth);
    }
    const script = definingScript(fn);
    const author = authorOf(script);
    const [isUsers, isOfPackage] = [author === "user", author === "package"];
    if (isOfPackage) this.survey.packages.add(packageNameOf(script!)!);
    const mayOpen =
      (author === "user" || author === "package") && this.opened[author]++ < MOST_OPENED[author];
    const inside = mayOpen ? (isUsers ? insideOfUsers : insideOfPackage)(fn) : undefined;
    this.label(inside?.code ?? sourceOf(fn));
    if (!inside) {
      this.survey.hidesCode ||= isUsers || isOfPackage;
      this.survey.hidesChanges ||= isUsers;
      return void this.stateless.push(fn);
    }
    for (const name of inside.uses) this.survey.uses.add(name);
    if (!inside.hasIdentity) this.stateless.push(fn);
    this.packageDepth += Number(isOfPackage);
    this.all(inside.values, depth);
    this.openProperties(fn, Object.keys(fn), depth, 0);
    this.packageDepth -= Number(isOfPackage);
  }
}

/** It runs none of the value's code, unless a row of a long list has a getter where the row before has none. */
export const surveyOf = (value: unknown): Survey => new Walk(value, MOST_NOTED).survey;

/** Every object in a value, however many there are. */
export const objectsIn = (value: unknown): Survey["objects"] => new Walk(value, Infinity).survey.objects;
