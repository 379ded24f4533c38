// What "Run outdated cells" runs, and what the cells then show.
import { beforeAll, expect, test } from "vitest";
import { project, writeFiles } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";
import { Page } from "../../helpers/page";

let page;

beforeAll(async () => {
  const modules = { "tally.ts": "let n = 0; export const count = () => ++n;" };
  page = new Page(
    await Kernel.start(
      project(modules, ["arquero", "big.js", "decimal.js", "nodejs-polars", "seedrandom", "zod"]),
    ),
  );
});

const edit = (cell, from, to) => Object.assign(cell, { text: cell.text.replace(from, to) });
const whys = async () => (await page.marks()).map(({ why }) => why.replace(/Cell \d+/g, "Cell"));

/** The positions of the cells that the button runs. It must leave no marks. */
async function click() {
  const ran = await page.runOutdated();
  expect(await whys()).toEqual([]);
  return ran.map((cell) => page.cells.indexOf(cell));
}

const shown = (at = -1) => page.cells.at(at).last.stdout.trim();

test.each([
  [
    "an array",
    "const prices = [100, 200];",
    "for (const i in prices) prices[i] *= 2;",
    "prices",
    "[ 300, 600 ]",
  ],
  ["a number", "let total = 10;", "total += 2;", "total", "13"],
  ["a filter", "let data = [1, 2, 3, 4];", "data = data.filter((x) => x <= 2);", "data", "[ 1, 2, 3 ]"],
  [
    "a generator",
    "const it = (function* () { for (let i = 0; ; i++) yield i; })();",
    "for (let n = 0; n < 2; n++) it.next();",
    "it.next().value",
    "3",
  ],
  [
    "a package's generator",
    'const rng = require("seedrandom")("a"), first = require("seedrandom")("a");',
    "for (let n = 0; n < 2; n++) rng();",
    "(first(), first(), first(), first() === rng())",
    "true",
  ],
  [
    "a local module",
    'import { count } from "./tally";',
    "for (let n = 0; n < 2; n++) count();",
    "count()",
    "4",
  ],
  [
    "a resource",
    'import { resource } from "tslab-flow"; const log = resource(() => [] as number[]);',
    "(await log).push(2);",
    "await log",
    "[ 3 ]",
  ],
  [
    "one of 300,000 rows",
    "const rows = Array.from({ length: 3e5 }, (_, i) => ({ i, tags: [1] }));",
    "rows[234567].tags[0] *= 2;",
    "rows[234567].tags[0]",
    "3",
  ],
  ["a variable", 'process.env.WORD = "a";', 'process.env.WORD += "2";', "process.env.WORD", "a3"],
  [
    "a global",
    "(globalThis as any).sum = 1;",
    "(globalThis as any).sum += 2;",
    "(globalThis as any).sum",
    "4",
  ],
])("an edited change of %s is made once", async (_, make, change, show, expected) => {
  const [, changer] = await page.open(make, change, show);
  expect(await whys()).toEqual([]);
  await page.run(edit(changer, /\b2\b(?!.*\b2\b)/, "3"));
  expect([await click(), shown()]).toEqual([[0, 1, 2], expected]);
});

test("what a deleted cell did is undone", async () => {
  const [, push] = await page.open("const scores = [3, 1, 2];", "scores.push(100);", "Math.max(...scores)");
  page.remove(push);
  expect(await whys()).toContain("`scores` had been changed by a cell that has been deleted");
  expect([await click(), shown()]).toEqual([[0, 1], "3"]);
});

test("a name and a type go with their cell", async () => {
  const [maker] = await page.open("const gone = 1; interface Gone {}", "gone", "let x: Gone;");
  page.remove(maker);
  expect(await whys()).toEqual([
    "`gone` came from a cell that has been deleted",
    "`Gone` came from a cell that has been deleted",
  ]);
  const [failed] = await page.runOutdated();
  expect(failed.last.stderr).toContain("Cannot find name 'gone'");
});

test("a cell follows what an app that it makes and calls has captured", async () => {
  const [, base] = await page.open(
    'import { app } from "tslab-flow";',
    "const base = 1;",
    "await app((x: number) => x + base)(1)",
  );
  await page.run(edit(base, "1", "5"));
  expect([await click(), shown()]).toEqual([[2], "6"]);
});

test("a name that is used again marks nothing, and a reader gets the version above it", async () => {
  const [, , print] = await page.open(
    "const n = 20; let result;",
    "result = n * 2;",
    "result",
    "result = n * 100;",
    "result",
  );
  expect(await whys()).toEqual([]);
  await page.run(print);
  expect([await click(), shown(2), shown()]).toEqual([[1, 2, 3], "40", "2000"]);
});

test("a copy that is run and deleted leaves nothing to do", async () => {
  const [first] = await page.open("const list = [1], k = 2;", "list.length + k");
  const copy = page.add(first.text, 1);
  await page.marks();
  await page.run(copy);
  page.remove(copy);
  expect([await whys(), await click()]).toEqual([[], []]);
});

test("a cell that gives the same as before spares the others", async () => {
  const [first] = await page.open(
    "const k = 4;",
    "const half = k >> 1;",
    "const sums = [half];",
    "sums.push(half)",
  );
  expect([await (edit(first, "4", "5"), click()), shown()]).toEqual([[0, 1], "2"]);
});

test("an alias that is made a copy is no longer one", async () => {
  const [, alias] = await page.open("let xs = [1];", "let ys = xs;", "ys.push(2);", "xs", "xs = ys = [];");
  edit(alias, "= xs", "= [...xs]");
  await click();
  expect(shown(3)).toBe("[ 1 ]");
});

test("an instance is made again with its class", async () => {
  const [first] = await page.open("class Shape {}", "const shape = new Shape();", "shape instanceof Shape");
  await page.run(first);
  expect(await whys()).toEqual(["`shape` holds objects that Cell has replaced"]);
  await page.run(page.cells[2]);
  expect([await click(), shown()]).toEqual([[1, 2], "true"]);
});

test("a type error is tried again once its cause has changed, and not before", async () => {
  const [first] = await page.open("const limit = 1;", "limit.length");
  expect([page.cells[1].last.status, await whys()]).toEqual(["error", []]);
  await page.run(edit(first, "1", '"abc"'));
  expect([await click(), shown()]).toEqual([[1], "3"]);
});

test("a cell that failed is run again for those that need its names", async () => {
  writeFiles(page.kernel.folder, { "flaky.txt": "1" });
  const [maker] = await page.open(
    'const read = JSON.parse(require("fs").readFileSync("flaky.txt", "utf8"));',
    "read",
  );
  writeFiles(page.kernel.folder, { "flaky.txt": "{" });
  await page.run(maker);
  expect(await whys()).toEqual([
    "it failed before it gave `read`, which Cell uses",
    "it uses `read` from Cell, which failed",
  ]);
  writeFiles(page.kernel.folder, { "flaky.txt": "2" });
  expect([await click(), shown()]).toEqual([[0, 1], "2"]);
});

test("cells that draw lots and change each other's values come to an end", async () => {
  const [, , first] = await page.open(
    "const xs = [Math.random()];",
    "const ys = [Math.random()];",
    "ys.push(xs[0]);",
    "xs.push(ys[0]);",
    "[xs.length, ys.length, xs[0] === ys[1], xs[1] === ys[0]]",
  );
  await page.run(first);
  await click();
  expect(shown()).toBe("[ 2, 2, true, true ]");
});

test("reading packages' values again marks nothing", async () => {
  const cells = await page.open(
    'import * as aq from "arquero"; import pl from "nodejs-polars"; import { z } from "zod"; import Big from "big.js";',
    "const table = aq.table({ x: [2, 1] }), frame = pl.DataFrame({ x: [1, 2] }), schema = z.object({ x: z.number() }), big = Big(2);",
    'table.orderby("x").objects().length + frame.sort("x").height + schema.parse({ x: 1 }).x + big.plus(1).toNumber()',
  );
  await page.run(cells[2]);
  expect([shown(), await whys()]).toEqual(["8", []]);
});

test("a setting holds from its cell down, and one that cannot be taken back asks for a restart", async () => {
  const third = "new Decimal(1).div(3).toString()";
  const [, first, reader, second] = await page.open(
    'import Decimal from "decimal.js";',
    "Decimal.set({ precision: 2 }); void 0",
    third,
    "Decimal.set({ precision: 4 }); void 0",
    third,
  );
  expect(await whys()).toEqual([]);
  await page.run(reader);
  expect([await click(), shown(2), shown()]).toEqual([[1, 2, 3], "0.33", "0.3333"]);
  [first, second].forEach((cell) => page.remove(cell));
  expect(await page.runOutdated()).toBe(
    "the setting `Decimal.set` cannot be taken back while the kernel runs",
  );
});

test("cells that the user has not got to are left alone, and one that was skipped is not", async () => {
  const fresh = new Page(await Kernel.start());
  const cells = ["1", "2", "3", "4"].map((text) => fresh.add(text));
  await fresh.marks();
  for (const cell of [cells[0], cells[2]]) await fresh.run(cell);
  expect(await fresh.marks()).toEqual([{ cell: cells[1], why: "it has not been run" }]);
});

test("what native code holds is taken to change when it is used, apart from a polars frame", async () => {
  const page = new Page(await Kernel.start(project({}, ["@napi-rs/canvas", "nodejs-polars"])));
  const [, paint, look, , first] = await page.open(
    `import { createCanvas } from "@napi-rs/canvas"; const canvas = createCanvas(2, 2), pen = canvas.getContext("2d");`,
    "pen.fillRect(0, 0, 2, 2);",
    "canvas.data()[15]",
    `import pl from "nodejs-polars"; const frame = pl.DataFrame({ a: [1, 2] });`,
    "frame.height",
    "frame.width",
  );
  expect([await page.marks(), look.last.stdout]).toEqual([[], "255\n"]);
  paint.text = "pen.fillRect(0, 0, 1, 1);";
  await page.runOutdated();
  first.text = "frame.head(1).height";
  expect([await page.runOutdated(), look.last.stdout]).toEqual([[first], "0\n"]);
});
