import { types } from "node:util";
import { sourceOf } from "../../capture";
import { encodingOf } from "../../codec";
import { DataFile } from "../../io";
import { sha256 } from "../../support/hash";
import { remember } from "../../support/memo";

/** A look at a value that costs the same whatever its size. */
export interface Sample {
  hash: string;
  /** Nothing of the value was left out. */
  isWhole: boolean;
  /** It may hold a function. */
  hasCode: boolean;
  /** It holds an object of a package's class, or a proxy. */
  hasForeign: boolean;
}

const [MOST_VALUES, MOST_OF_ONE, SPREAD] = [1500, 500, 48];
const [LONGEST_TEXT, MOST_BYTES] = [4096, 65_536];

/** Listing the keys of a huge object is slow, so they are listed once. */
const keysOfLarge = new WeakMap<object, string[]>();
const hasPrivates = new WeakMap<object, boolean>();
/** Prototypes of the classes that cells have declared. Other classes may keep caches, which change as they are read. */
const ownPrototypes = new WeakSet<object>([Object.prototype, DataFile.prototype]);

export function noteDeclared(value: unknown): void {
  const prototype: unknown = typeof value === "function" && !types.isProxy(value) && value.prototype;
  if (prototype) ownPrototypes.add(prototype as object);
}

/** Positions from the first to the last, evenly apart. */
const spread = (length: number, count: number): number[] =>
  Array.from({ length: count }, (_, at) => Math.round((at * (length - 1)) / (count - 1)));

class Sampler {
  readonly sample: Sample = { hash: "", isWhole: true, hasCode: false, hasForeign: false };
  private readonly words: unknown[] = [];
  private readonly numbers = new Map<object, number>();
  private left = MOST_VALUES;

  constructor(
    root: unknown,
    private readonly entersForeign: boolean,
  ) {
    this.take(root);
    for (const value of this.numbers.keys()) {
      if (this.left > 0) this.open(value);
      else this.sample.isWhole = false;
    }
    this.sample.hash = sha256(JSON.stringify(this.words)).slice(0, 32);
  }

  private take(value: unknown): void {
    this.left--;
    if (value === Object(value))
      this.words.push([remember(this.numbers, value as object, () => this.numbers.size)]);
    else if (typeof value !== "string")
      this.words.push([typeof value, Object.is(value, -0) ? "-0" : String(value)]);
    else if (value.length <= LONGEST_TEXT) {
      this.left -= value.length >> 6;
      this.words.push(value);
    } else
      this.words.push(
        this.positions(value.length, 0)
          .map((at) => value.slice(at, at + 16))
          .join(),
      );
  }

  private positions(length: number, most = Math.min(MOST_OF_ONE, this.left)): number[] {
    this.words.push(length);
    if (length <= Math.max(most, SPREAD)) return Array.from({ length }, (_, at) => at);
    this.sample.isWhole = false;
    return spread(length, SPREAD);
  }

  private open(value: object): void {
    if (types.isProxy(value) || encodingOf(value)) return this.skip(value);
    if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) return this.openBytes(value);
    if (Array.isArray(value)) {
      for (const at of this.positions(value.length))
        this.take(Object.getOwnPropertyDescriptor(value, at)?.value);
    } else if (types.isMap(value) || types.isSet(value)) {
      const kind = (types.isMap(value) ? Map : Set).prototype as Map<unknown, unknown>;
      const entries = kind.entries.call(value);
      for (let left = this.positions(Reflect.get(kind, "size", value)).length; left > 0; left--)
        entries.next().value!.forEach((part) => this.take(part));
    } else if (types.isDate(value)) this.words.push(["date", Date.prototype.getTime.call(value)]);
    else if (types.isRegExp(value)) this.words.push(["regexp", value.source, value.flags]);
    else this.openRecord(value);
  }

  private openBytes(value: ArrayBufferView | ArrayBufferLike): void {
    const { buffer, byteOffset } = ArrayBuffer.isView(value) ? value : { buffer: value, byteOffset: 0 };
    const { byteLength } = value;
    const piece = (at: number, length: number): string =>
      length > 0 ? Buffer.from(buffer, byteOffset + at, length).toString("latin1") : "";
    this.words.push(Object.prototype.toString.call(value), byteLength);
    this.left -= Math.min(byteLength, MOST_BYTES) >> 7;
    if (byteLength <= MOST_BYTES) this.words.push(sha256(piece(0, byteLength)));
    else
      this.words.push(
        this.positions(byteLength - 63, 0)
          .map((at) => piece(at, 64))
          .join(),
      );
  }

  private openRecord(value: object): void {
    const prototype = Object.getPrototypeOf(value) as object | null;
    if (typeof value === "function") this.sample.hasCode = true;
    else if (prototype && !ownPrototypes.has(prototype)) {
      this.skip(value);
      if (!this.entersForeign) return;
    } else if (prototype && prototype !== Object.prototype && prototype !== DataFile.prototype) {
      this.sample.hasCode = true;
      if (remember(hasPrivates, prototype, () => sourceOf(prototype.constructor).includes("#")))
        this.sample.isWhole = false;
    }
    let keys = keysOfLarge.get(value);
    if (keys) this.sample.isWhole = false;
    else {
      const all = Object.keys(value);
      const isLarge = all.length > 20 * MOST_OF_ONE;
      keys = isLarge ? spread(all.length, SPREAD).map((at) => all[at]) : all;
      if (isLarge) keysOfLarge.set(value, keys);
      if (isLarge) this.sample.isWhole = false;
    }
    for (const at of this.positions(keys.length)) {
      const property = Object.getOwnPropertyDescriptor(value, keys[at]);
      this.words.push(keys[at]);
      this.take(property?.get ?? property?.value);
    }
  }

  private skip(value: object): void {
    const isFuture = !types.isProxy(value) && (types.isPromise(value) || encodingOf(value)?.as === "future");
    this.sample.isWhole = false;
    if (!isFuture) this.sample.hasCode = this.sample.hasForeign = true;
  }
}

/** It runs none of the value's code. */
export const sampleOf = (value: unknown, entersForeign = false): Sample =>
  new Sampler(value, entersForeign).sample;
