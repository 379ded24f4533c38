// Values of real packages, and a cell's own private classes, as arguments, captures, results and cached results.
import { beforeAll, describe, expect, test } from "vitest";
import { project } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";

const PACKAGES = [
  "nodejs-polars",
  "apache-arrow",
  "ml-matrix",
  "ml-random-forest",
  "zod",
  "lodash",
  "@types/lodash",
];
const PRELUDE = `import pl from "nodejs-polars"; import { tableFromArrays } from "apache-arrow"; import { Matrix } from "ml-matrix";
  import { RandomForestClassifier } from "ml-random-forest"; import _ from "lodash"; import * as fs from "fs";
  const { z } = require("zod");
  const first = 1;
  class Account { #id = first; #cents: number; constructor(cents: number) { if (!(cents > 0)) throw new Error("no"); this.#cents = cents; }
    #euros() { return this.#cents / 100; } show() { return this.#euros() + " " + (this.#id > 0); } }
  class Savings extends Account { #rate: Map<string, number>; constructor(o: { cents: number }) { super(o.cents); this.#rate = new Map([["a", 2]]); }
    show() { return super.show() + " " + this.#rate.get("a"); } }`;

/** How each is made, and what is then asked of it as `v`. */
const VALUES = {
  "a polars frame": [
    `pl.DataFrame({ a: [1, 2, 3], b: ["x", "y", "x"], d: [new Date(0), new Date(5), null] })`,
    `[v.groupBy("b").agg(pl.col("a").sum()).sort("b").toRecords(), v.d.toArray(), pl.DataFrame.isDataFrame(v)]`,
  ],
  "a polars series": [`pl.Series("s", [1.5, null])`, `[v.name, v.toArray(), v[0]]`],
  "a lazy polars frame": [
    `pl.DataFrame({ a: [1, 2] }).lazy().filter(pl.col("a").gt(1))`,
    `v.collectSync().toRecords()`,
  ],
  "the rows of an Arrow table": [
    `tableFromArrays({ n: Float64Array.of(1, 2), s: ["a", "b"] }).toArray()`,
    `[v.map((row) => row.n + row.s), v[1].toJSON()]`,
  ],
  "a matrix": [`new Matrix([[1, 2], [3, 4]])`, `[v.mmul(v).to2DArray(), v instanceof Matrix]`],
  "a trained forest": [
    `((m) => (m.train([[0, 0], [0, 1], [5, 5], [6, 5], [1, 0], [5, 6]], [0, 0, 1, 1, 0, 1]), m))(new RandomForestClassifier({ seed: 3, nEstimators: 5, noOOB: true } as any))`,
    `v.predict([[0, 0], [6, 6]])`,
  ],
  "a cell's class with private members": [
    `[new Savings({ cents: 250 }), new Account(5)]`,
    `[v.map((each) => each.show()), v[0] instanceof Savings]`,
  ],
  "a zod schema": [
    `z.object({ id: z.coerce.number().int(), mail: z.email().describe("address"), tags: z.array(z.string()).default([]) })`,
    `[v.parse({ id: "3", mail: "a@example.org" }), v.safeParse({ id: 1.5 }).error.issues, v.shape.mail.description, z.toJSONSchema(v), v.safeParse(1).error instanceof z.ZodError]`,
  ],
  "a curried function": [
    `_.curry((a: number, b: number, c: number) => [a, b, c])(1)`,
    `[v(2)(3), v(_, 3)(2)]`,
  ],
  "a lodash chain": [`_([3, 1, 2]).map((n) => n * 2)`, `v.sortBy().value()`],
  "the facts of a file": [`fs.statSync("/")`, `[v.isDirectory(), v.mtime instanceof Date]`],
};

describe("with real packages", () => {
  const kernels = [];
  beforeAll(async () => {
    const folder = project({}, PACKAGES);
    for (const kernel of await Promise.all([Kernel.start(folder), Kernel.start(folder)]))
      kernels.push(kernel);
    await Promise.all(kernels.map((kernel) => kernel.run(`import { app } from "tslab-flow";`, PRELUDE)));
  });

  test.each(Object.entries(VALUES))("%s gives what a direct call does", async (_, [make, ask]) => {
    const define = `const make = (): any => ${make}; const ask = (v: any) => ${ask}; const made = app(make, { cache: true })();`;
    const first = await kernels[0].run(`${define} const value = make();
      console.log(JSON.stringify([ask(make()), await app(ask, { cache: true })(value), await app(() => ask(value))(), ask(await made), await app(ask)(made)]));`);
    const [direct, ...others] = JSON.parse(first.stdout);
    expect(others).toEqual([direct, direct, direct, direct]);
    expect(first.stderr.replace(/.*Math\.random.*\n/, "")).toBe("");
    const second = await kernels[1].run(
      `${define} console.log(JSON.stringify([await app(ask)(made), ask(await made), made.origin]));`,
    );
    expect(JSON.parse(second.stdout)).toEqual([direct, direct, "cache"]);
  });
});

test("a cell with a top-level `await (…)` may declare a value of a package's type", async () => {
  const kernel = await Kernel.start(
    project({
      "node_modules/shapes/package.json": `{ "name": "shapes", "types": "index.d.ts" }`,
      "node_modules/shapes/index.js": "exports.square = (side) => ({ side });",
      "node_modules/shapes/index.d.ts":
        "export interface Square { side: number } export function square(side: number): Square;",
    }),
  );
  await kernel.run(`import { app } from "tslab-flow";`);
  const { stdout } = await kernel.run(`import { square } from "shapes"; const make = () => square(2);
    console.log(await (async (made) => made.side)(make()));`);
  expect(stdout).toBe("2\n");
});
