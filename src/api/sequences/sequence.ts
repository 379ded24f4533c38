import { inspect } from "node:util";
import Denque from "denque";
import { Site } from "../../capture";
import { ENCODING, type Encoding } from "../../codec";
import { ConfigError } from "../../support/errors";
import { remember } from "../../support/memo";
import { preview } from "../../support/text";
import { optionChecker, requireCount, requireFunction } from "../../support/validate";
import type { App } from "../app";
import { specOf } from "../future";
import { batchSource, concatSource, repeatSource, sliceSource, zipSource } from "./combine";
import { evaluateHere, evaluationError } from "./evaluate";
import type { Item, Labels, Mapping } from "./item";
import { type PrefetchOptions, prefetchSource } from "./prefetch";
import { checkpointSource, type SequenceSource, sequenceSourceOf, transform, wholeSource } from "./sources";

/** What a sequence can be made from. A function is called for each pass. */
export type SequenceInput<T> =
  Iterable<T> | AsyncIterable<T> | ArrayLike<T> | (() => Iterable<T> | AsyncIterable<T>);

const checkPrefetch = optionChecker((is, v) => ({
  buffer: is.count(1),
  scratch: is.flag,
  executor: v.union([is.text, v.array(is.text)], "a label or an array of labels"),
}));
const checkBatch = optionChecker((is) => ({ dropLast: is.flag }));
const checkSort = optionChecker((is) => ({ descending: is.flag }));

function requireIndex(value: number, what: string): void {
  if (!Number.isInteger(value) && value !== Infinity)
    throw new ConfigError(`${what} must be a whole number, not ${preview(value)}.`);
}

function mapped(source: SequenceSource, fn: Mapping["fn"], site: Site): SequenceSource {
  const mapping = { fn, site };
  const anApp = fn as App<[unknown], unknown>;
  const placed = new Map<Labels, typeof anApp>();
  const viaApp = (of: Item, index: number): Item => ({
    kind: "later",
    async get(evaluate, executor) {
      const item = await evaluate(of);
      const chosen =
        executor === undefined ? anApp : remember(placed, executor, () => anApp.with({ executor }));
      const future = chosen(item);
      return future.catch((error) => Promise.reject(evaluationError(error, index, site)));
    },
  });
  const isApp = specOf(fn) !== undefined;
  return {
    length: () => source.length(),
    items(from, to) {
      let index = from;
      return transform(source.items(from, to), (of) =>
        isApp ? viaApp(of, index++) : { kind: "mapped", mapping, index: index++, of },
      );
    },
  };
}

/** Items that are computed when they are read. Every operation gives a new sequence and computes nothing. */
export class Sequence<T> implements AsyncIterable<T> {
  /** @internal */
  private readonly source: SequenceSource;

  /** @internal */
  constructor(source: SequenceSource) {
    this.source = source;
  }

  /** The number of items; `undefined` while that cannot be known without reading them. */
  get length(): number | undefined {
    return this.source.length();
  }

  /** Computes one item. A negative index counts from the end; one out of range is a `RangeError`. */
  async at(index: number): Promise<T> {
    requireIndex(index, "The index of at()");
    const { length } = this;
    const position = index < 0 && length !== undefined ? length + index : index;
    const last = new Denque<Item>();
    if (position >= 0 && position < Infinity) {
      for await (const item of this.source.items(position, position + 1)) last.push(item);
    } else if (length === undefined) {
      for await (const item of this.source.items(0, Infinity)) {
        last.push(item);
        if (last.length > -index) last.shift();
      }
    }
    if (last.length === Math.max(-position, 1)) return (await evaluateHere(last.peekFront()!)) as T;
    throw new RangeError(
      `The sequence has no item ${index}${this.length === undefined ? "" : `: its length is ${this.length}`}.`,
    );
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<T> {
    for await (const item of this.source.items(0, Infinity))
      yield (item.kind === "value" ? item.value : evaluateHere(item)) as T;
  }

  /** Computes every item. */
  async toArray(): Promise<T[]> {
    if (this.length === Infinity)
      throw new ConfigError("This sequence has no end. Take a slice of it first.");
    const values: T[] = [];
    for await (const value of this) values.push(value);
    return values;
  }

  /** Applies a function, sync or async, to each item and its index; or an app to each item. */
  map<R>(fn: (item: T, index: number) => R): Sequence<Awaited<R>> {
    requireFunction(fn, "map()");
    return new Sequence(mapped(this.source, fn as Mapping["fn"], new Site(this.map)));
  }

  /** As `Array.prototype.slice`, taking every `step`th item. */
  slice(start = 0, end = Infinity, step = 1): Sequence<T> {
    requireIndex(start, "The start of slice()");
    requireIndex(end, "The end of slice()");
    requireCount(step, 1, "The step of slice()");
    return new Sequence(sliceSource(this.source, start, end, step));
  }

  /** These items, then those of the others. */
  concat<U = T>(...others: SequenceInput<U>[]): Sequence<T | Awaited<U>> {
    return new Sequence(concatSource([this, ...others].map((part) => seq<unknown>(part).source)));
  }

  /** The whole sequence several times over, or without end. Each pass computes its items anew. */
  repeat(times = Infinity): Sequence<T> {
    if (times !== Infinity) requireCount(times, 0, "The count of repeat()");
    return new Sequence(repeatSource(this.source, times));
  }

  /** Tuples of the items at each position, as far as the shortest sequence goes. */
  zip<Others extends unknown[]>(
    ...others: { [K in keyof Others]: SequenceInput<Others[K]> }
  ): Sequence<[T, ...Others]> {
    return new Sequence(zipSource([this, ...others].map((part) => seq<unknown>(part).source)));
  }

  /** Arrays of `size` items. The last may be shorter, unless `dropLast` leaves it out. */
  batch(size: number, options: { dropLast?: boolean } = {}): Sequence<T[]> {
    requireCount(size, 1, "The size of batch()");
    checkBatch(options, "batch()");
    return new Sequence(batchSource(this.source, size, options.dropLast === true));
  }

  /** `[key, items]` for each key, in order of first appearance. The first read computes and keeps every item. */
  groupBy<Key>(keyOf: (item: T, index: number) => Key): Sequence<[Awaited<Key>, T[]]> {
    const keyed = this.keyed(keyOf, "groupBy()", new Site(this.groupBy));
    const make = async (): Promise<Item[]> => {
      const groups = new Map<unknown, T[]>();
      for (const [key, item] of await keyed()) remember(groups, key, () => []).push(item);
      return Array.from(groups, (value) => ({ kind: "value", value }));
    };
    return new Sequence(wholeSource(make, () => undefined));
  }

  /** In order of a key; equal keys keep their order. The first read computes and keeps every item. */
  sortBy(keyOf: (item: T, index: number) => unknown, options: { descending?: boolean } = {}): Sequence<T> {
    checkSort(options, "sortBy()");
    const keyed = this.keyed(keyOf, "sortBy()", new Site(this.sortBy));
    const sign = options.descending ? -1 : 1;
    const make = async (): Promise<Item[]> => {
      const pairs = (await keyed()) as [number, T][];
      return pairs
        .sort(([a], [b]) => sign * (a < b ? -1 : Number(a > b)))
        .map(([, value]) => ({ kind: "value", value }));
    };
    return new Sequence(wholeSource(make, () => this.length));
  }

  /** Has an executor compute items ahead of the reader, in parallel. Their order is kept. */
  prefetch(options: PrefetchOptions = {}): Sequence<T> {
    checkPrefetch(options, "prefetch()");
    return new Sequence(prefetchSource(this.source, options, new Site(this.prefetch)));
  }

  /** Keeps each item in memory once it has been read, so that it is not computed again. */
  checkpoint(): Sequence<T> {
    return new Sequence(checkpointSource(this.source));
  }

  /** @internal */
  get [ENCODING](): Encoding {
    return {
      as: "resident",
      what: "a sequence",
      remedy: "Pass `await sequence.toArray()`, or map the app over the sequence.",
    };
  }

  /** @internal */
  [inspect.custom](): string {
    return `Sequence(${this.length ?? "length unknown"})`;
  }

  private keyed(
    keyOf: (item: T, index: number) => unknown,
    caller: string,
    site: Site,
  ): () => Promise<[unknown, T][]> {
    requireFunction(keyOf, caller);
    return async () => {
      const items = await this.toArray();
      const keys = await new Sequence(
        mapped(sequenceSourceOf(items), keyOf as Mapping["fn"], site),
      ).toArray();
      return items.map((item, index) => [keys[index], item]);
    };
  }
}

/**
 * A sequence that is evaluated on demand.
 *
 * @example for await (const image of seq(paths).map(load).prefetch({ buffer: 16 })) show(image);
 */
export function seq<T>(items: SequenceInput<T>): Sequence<Awaited<T>> {
  return items instanceof Sequence ? items : new Sequence(sequenceSourceOf(items));
}
