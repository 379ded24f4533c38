// An entry that follows from its key need not travel, or count in a cache key, as long as the key is as it was then.
import { types } from "node:util";
import type { Place } from "../capture/holdings";
import { isObject } from "../capture/routes";
import { purposeOfTable } from "../capture/tables";
import { likenessOf } from "./likeness";

/** Between two snapshots, so that a loop in the package is not slowed. Other entries travel. */
const MOST_NOTED = 100;

/** For each table that is watched, what its keys were like when they got their entries. */
const notes = new WeakMap<object, WeakMap<object, string | undefined> | undefined>();
let left = MOST_NOTED;

export function watchMemo(table: object, place: Place): void {
  left = MOST_NOTED;
  if (notes.has(table)) return;
  notes.set(table, undefined);
  const { file, name } = place;
  // A strong map may itself be copied, and its properties with it.
  const isMap = types.isWeakMap(table) && !Object.hasOwn(table, "set");
  if (!isMap || !place.is("filled") || purposeOfTable(file, name, "primitive") !== "memo") return;
  const then = new WeakMap<object, string | undefined>();
  const { set } = table as Map<unknown, unknown>;
  const noting = (key: unknown, value: unknown): unknown => {
    if (isObject(key) && left-- > 0) then.set(key, likenessOf(key));
    else then.delete(key as object);
    return set.call(table, key, value);
  };
  if (Reflect.defineProperty(table, "set", { value: noting, configurable: true, writable: true }))
    notes.set(table, then);
}

/** Whether a key has changed since it got its entry. Nothing if that is not known. */
export function hasChangedSince(table: object, key: unknown): boolean | undefined {
  const then = notes.get(table)?.get(key as object);
  return then === undefined ? undefined : then !== likenessOf(key as object);
}

/** For an entry that has travelled, of whose key nothing is known. */
export function setWeak(table: WeakMap<object, unknown>, key: object, value: unknown): void {
  table.set(key, value);
  notes.get(table)?.delete(key);
}
