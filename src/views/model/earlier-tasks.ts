import { plural } from "../format";
import { type Counts, describeCounts, sumOf, UNDER_WAY } from "./run-view";

export const EARLIER_MIME = "application/vnd.tslab-flow.earlier+json";

/** The format of `EarlierTasks`, which is saved in notebooks. */
export const EARLIER_VERSION = 1;

/** The tasks that were still under way when their cell was run again. */
export interface EarlierTasks {
  version: number;
  session?: string;
  cellId: string;
  counts: Counts;
  /** The first of those that are still under way. */
  calls: string[];
}

export function describeEarlier({ counts }: EarlierTasks, isOver = false): string {
  const tasks = plural(sumOf(counts), "task");
  const head =
    sumOf(counts, UNDER_WAY) > 0
      ? `${tasks} left from an earlier run of this cell`
      : `An earlier run of this cell had left ${tasks}`;
  return `${head}: ${describeCounts(counts, isOver)}`;
}

export function listEarlier({ counts, calls }: EarlierTasks): string {
  return calls.join(", ") + (calls.length > 0 && calls.length < sumOf(counts, UNDER_WAY) ? ", …" : "");
}
