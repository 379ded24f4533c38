import v8 from "node:v8";
import { collectGarbage } from "../../support/gc";
import { formatBytes, formatCount } from "../../views/format";

/** Bytes of heap that each takes at the peak of a round trip through a cached app, as measured, with the original. */
export const COST = { object: 650, field: 85 };
/** The same inside a bulk, whose own bytes are not on the heap. A `reference` leads out of it. */
export const BULK_COST = {
  ...{ number: 24, value: 48, string: 64, reference: 120, group: 600 },
  ...{ record: 180, array: 220, date: 320, object: 400, map: 600, set: 500 },
};
/** Below the 2^24 entries at which a `Map` gives up. */
export const MOST_MEMBERS = 16e6;
/** Below the length at which a growing array ends the process. */
export const MOST_IN_COLUMN = 1e8;
/** Of the heap's limit, the part for new objects holds none of this for long. */
const USABLE = 0.85;
const MOST_COST = MOST_MEMBERS * COST.object;

/** A text with any character past Latin-1 takes two bytes for each. */
export const costOfText = (text: string): number =>
  text.length * (text.length > 100 && /[^\0-\xff]/.test(text) ? 8 : 4);

/** The same for `count` strings that travel as bytes, joined into `run`. */
export const costOfRun = (run: string, count: number): number =>
  count * BULK_COST.string + run.length * (/[^\0-\xff]/.test(run) ? 5 : 2.5);

const heapLimit = (): number => v8.getHeapStatistics().heap_size_limit;

/** What a value may cost before the heap need be looked at. */
export const FIRST_BUDGET = heapLimit() / 16;

function liveBytes(): number {
  collectGarbage();
  return v8.getHeapStatistics().used_heap_size;
}

/** What a large value may cost in all. Running out of heap would end the process, so it is refused before. */
export function fullBudget(): number {
  const limit = heapLimit();
  const isCrowded = v8.getHeapStatistics().used_heap_size > limit / 4;
  // The first quarter is taken to be the value itself, and what has been spent on it.
  return Math.min(MOST_COST, USABLE * limit - (isCrowded ? Math.max(0, liveBytes() - limit / 4) : 0));
}

export function describeBudget(budget: number): string {
  const count = (cost: number, most: number): string =>
    formatCount(Number(Math.min(most, Math.max(budget, FIRST_BUDGET) / cost).toPrecision(2)));
  return `what is free of this ${formatBytes(heapLimit())} heap has room for about ${count(BULK_COST.record + 3 * BULK_COST.value, MOST_MEMBERS)} small objects in a list, ${count(COST.object + 3 * COST.field, MOST_MEMBERS)} in a tree, or ${count(BULK_COST.number, MOST_IN_COLUMN)} numbers`;
}
