import { ConfigError } from "../../support/errors";
import { preview } from "../../support/text";
import { type Evaluate, type Item, itemOf } from "./item";

/** Sources that need not wait are plain generators, which are several times as quick. */
export type Items = Iterable<Item> | AsyncIterable<Item>;

/** What a sequence is made of. Reading a single item is reading a range of one. */
export interface SequenceSource {
  /** Nothing, if it cannot be known without reading. */
  length(): number | undefined;
  items(from: number, to: number): Items;
}

/** Applies `fn` to each item, and drops those for which it gives nothing. */
export function transform(items: Items, fn: (item: Item) => Item | undefined): Items {
  if (Symbol.iterator in items) {
    return (function* () {
      for (const item of items) {
        const made = fn(item);
        if (made) yield made;
      }
    })();
  }
  return (async function* () {
    for await (const item of items) {
      const made = fn(item);
      if (made) yield made;
    }
  })();
}

export const iteratorOf = (items: Items): Iterator<Item> | AsyncIterator<Item> =>
  Symbol.iterator in items ? items[Symbol.iterator]() : items[Symbol.asyncIterator]();

/** The part of a stream from one position up to another. */
async function* within(items: Items, from: number, to: number): AsyncGenerator<Item> {
  if (to <= from) return;
  let position = 0;
  for await (const item of items) {
    if (position++ >= from) yield item;
    if (position >= to) return;
  }
}

function listSource(length: () => number, at: (index: number) => Item): SequenceSource {
  return {
    length,
    *items(from, to) {
      for (let index = from; index < Math.min(to, length()); index++) yield at(index);
    },
  };
}

type Stream = Iterable<unknown> | AsyncIterable<unknown>;

function streamSource(open: () => Stream, length: () => number | undefined): SequenceSource {
  async function* all(): AsyncGenerator<Item> {
    const stream = open();
    // `for await` would wait for each future in turn.
    if (Symbol.iterator in stream) for (const value of stream) yield itemOf(value);
    else for await (const value of stream) yield itemOf(value);
  }
  return { length, items: (from, to) => (from === 0 && to === Infinity ? all() : within(all(), from, to)) };
}

export function sequenceSourceOf(given: unknown): SequenceSource {
  const value = Object(given) as Partial<ArrayLike<unknown> & Set<unknown> & Iterator<unknown>>;
  if (typeof given === "function") return streamSource(given as () => Stream, () => undefined);
  if (typeof given === "string") return sequenceSourceOf([...given]);
  if (Number.isSafeInteger(value.length))
    return listSource(
      () => value.length!,
      (index) => itemOf(value[index]),
    );
  if (!(Symbol.iterator in value) && !(Symbol.asyncIterator in value)) {
    const advice = "then" in value ? " Await it first." : "";
    throw new ConfigError(
      `seq() takes an array, an iterable or a generator function, not ${preview(given)}.${advice}`,
    );
  }
  const isOneShot = typeof value.next === "function" || "pipe" in value;
  let wasRead = false;
  const open = (): Stream => {
    if (isOneShot && wasRead) {
      throw new ConfigError(
        "This sequence comes from an iterator, which can be read only once.\n" +
          "Add .checkpoint() to keep its items, or give seq() the generator function itself.",
      );
    }
    wasRead = true;
    return value as Stream;
  };
  return streamSource(open, () => (given instanceof Set || given instanceof Map ? given.size : undefined));
}

/** Keeps what `make` gives. If that fails, the next call tries again. */
function untilMade<T, Given = void>(make: (given: Given) => Promise<T>): (given: Given) => Promise<T> {
  let making: Promise<T> | undefined;
  const forget = (error: unknown): never => {
    making = undefined;
    throw error;
  };
  return (given) => (making ??= make(given).catch(forget));
}

/** A source whose items are all worked out, once, when the first is read. */
export function wholeSource(make: () => Promise<Item[]>, length: () => number | undefined): SequenceSource {
  const makeOnce = untilMade<Item[]>(make);
  let made: Item[] | undefined;
  return {
    length: () => made?.length ?? length(),
    async *items(from, to) {
      made = await makeOnce();
      for (let index = from; index < Math.min(to, made.length); index++) yield made[index];
    },
  };
}

/** Keeps each item from the first time that it is read. An item that failed is tried again. */
export function checkpointSource(source: SequenceSource): SequenceSource {
  const kept = new Map<number, Item>();
  let highest = -1;
  const keep = (index: number, item: Item): void => {
    if (kept.has(index)) return;
    highest = Math.max(highest, index);
    kept.set(index, { kind: "later", get: untilMade((evaluate: Evaluate) => evaluate(item)) });
  };
  // A stream is opened once, and read as far as anyone has asked.
  let stream: ReturnType<typeof iteratorOf> | undefined;
  let reading: Promise<void> | undefined;
  let streamLength: number | undefined;
  const readOne = async (): Promise<void> => {
    const next = await (stream ??= iteratorOf(source.items(0, Infinity))).next();
    if (next.done) streamLength = kept.size;
    else keep(kept.size, next.value);
  };
  const isStream = source.length() === undefined;
  const length = (): number | undefined => (isStream ? streamLength : source.length());
  return {
    length,
    async *items(from, to) {
      const end = (): number => Math.min(to, length() ?? Infinity);
      for (let index = from; index < end();) {
        if (kept.has(index)) yield kept.get(index++)!;
        else if (isStream) await (reading ??= readOne().then(() => void (reading = undefined)));
        else {
          // Up to the next item that is kept, so that a prefetch upstream does not compute that again.
          let stop = index + 1;
          while (stop < end() && stop <= highest && !kept.has(stop)) stop++;
          if (stop > highest) stop = end();
          for await (const item of source.items(index, stop)) {
            keep(index, item);
            yield kept.get(index++)!;
          }
        }
      }
    },
  };
}
