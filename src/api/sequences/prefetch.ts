import Denque from "denque";
import type { Site } from "../../capture";
import { type AppSpec, submit, type Task } from "../../engine";
import { ConfigError } from "../../support/errors";
import { plural } from "../../views/format";
import { jobContext } from "../../workers";
import { currentEngine } from "../engine";
import { futureOf } from "../future";
import { evaluationError, outcomesOf, valueOf } from "./evaluate";
import { isReady, type Item, makeReady } from "./item";
import { compile, type Results, runProgram } from "./program";
import { iteratorOf, type SequenceSource } from "./sources";

export interface PrefetchOptions {
  /** The most items that are computed ahead of the reader. Default: 64. */
  buffer?: number;
  /** The label of the executor that computes them. */
  executor?: string | string[];
  /** What its functions write to their captures may be dropped. */
  scratch?: boolean;
}

/** Quick items go to workers in chunks that take about this long. */
const CHUNK_MS = 10;
/** The buffer is split at least this many ways, so that workers do not wait for the reader. */
const LEAST_CHUNKS = 4;

/** Computes items on an executor, for one reader. */
class Fetcher {
  chunkSize = 1;
  private readonly tasks = new Set<Task>();
  private isStopped = false;

  constructor(
    private readonly spec: AppSpec,
    private readonly site: Site,
    private readonly largestChunk: number,
  ) {}

  /** Never rejects: an item that fails becomes an error, to be thrown when it is read. */
  async fetch(items: Item[], firstIndex: number, isShared = false): Promise<Item[]> {
    const evaluate = async (item: Item): Promise<unknown> =>
      valueOf((await this.fetch([item], firstIndex, true))[0]);
    const ready = items.every(isReady)
      ? items
      : await Promise.all(items.map((item) => makeReady(item, evaluate, this.spec.options.executor)));
    const isOpen = ({ kind }: Item): boolean => kind === "mapped" || kind === "list";
    const open = ready.filter(isOpen);
    if (open.length === 0 || (this.isStopped && !isShared)) return ready;
    try {
      const outcomes = await this.compute(open, isShared);
      let next = 0;
      return ready.map((item) => (isOpen(item) ? outcomes[next++] : item));
    } catch (error) {
      if (this.isStopped && !isShared) return ready;
      // The task itself failed: a worker died, or a value cannot be copied. Only the item at fault should.
      if (ready.length > 1)
        return (await Promise.all(ready.map((item, i) => this.fetch([item], firstIndex + i)))).flat();
      const own = error instanceof ConfigError ? error : evaluationError(error, firstIndex, this.site);
      return [{ kind: "error", error: own }];
    }
  }

  stop(): void {
    this.isStopped = true;
    currentEngine().scheduler.cancelAll(this.tasks, "its sequence is no longer being read");
  }

  private async compute(items: Item[], isShared: boolean): Promise<Item[]> {
    const { args, mappings } = compile(items);
    const task = submit(currentEngine(), this.spec, args, { site: this.site });
    task.info.label = plural(items.length, "item");
    // What a checkpoint waits for may have other readers.
    if (!isShared) this.tasks.add(task);
    const results = await futureOf<Results>(task).finally(() => this.tasks.delete(task));
    const fitting = Math.floor((CHUNK_MS * items.length) / Math.max(task.info.ms ?? 0, 0.01));
    this.chunkSize = Math.max(1, Math.min(fitting, this.chunkSize * 2, this.largestChunk));
    return outcomesOf(results, mappings);
  }
}

export function prefetchSource(
  source: SequenceSource,
  { buffer = 64, executor, scratch }: PrefetchOptions,
  site: Site,
): SequenceSource {
  const spec: AppSpec = {
    kind: "function",
    fn: runProgram,
    name: "prefetch",
    options: { executor, scratch, lazy: false },
    isInternal: true,
  };

  async function* items(from: number, to: number): AsyncGenerator<Item> {
    const fetcher = new Fetcher(spec, site, Math.ceil(buffer / LEAST_CHUNKS));
    const upstream = iteratorOf(source.items(from, to));
    const chunks = new Denque<Promise<Item[]>>();
    let [taken, given, isExhausted] = [0, 0, false];

    const take = async (size: number): Promise<void> => {
      const chunk: Item[] = [];
      try {
        while (chunk.length < size && !isExhausted) {
          const pending = upstream.next();
          const next = pending instanceof Promise ? await pending : pending;
          if (next.done) isExhausted = true;
          else chunk.push(next.value);
        }
      } catch (error) {
        isExhausted = true;
        chunk.push({ kind: "error", error });
      }
      if (chunk.length > 0) chunks.push(fetcher.fetch(chunk, from + taken));
      taken += chunk.length;
    };
    try {
      for (;;) {
        while (!isExhausted && taken - given + fetcher.chunkSize <= buffer) await take(fetcher.chunkSize);
        if (chunks.length === 0) return;
        for (const item of await chunks.shift()!) {
          given++;
          yield item;
        }
      }
    } finally {
      fetcher.stop();
      await upstream.return?.();
    }
  }
  // An app cannot start tasks, so inside one the items are computed in place.
  return {
    length: () => source.length(),
    items: (from, to) =>
      jobContext.getStore()?.mayCallApps === false ? source.items(from, to) : items(from, to),
  };
}
