import { types } from "node:util";
import { remember } from "../../support/memo";

type Strong = Map<unknown, unknown> | Set<unknown>;

const sideTables = new WeakMap<Strong, WeakMap<object, unknown>>();

export const hasSideTable = (table: object): boolean => sideTables.has(table as Strong);

/**
 * Where to put the entries that copies have in a package's `Map` or `Set`. It answers for them when it is
 * asked, but does not list or keep them, so that it does not grow with each task.
 */
export function sideTableOf(table: Strong): WeakMap<object, unknown> {
  return remember(sideTables, table, () => {
    const entries = new WeakMap<object, unknown>();
    const { has, get, delete: remove, clear } = table as Map<unknown, unknown>;
    const methods = {
      has: (key: object) => has.call(table, key) || entries.has(key),
      delete: (key: object) => [remove.call(table, key), entries.delete(key)].includes(true),
      ...(types.isMap(table) && {
        get: (key: object) =>
          entries.has(key) && !has.call(table, key) ? entries.get(key) : get.call(table, key),
      }),
      clear() {
        for (const name of Object.keys(methods)) Reflect.deleteProperty(table, name);
        sideTables.delete(table);
        clear.call(table);
      },
    };
    for (const [name, value] of Object.entries(methods))
      Reflect.defineProperty(table, name, { value, configurable: true, writable: true });
    return entries;
  });
}
