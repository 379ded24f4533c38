import { types } from "node:util";
import { sizeOfCollection } from "../../capture";
import { DataFile } from "../../io";
import { ownValue } from "../../support/text";
import { ENCODING } from "../encoding";
import { isLongText } from "../text";

/** These rules choose a value's form, and so its digest: they are part of the store's format. */
const LEAST_WEIGHT = 8192;
const MOST_DEPTH = 4;
const CHARACTERS_IN_VALUE = 32;
/** Shorter lists are not weighed, so that small values pay nothing. */
export const FEWEST_ITEMS = 8;
/** An object with more keys is a table, whose values are alike. With no more, it is a record. */
export const MOST_RECORD_KEYS = 64;
/** However its records nest, weighing looks at no more values than this. */
const MOST_LOOKS = 200;

/** The first item of an array or a `Set`, or the first value of a `Map`. */
export function firstOf(collection: object): unknown {
  if (Array.isArray(collection)) return ownValue(collection, 0);
  return (types.isMap(collection) ? Map : Set).prototype.values.call(collection).next().value;
}

/** Whether a value is sure to be an outside reference. */
function staysOutside(value: unknown): boolean {
  if (typeof value !== "object" || value === null)
    return typeof value === "function" || typeof value === "symbol" || isLongText(value);
  return (
    types.isProxy(value) ||
    ArrayBuffer.isView(value) ||
    ENCODING in value ||
    value instanceof DataFile ||
    types.isPromise(value) ||
    types.isAnyArrayBuffer(value) ||
    types.isNativeError(value)
  );
}

function weigh(value: unknown, depth: number, looks: { left: number }): number {
  if (depth === MOST_DEPTH || looks.left-- <= 0 || staysOutside(value)) return 1;
  if (typeof value === "string") return 1 + Math.floor(value.length / CHARACTERS_IN_VALUE);
  if (typeof value !== "object" || value === null) return 1;
  const inner = (item: unknown): number => weigh(item, depth + 1, looks);
  if (Array.isArray(value) || types.isSet(value)) return 1 + sizeOfCollection(value) * inner(firstOf(value));
  if (types.isMap(value)) return 1 + sizeOfCollection(value) * (1 + inner(firstOf(value)));
  const keys = Object.keys(value);
  if (keys.length > MOST_RECORD_KEYS) return 1 + keys.length * (1 + inner(ownValue(value, keys[0])));
  return keys.reduce((sum, key) => sum + inner(ownValue(value, key)), 1);
}

/** Whether a collection is worth a bulk, judging by its first item or value. */
export function isHeavy(length: number, first: unknown, hasKeys = false): boolean {
  if (length < FEWEST_ITEMS || staysOutside(first)) return false;
  return length * (Number(hasKeys) + weigh(first, 0, { left: MOST_LOOKS })) >= LEAST_WEIGHT;
}
