// Objects that fill in some of their fields as they are read.
import { type Essence, hasAll, without } from "./adapter";

export const arquero: Essence = (value) =>
  hasAll(value, ["_index", "_partitions", "_nrows", "_mask"])
    ? without(value, /^_(index|partitions)$/)
    : undefined;

export const luxon: Essence = (value) => {
  if (Object.hasOwn(value, "isLuxonDateTime")) return without(value, /^(weekData|localWeekData)$/);
  return hasAll(value, ["weekdaysCache", "fastNumbersCached"]) ? without(value, /Cached?$/) : undefined;
};
