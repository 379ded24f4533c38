import fs from "node:fs";
import { app, grid, replay } from "tslab-flow";
import { expect, test } from "vitest";
import { rejection, useFlow } from "../helpers/flow";

const context = useFlow();

test("a grid has every combination, with the last key fastest", () => {
  expect(grid({ a: [1, 2], b: new Set("xy") })).toEqual([
    { a: 1, b: "x" },
    { a: 1, b: "y" },
    { a: 2, b: "x" },
    { a: 2, b: "y" },
  ]);
  expect([grid({}), grid({ a: [], b: [1] })]).toEqual([[{}], []]);
  expect(() => grid({ a: "xy" })).toThrow('"a" is "xy". Give an array');
  expect(() => grid({ a: Array(1e4), b: Array(1e4) })).toThrow("100,000,000 combinations");
});

test("a future gives a copy of its arguments, with the values of futures", async () => {
  const [same, options] = [app((...all) => all[0]), { depth: [1] }];
  const future = same(options, same(2));
  options.depth.push(2);
  (await future.args())[0].depth.pop();
  await future;
  const late = Array.from({ length: 3000 }, (_, n) => same(n)).at(-1);
  await late;
  expect([await future.args(), await late.args()]).toEqual([[{ depth: [1] }, 2], [2999]]);
  const large = same(new Float64Array(1e6));
  await large;
  expect((await rejection(large.args())).message).toContain("up to 4 MB");
});

test("a task that has succeeded is replayed in the kernel, past the cache", async () => {
  const where = app((log) => (fs.appendFileSync(log, "x"), typeof globalThis.__vitest_worker__), {
    cache: true,
  });
  await where(context.at("log"));
  const hit = where(context.at("log"));
  expect([await hit, hit.origin, await replay(hit), fs.readFileSync(context.at("log"), "utf8")]).toEqual([
    "undefined",
    "cache",
    "object",
    "xx",
  ]);
});

test("a generator function is refused at once", () => {
  for (const fn of [function* () {}, async function* () {}])
    expect(() => app(fn)).toThrow(/generator function[^]*Return an array/);
});
