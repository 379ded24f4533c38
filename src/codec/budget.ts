import v8 from "node:v8";
import vm from "node:vm";
import { formatBytes, formatCount } from "../model/format";

/** Bytes of heap that each takes at the peak of a round trip through a cached app, as measured, with the original. */
export const COST = { object: 650, field: 85 };
/** Of the heap's limit, the part for new objects holds none of this for long. */
const USABLE = 0.85;
/** Below the 2^24 entries at which a `Map` gives up. */
const MOST_COST = 16e6 * COST.object;

/** A longer text is weighed against the heap even where it stands alone. */
export const LONG_TEXT = 1e7;

/** A text with any character past Latin-1 takes two bytes for each. */
export const costOfText = (text: string): number =>
  text.length * (text.length > 100 && /[^\0-\xff]/.test(text) ? 8 : 4);

const heapLimit = (): number => v8.getHeapStatistics().heap_size_limit;

/** What a value may cost before the heap need be looked at. */
export const FIRST_BUDGET = heapLimit() / 16;

function liveBytes(): number {
  v8.setFlagsFromString("--expose-gc");
  (vm.runInNewContext("gc") as () => void)();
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
  const count = (cost: number): string =>
    formatCount(Number((Math.max(budget, FIRST_BUDGET) / cost).toPrecision(2)));
  return `what is free of this ${formatBytes(heapLimit())} heap has room for about ${count(COST.object + 3 * COST.field)} small objects, or ${count(COST.field)} numbers`;
}
