import type { Item } from "./item";
import { iteratorOf, type SequenceSource, transform, wholeSource } from "./sources";

export function sliceSource(
  source: SequenceSource,
  start: number,
  end: number,
  step: number,
): SequenceSource {
  if ((start < 0 || end < 0) && source.length() === undefined) {
    // Counting from the end of a stream means finding its end.
    const make = async (): Promise<Item[]> => {
      const items: Item[] = [];
      for await (const item of source.items(0, Infinity)) items.push(item);
      return items.slice(start, end).filter((_, index) => index % step === 0);
    };
    return wholeSource(make, () => undefined);
  }
  const bound = (index: number): number => {
    const length = source.length() ?? Infinity;
    return index < 0 ? Math.max(length + index, 0) : Math.min(index, length);
  };
  return {
    length: () =>
      source.length() === undefined ? undefined : Math.ceil(Math.max(bound(end) - bound(start), 0) / step),
    items(from, to) {
      const items = source.items(
        bound(start) + from * step,
        Math.min(bound(end), bound(start) + (to - 1) * step + 1),
      );
      let position = 0;
      return step === 1 ? items : transform(items, (item) => (position++ % step === 0 ? item : undefined));
    },
  };
}

/** `count` sources one after another. */
function chained(
  count: number,
  part: (index: number) => SequenceSource,
  length: () => number | undefined,
): SequenceSource {
  return {
    length,
    async *items(from, to) {
      for (let index = 0, offset = 0; index < count && offset < to; index++) {
        const source = part(index);
        const size = source.length();
        const before = offset;
        if (size === undefined) {
          for await (const item of source.items(0, to - offset)) if (offset++ >= from) yield item;
        } else {
          if (offset + size > from) yield* source.items(Math.max(from - offset, 0), to - offset);
          offset += size;
        }
        if (count === Infinity && offset === before) return;
      }
    },
  };
}

function combineLengths(
  sources: SequenceSource[],
  combine: (lengths: number[]) => number,
): number | undefined {
  const lengths = sources.map((source) => source.length());
  return lengths.includes(undefined) ? undefined : combine(lengths as number[]);
}

export function concatSource(sources: SequenceSource[]): SequenceSource {
  return chained(
    sources.length,
    (index) => sources[index],
    () => combineLengths(sources, (all) => all.reduce((a, b) => a + b)),
  );
}

export function repeatSource(source: SequenceSource, times: number): SequenceSource {
  const length = (): number | undefined =>
    times === 0 ? 0 : combineLengths([source], ([size]) => size && size * times);
  return {
    length,
    items(from, to) {
      const size = source.length();
      const passed = size ? Math.floor(from / size) : 0;
      const offset = passed * (size ?? 0);
      return chained(times - passed, () => source, length).items(from - offset, to - offset);
    },
  };
}

export function zipSource(sources: SequenceSource[]): SequenceSource {
  const length = (): number | undefined => combineLengths(sources, (all) => Math.min(...all));
  return {
    length,
    async *items(from, to) {
      const iterators = sources.map((source) =>
        iteratorOf(source.items(from, Math.min(to, length() ?? Infinity))),
      );
      try {
        for (;;) {
          const steps = await Promise.all(iterators.map((iterator) => iterator.next()));
          if (steps.some(({ done }) => done)) return;
          yield { kind: "list", items: steps.map(({ value }) => value as Item) };
        }
      } finally {
        await Promise.all(iterators.map((iterator) => iterator.return?.()));
      }
    },
  };
}

export function batchSource(source: SequenceSource, size: number, dropLast: boolean): SequenceSource {
  return {
    length: () => combineLengths([source], ([length]) => (dropLast ? Math.floor : Math.ceil)(length / size)),
    async *items(from, to) {
      let items: Item[] = [];
      for await (const item of source.items(from * size, to * size)) {
        if (items.push(item) < size) continue;
        yield { kind: "list", items };
        items = [];
      }
      if (items.length > 0 && !dropLast) yield { kind: "list", items };
    },
  };
}
