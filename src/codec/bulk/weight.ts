import { types } from "node:util";
import { DataFile } from "../../io";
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

export const ownValue = (holder: object, key: PropertyKey): unknown =>
  Object.getOwnPropertyDescriptor(holder, key)?.value;

export const sizeOfMap = (map: object): number => Reflect.get(Map.prototype, "size", map) as number;
export const sizeOfSet = (set: object): number => Reflect.get(Set.prototype, "size", set) as number;
export const firstOfMap = (map: object): unknown => Map.prototype.values.call(map).next().value;
export const firstOfSet = (set: object): unknown => Set.prototype.values.call(set).next().value;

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
  if (Array.isArray(value)) return 1 + value.length * inner(ownValue(value, 0));
  if (types.isMap(value)) return 1 + sizeOfMap(value) * (1 + inner(firstOfMap(value)));
  if (types.isSet(value)) return 1 + sizeOfSet(value) * inner(firstOfSet(value));
  const keys = Object.keys(value);
  if (keys.length > MOST_RECORD_KEYS) return 1 + keys.length * (1 + inner(ownValue(value, keys[0])));
  return keys.reduce((sum, key) => sum + inner(ownValue(value, key)), 1);
}

/** Whether a collection is worth a bulk, judging by its first item or value. */
export function isHeavy(length: number, first: unknown, hasKeys = false): boolean {
  if (length < FEWEST_ITEMS || staysOutside(first)) return false;
  return length * (Number(hasKeys) + weigh(first, 0, { left: MOST_LOOKS })) >= LEAST_WEIGHT;
}
