import type { Demands } from "../../workers";
import { needsOf, type TaskOptions } from "../tasks/options";

const known = new WeakMap<TaskOptions, Demands>();

/** What an attempt with these options asks of its pool. Nothing, if a turn on any worker will do. */
export function demandsOf(options: TaskOptions, isInline: boolean): Demands | undefined {
  const { concurrency = 1, rate } = options;
  const needs = needsOf(options);
  if (isInline || (!needs && concurrency === 1 && !rate)) return needs;
  if (!known.has(options)) known.set(options, demandsOnWorkers(options));
  return known.get(options);
}

function demandsOnWorkers(options: TaskOptions): Demands {
  const { concurrency = 1, rate, cores, gpus, timeout } = options;
  // A task that asks for cores or devices means to keep them busy.
  const isShared = concurrency > 1 && cores === undefined && !gpus;
  return {
    ...(needsOf(options) ?? { memory: 0, gpus: 0 }),
    ...(isShared && { sharedAmong: concurrency, timeout }),
    isPaced: rate !== undefined,
  };
}
