import { sizeOfCollection } from "../../capture";
import { ownValue } from "../../support/text";
import type { Visit } from "../encode/visit";
import { Group, readProperties } from "./groups";
import { FEWEST_ITEMS, firstOf, isHeavy, MOST_RECORD_KEYS } from "./weight";

/** The content of a dense array, a `Set` or a `Map`, if it is to be a bulk. None is in an error, where each value may have to be described. */
export function collectionOf(visit: Visit, kind: "array" | "set" | "map"): Group | undefined {
  const value = visit.value as object;
  const length = sizeOfCollection(value);
  if (length < FEWEST_ITEMS || visit.isLenient || !isHeavy(length, firstOf(value), kind === "map"))
    return undefined;
  const root = new Group(kind, false, undefined, [], value);
  root.add(value);
  return root;
}

/** The content of an object with these many keys, if it is to be a bulk. */
export function tableOf(visit: Visit, keys: (string | symbol)[]): Group | undefined {
  const value = visit.value as object;
  if (keys.length <= MOST_RECORD_KEYS || visit.isLenient || visit.hidden) return undefined;
  // Symbols come last.
  if (typeof keys.at(-1) === "symbol" || !isHeavy(keys.length, ownValue(value, keys[0]), true))
    return undefined;
  const isFrozen = !Object.isExtensible(value);
  const values: unknown[] = [];
  if (!readProperties(value, keys as string[], isFrozen, values)) return undefined;
  const root = new Group("object", isFrozen, undefined, [], value);
  root.add(value, keys as string[], values);
  return root;
}
