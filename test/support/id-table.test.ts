import fc from "fast-check";
import { expect, test } from "vitest";
import { IdTable } from "../../dist/support/id-table.js";

test("a table by id holds what a Map would", () => {
  const id = fc.constantFrom(1, 2, 255, 256, 257, 511, 512, 70_000, 2 ** 40);
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.constantFrom("set", "delete"), id), { maxLength: 60 }), (changes) => {
      const [table, map] = [new IdTable(), new Map()];
      for (const [change, key] of changes) {
        for (const each of [table, map]) each[change](key, key);
        expect([table.size, table.get(key), table.get(256), table.values()]).toEqual([
          map.size,
          map.get(key),
          map.get(256),
          [...map.values()].sort((a, b) => a - b),
        ]);
      }
    }),
  );
});
