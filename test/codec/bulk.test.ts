import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { app } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { useFlow } from "../helpers/flow";

class Point {
  constructor(x) {
    this.x = x;
  }
}

const cell = fc.oneof(
  fc.double(),
  fc.integer(),
  fc.string({ unit: "binary", maxLength: 5 }),
  fc.constantFrom("\ud800", "", null, undefined, true, false, -0),
  fc.bigInt(),
  fc.date({ noInvalidDate: true }),
  fc.anything({
    maxDepth: 2,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withNullPrototype: true,
    withSparseArray: true,
  }),
  fc.integer().map((x) => new Point(x)),
);
const row = fc.oneof(
  cell,
  fc.record({ a: cell, b: cell }),
  fc.array(cell, { maxLength: 3 }),
  fc.dictionary(fc.constantFrom("a", "0", "__proto__"), cell),
);
/** Long, of a few kinds of row. Some rows are copies, and some the very same object. */
const table = fc
  .tuple(
    fc.array(row, { minLength: 1, maxLength: 4 }),
    fc.integer({ min: 1, max: 600 }),
    fc.integer({ min: 1, max: 5 }),
  )
  .map(([kinds, length, every]) =>
    Array.from({ length }, (_, i) => {
      const kind = kinds[i % kinds.length];
      return i % every === 1 || kind?.constructor !== Object ? kind : { ...kind };
    }),
  );
const collection = fc.oneof(
  table,
  table.map((rows) => new Set(rows)),
  table.map((rows) => new Map(rows.entries())),
  table.map((rows) => ({ rows, first: rows[0], again: [...rows] })),
);

/** Which places of a value hold the same object. */
function aliasesOf(value) {
  const [numbers, found, queue] = [new Map(), [], [value]];
  for (const each of queue) {
    if (typeof each !== "object" || each === null) continue;
    if (!numbers.has(each)) {
      numbers.set(each, numbers.size);
      queue.push(...(each instanceof Map || each instanceof Set ? each.values() : Object.values(each)));
    }
    found.push(numbers.get(each));
  }
  return found;
}

describe("long lists", () => {
  useFlow();
  const same = app((value) => value);

  test("come back equal, with the same objects shared", async () => {
    const property = fc.asyncProperty(collection, async (value) => {
      const back = await same(same(value));
      return isDeepStrictEqual(back, value) && isDeepStrictEqual(aliasesOf(back), aliasesOf(value));
    });
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  const rows = () => Array.from({ length: 20_000 }, (_, id) => ({ id, name: `row ${id}` }));

  test("keep the one row that is odd", async () => {
    const list = rows();
    Object.freeze(list[10]);
    Object.defineProperty(list[11], "hidden", { value: 1 });
    Object.defineProperty(list[12], "name", { get: () => "got", enumerable: true });
    list[13] = { name: "turned", id: 13 };
    list[14].list = list;
    list[15][Symbol.for("mark")] = 1;
    list[16].id = same(16);
    list.note = "kept";
    const back = await same(list);
    expect([
      Object.isFrozen(back[10]),
      Object.isFrozen(back[9]),
      back[11].hidden,
      Object.keys(back[13]),
    ]).toEqual([true, false, 1, ["name", "id"]]);
    expect([Object.getOwnPropertyDescriptor(back[12], "name").get(), back[14].list === back]).toEqual([
      "got",
      true,
    ]);
    expect([back[15][Symbol.for("mark")], back[16].id, back.note]).toEqual([1, 16, "kept"]);
  });

  test("name the row that cannot be copied", async () => {
    const list = rows();
    list[1234].name = new WeakRef(list);
    await expect(same(list)).rejects.toThrow("args[0][1234].name is a WeakRef");
  });

  test("have one key whether they were made here or by a task, and another after any change", async () => {
    const count = app((list) => list.length, { cache: true });
    const originOf = async (list) => {
      const future = count(list);
      return (await future, future.origin);
    };
    expect([await originOf(rows()), await originOf(app(rows)())]).toEqual(["ran", "cache"]);
    const changes = [
      (list) => (list[19_999].id = 0),
      (list) => (list[0].id = -0),
      (list) => (list[5].name += " "),
      (list) => (list[5].id = "5"),
    ];
    for (const change of changes) {
      const list = rows();
      change(list);
      expect(await originOf(list)).toBe("ran");
    }
  });
});
