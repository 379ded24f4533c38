// Objects that fill in some of their fields as they are read.
import { fieldsWithout, hasAll, type KeyAdapter } from "./adapter";

export const arquero: KeyAdapter = (value) =>
  hasAll(value, ["_index", "_partitions", "_nrows", "_mask"])
    ? fieldsWithout(value, /^_(index|partitions)$/)
    : undefined;

export const luxon: KeyAdapter = (value) => {
  if (Object.hasOwn(value, "isLuxonDateTime")) return fieldsWithout(value, /^(weekData|localWeekData)$/);
  return hasAll(value, ["weekdaysCache", "fastNumbersCached"]) ? fieldsWithout(value, /Cached?$/) : undefined;
};
