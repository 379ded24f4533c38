import fs from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { project } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";
import { cli } from "../../helpers/processes";

const IMPORTS = `import { app, bashApp, cache, configure, file, joinApp, maybe, output, resource, seq, setup, sh, share, workflow } from "tslab-flow";
import * as fs from "fs"; import * as tslab from "tslab";`;
const RESTORED = /^Restored from the cache; saved <?[\d.]+ m?s\.$/;
const marked = (code) => `// @cache\n${code}`;

describe("after a restart, a hit gives", () => {
  const EARLIER = `let factor = 2; const twice = (x: number) => x * factor; class Point { constructor(public x: number) {} }
const rows = Array.from({ length: 50_000 }, (_, i) => ({ i })), bytes = new Uint8Array(1e6);
const counter = () => { let n = 0; return { next: () => ++n, peek: () => n }; };`;
  /** A cell, an expression for afterwards, and its value. */
  const CASES = {
    "values and destructured names": [
      "const { a, b: [c, ...d] } = { a: 1n, b: [new Date(5), new Set([2]), -0] as any[] }; let unset; enum Kind { A, B } var old = 1;",
      "[String(a), +c, d[0].has(2), Object.is(d[1], -0), unset === undefined, Kind[1], old]",
      ["1", 5, true, true, true, "B", 1],
    ],
    "closures that share variables, with each other and with later cells": [
      "let total = 1; const bump = () => ++total; function read() { return total; } const one = counter(), two = counter(); one.next();",
      "[bump(), read(), total, one.next(), one.peek(), two.peek()]",
      [2, 2, 2, 2, 2, 0],
    ],
    "functions that see later definitions": [
      "const scaled = (x: number) => x * factor;",
      "[scaled(1), (factor = 5, scaled(1)), (factor = 2)]",
      [2, 5, 2],
    ],
    "classes, with their parents, statics and private fields": [
      "class Tagged extends Point { static made = 0; #tag = 't'; get tag() { return this.#tag + this.x; } static of(x: number) { Tagged.made++; return new Tagged(x); } }\nconst tagged = Tagged.of(4);",
      "[tagged.tag, tagged instanceof Point, Tagged.of(1) instanceof Tagged, Tagged.made, await app((t: Tagged) => t.tag)(tagged)]",
      ["t4", true, true, 2, "t4"],
    ],
    "the very objects of other cells": [
      "const picked = rows.filter(({ i }) => i % 20_000 === 0), all = { rows }, head = bytes.subarray(8, 16);",
      "[picked[1] === rows[20_000], all.rows === rows, (head[0] = 7, bytes[8]), (head[0] = 0)]",
      [true, true, 7, 0],
    ],
    "large values": ["const large = Array.from({ length: 60_000 }, (_, i) => ({ i, s: 'r' + i }));", "1", 1],
    "a part of one that had not been read yet": [
      "const last = large[59_999], size = large.length;",
      "[last === large[59_999], size]",
      [true, 60_000],
    ],
    "apps, with the keys that they had": [
      "const square = app((x: number) => twice(x) * x, { cache: true }), patient = maybe(square.with({ timeout: 60_000 }));\nconst down = joinApp((n: number): any => (n < 1 ? 'down' : down(n - 1))); await square(3);",
      "[await square(3), await patient(4), await down(2), await ((f) => f.then(() => f.origin))(square(3))]",
      [18, 32, "down", "cache"],
    ],
    "what restored functions go on to make": [
      "import { join } from 'path'; let made = 0; const adder = (by: number) => (made++, (x: number) => join('p', String(twice(x) + by + made))), count = () => made;",
      "[await app(adder(1))(3), count()]",
      ["p/8", 1],
    ],
    "finished futures, shares and resources": [
      "const point = app((x: number) => new Point(x))(3), copy = bashApp((to) => sh`echo hi > ${to}`)(output('hi.txt')), shared = share([1, 2]);\nconst model = resource(() => ({ w: factor }), { readonly: true }); await point; await copy;",
      "[(await point) instanceof Point, point.state, (await copy.outputs[0]).name, await app((p: Point, s: number[], m: any) => p.x + s[1] + m.w)(point, shared, model)]",
      [true, "done", "hi.txt", 7],
    ],
    "a cell that reads such a future": ["const next = (await point).x + (await model).w;", "next", 5],
    "imports and values of packages": [
      `import * as aq from "arquero"; import dayjs from "dayjs"; import { z } from "zod"; import _ from "lodash"; import { triple } from "./helper";
const table = aq.from([{ g: 1, v: 2 }, { g: 1, v: 3 }]).orderby('v'), day = dayjs("2020-01-31"), schema = z.object({ n: z.number() }), plus = _.curry((a: number, b: number) => triple(a) + b);`,
      "[table.groupby('g').rollup({ s: aq.op.sum('v') }).objects(), day.add(1, 'day').date(), schema.safeParse({ n: '' }).success, plus(1)(2), triple(2)]",
      [[{ g: 1, s: 5 }], 1, false, 5, 6],
    ],
    "a function that a package has made from text, and that a task has been given": [
      "const sorted = aq.from([{ v: 2 }, { v: 1 }]).orderby('v'); await app((given: any) => given.size)(sorted);",
      "sorted.objects()",
      [{ v: 1 }, { v: 2 }],
    ],
    "a cell that uses those": [
      "const sum = table.rollup({ s: aq.op.sum('v') }).get('s', 0) + schema.parse({ n: day.date() }).n + plus(0)(0), listed = table.objects();",
      "sum",
      36,
    ],
  };
  const SHOWING =
    marked(`console.log("first"); const handle = tslab.newDisplay(); handle.text("early"); console.error("warned");
await app(() => console.log("from a task"), { name: "talk" })(); handle.text("late");
function fail(): never { throw new Error("no"); }
({ last: true })`);
  const [first, second] = [{}, {}];
  let kernel;

  beforeAll(async () => {
    const folder = project({ "helper.ts": "export const triple = (x: number) => 3 * x;" }, [
      "arquero",
      "dayjs",
      "zod",
      "lodash",
    ]);
    for (const runs of [first, second]) {
      await kernel?.stop();
      kernel = await Kernel.start(folder);
      await kernel.run(IMPORTS, EARLIER);
      const cells = Object.entries(CASES).map(([name, [code]]) => [name, marked(code)]);
      // Comments, types and the form of the mark are not in the key.
      const showing =
        runs === first
          ? SHOWING
          : SHOWING.replace("// @cache", "/** @cache */\n// Why.\n").replace(": never", "");
      for (const [name, code] of [...cells, ["showing", showing]]) runs[name] = await kernel.run(code);
    }
  });

  test.each(Object.keys(CASES))("%s", async (name) => {
    expect([first[name].note, second[name].note]).toEqual([
      expect.stringMatching(/now stored\.$/),
      expect.stringMatching(RESTORED),
    ]);
    expect(await kernel.value(CASES[name][1])).toEqual(CASES[name][2]);
  });

  test("the same prints, displays, graph and last value, in their order", () => {
    const shown = ({ outputs }) =>
      outputs
        .slice(1)
        .map(({ text, data }) => text ?? data["text/plain"])
        .join("");
    expect(second.showing.note).toMatch(RESTORED);
    expect(shown(second.showing)).toMatch(
      /^first\nlatewarned\n1 task: 1 ran.*from a task\n\{ last: true \}\n$/s,
    );
    expect(shown(second.showing)).toBe(shown(first.showing));
    expect(second.showing.bundles("image/svg+xml")).toHaveLength(1);
  });

  test("types, and tracebacks in the lines as they are now", async () => {
    expect((await kernel.attempt("const wrong: string = tagged.x;")).stderr).toContain(
      "'number' is not assignable",
    );
    expect((await kernel.attempt("fail()")).tracebackText).toMatch(
      /at fail \(Cell \d+:6:25\)\n[^]*> 6 \| function fail\(\) \{/,
    );
  });
});

describe("in one kernel", () => {
  let kernel;
  const inFolder = (name) => path.join(kernel.folder, name);
  const noteOf = async (code) => (await kernel.attempt(marked(code))).note;

  beforeAll(async () => {
    const files = {
      "in.txt": "one",
      "task.txt": "one",
      "a.csv": "x\n1\n",
      "local.ts": "export const n = 1;",
    };
    kernel = await Kernel.start(project(files, ["dayjs", "nodejs-polars", "apache-arrow"]));
    await kernel.run(
      IMPORTS,
      `import * as net from "net"; import dayjs from "dayjs"; import { execSync } from "child_process";`,
    );
    await kernel.run(
      `let level = 1;`,
      `const inner = () => level;`,
      `const outer = () => inner(), socket = new net.Socket();
const many = Array.from({ length: 100_000 }, (_, i) => ({ i })), tick = (() => { let n = 0; return () => ++n; })();
const slow = app(() => new Promise((done) => setTimeout(done, 500))), elsewhere = tslab.newDisplay(); elsewhere.text("a");`,
    );
  });

  test("values count, and not their history; a miss says why", async () => {
    const cell = "const result = outer() + many[5].i + Number(process.env.EXTRA ?? 0);";
    expect(await noteOf(cell)).toBe("Ran, since it has no earlier result; now stored.");
    for (const [change, why] of [
      ["level = 2", /value `level`, Cell \d+, changed/],
      ["const inner = () => -level", /helper `inner`, Cell \d+, changed/],
      ["many[99_998].i = 0", /value `many`/],
      ["process.env.EXTRA = '1'", /process.env.EXTRA changed/],
    ]) {
      await kernel.run(change);
      expect(await noteOf(cell)).toMatch(why);
    }
    expect([await noteOf(`${cell} void 0`), await kernel.value("result")]).toEqual([
      expect.stringContaining("its code changed"),
      4,
    ]);
    await kernel.run(
      "level = 1; many[99_998].i = 99_998; delete process.env.EXTRA;",
      "const inner = () => level;",
    );
    expect([await noteOf(cell), await kernel.value("result")]).toEqual([expect.stringMatching(RESTORED), 6]);
  });

  test.each([
    [
      "read by the cell",
      "const text = fs.readFileSync('in.txt', 'utf8');",
      "in.txt",
      "two",
      "in.txt changed",
    ],
    [
      "read by a task",
      "const byTask = await app(() => fs.readFileSync('task.txt', 'utf8'))();",
      "task.txt",
      "two",
      "task.txt changed",
    ],
    [
      "read by a command",
      "const byCat = String(execSync('cat in.txt'));",
      "in.txt",
      "three",
      "in.txt changed",
    ],
    [
      "read by native code",
      "const height = require('nodejs-polars').readCSV(['a', 'csv'].join('.')).height;",
      "a.csv",
      "x\n1\n2\n",
      "a.csv changed",
    ],
    [
      "imported",
      "import { n } from './local'; const imported = n;",
      "local.ts",
      "export const n = 2;",
      "changed",
    ],
    ["written", "const w1 = fs.writeFileSync('out.txt', 'x');", "out.txt", "y", "output out.txt changed"],
    [
      "written by a command",
      "const w2 = execSync('echo x > by-command.txt');",
      "by-command.txt",
      undefined,
      "output by-command.txt is missing",
    ],
    [
      "written by native code",
      "const w3 = require('nodejs-polars').DataFrame({ x: [1] }).writeCSV(['b', 'csv'].join('.'));",
      "b.csv",
      undefined,
      "output b.csv is missing",
    ],
    [
      "written by a task",
      "const w4 = await app((to: any) => fs.writeFileSync(to.path, 'x'))(output('made.txt'));",
      "made.txt",
      undefined,
      "output made.txt is missing",
    ],
    [
      "written by a task unasked",
      "const w5 = await app(() => fs.writeFileSync('aside.txt', 'x'))();",
      "aside.txt",
      undefined,
      "output aside.txt is missing",
    ],
    [
      "written by a shell app",
      "const w6 = await bashApp(() => 'echo x > echoed.txt')();",
      "echoed.txt",
      undefined,
      "output echoed.txt is missing",
    ],
  ])("a file %s must be as it was", async (_, cell, name, content, why) => {
    await noteOf(cell);
    expect(await noteOf(cell)).toMatch(RESTORED);
    if (content === undefined) fs.rmSync(inFolder(name));
    else fs.writeFileSync(inFolder(name), content);
    expect(await noteOf(cell)).toContain(`${why}; now stored`);
  });

  test.each([
    ["throw new Error('no')", /it failed\./],
    ["many[77_777].i = -1;", /it changes `many`, which belongs to Cell 5\. Work on a copy/],
    ["level++;", /it changes `level`/],
    ["const ticked = tick();", /it changes `n`, which belongs to Cell 5/],
    ["elsewhere.text('b');", /it updates a display of another cell\. Move/],
    ["configure({ retries: 0 });", /it configures tslab-flow, with configure\(\)\. Move/],
    ["setup(() => {});", /with setup\(\)/],
    ["eval('level')", /it uses `eval`/],
    ["cache.stats().entries", /it uses `cache`/],
    ["process.env.MODE = 'x';", /it changes process\.env\.MODE\. Move/],
    ["(globalThis as any).flag = 1;", /it makes a setting, with `globalThis\.flag`/],
    [
      "(Array.prototype as any).second = function () { return this[1]; }; Object.defineProperty(Array.prototype, 'second', { enumerable: false });",
      /it makes a setting, with `Array\.prototype\.second`/,
    ],
    ["dayjs.extend((_, Day: any) => void (Day.prototype.one = 1));", /it makes a setting, with `D/],
    ["void slow();", /it leaves 1 task running\. Await/],
    ["let later = 0; setTimeout(() => later++, 2000);", /it leaves a timer running/],
    [
      "await app(() => { throw new Error('no'); }, { name: 'flaky' })().catch(() => 0);",
      /its task "flaky" did not succeed/,
    ],
    [
      "fs.writeFileSync('in.txt', fs.readFileSync('in.txt', 'utf8') + '!');",
      /it changes in\.txt, which it has read/,
    ],
    [
      "const held = { link: new net.Socket() };",
      /it declares `held\.link`, a Socket, which cannot be stored\. Move it/,
    ],
    ["const promised = Promise.resolve(1);", /it declares `promised`, a promise/],
    ["const lazy = slow.with({ lazy: true })();", /it declares `lazy`, a lazy future/],
    ["const plan = workflow(() => slow());", /it declares `plan`, a workflow/],
    ["const items = seq([1]).map((x) => x);", /it declares `items/],
    [
      "const open = socket.connecting;",
      /it uses `socket`, a Socket, which cannot be part of a key\. Make it inside this cell/,
    ],
  ])("`%s` is not stored, and one line says why", async (cell, why) => {
    const note = await noteOf(cell);
    expect(note).toMatch(/^Not stored: [^\n]*$/);
    expect(note).toMatch(why);
  });

  test("the mark may stand under a comment, and says so if it stands under code", async () => {
    const cell = "/* Why. */\n// And more.\n// @cache\nconst under = 1;";
    expect([(await kernel.run(cell)).note, (await kernel.run(cell)).note]).toEqual([
      expect.stringMatching(/now stored/),
      expect.stringMatching(RESTORED),
    ]);
    expect((await kernel.run("const above = 1;\n// @cache\nabove")).note).toMatch(/^Not stored.*to the top/);
  });

  test("a promise is in the key once it has settled, whatever its value reads like", async () => {
    await kernel.run("const answered = Promise.resolve('<pending>'), unanswered = new Promise(() => {});");
    expect(await noteOf("const answer = await answered;")).toMatch(/now stored/);
    expect(await noteOf("const answer = await answered;")).toMatch(RESTORED);
    expect(await noteOf("const kind = typeof unanswered;")).toMatch(/a promise that has not settled/);
  });

  test("a cell that changes the working folder is not stored", async () => {
    const note = await noteOf("process.chdir('..');");
    await kernel.run(`process.chdir(${JSON.stringify(kernel.folder)});`);
    expect(note).toMatch(/^Not stored: it changes the working folder/);
  });

  test("a cell that has only a default import is stored", async () => {
    await noteOf("import os from 'os';");
    expect(await noteOf("import os from 'os';")).toMatch(RESTORED);
    expect(await kernel.value("os.EOL")).toBe("\n");
  });

  test("the globals that a package leaves as it loads are no change by the cell", async () => {
    expect(await noteOf("import { tableFromArrays } from 'apache-arrow';")).toMatch(/now stored/);
  });

  test("a cell that is interrupted is not stored", async () => {
    const cell = marked("const waited = 1; console.log('begun'); while (!fs.existsSync('go'));");
    const execution = kernel.submit(cell);
    await expect.poll(() => execution.stdout).toBe("begun\n");
    kernel.interrupt();
    expect((await execution.done).note).toBe("Not stored: it was interrupted.");
    fs.writeFileSync(inFolder("go"), "");
    expect((await kernel.run(cell)).note).toMatch(/now stored/);
  });

  test("the settings of the cache hold for cells", async () => {
    const cell = "const drawn = Math.random();";
    expect(await noteOf(cell)).toMatch(/now stored\.$/);
    await kernel.run("cache.clear('cell drawn')");
    expect(await noteOf(cell)).toMatch(/^Ran/);
    await kernel.run("configure({ caching: false })");
    expect(await noteOf(cell)).toBe("Not stored: caching is off.");
  });
});

test("`tslab-flow run` restores cells, in a copy of the project too, from the first", async () => {
  const sources = [
    marked(IMPORTS),
    marked("const n = Number(fs.readFileSync('n.txt', 'utf8'));\nconsole.log('n is', n)"),
    "n + 1",
  ];
  const cells = sources.map((source) => ({
    cell_type: "code",
    metadata: {},
    source,
    outputs: [],
    execution_count: null,
  }));
  const files = {
    "n.ipynb": JSON.stringify({ cells, metadata: {}, nbformat: 4, nbformat_minor: 4 }),
    "n.txt": "4",
  };
  const [folder, copy] = [project(files), project(files)];
  expect((await cli(folder, ["run", "n.ipynb"])).stderr).toMatch(/now stored[^]*now stored/);
  fs.cpSync(path.join(folder, ".tslab-flow"), path.join(copy, ".tslab-flow"), { recursive: true });
  expect(await cli(copy, ["run", "n.ipynb"])).toMatchObject({
    code: 0,
    stdout: "n is 4\n5\n",
    stderr: expect.stringContaining("Restored from the cache"),
  });
});

test("a cell with a dot among its texts does not depend on its folder", async () => {
  const kernel = await Kernel.start(project({}, ["lodash"]));
  const cell = marked(`const parts = _.split("a.b", ".");`);
  await kernel.run(`import _ from "lodash";`, cell);
  fs.writeFileSync(path.join(kernel.folder, "other.txt"), "");
  expect((await kernel.run(cell)).note).toMatch(RESTORED);
});

test("a cell that uses a resource is stored only if that is `readonly`", async () => {
  const kernel = await Kernel.start(project({}, ["@duckdb/node-api"]));
  await kernel.run(
    `${IMPORTS} import { DuckDBInstance } from "@duckdb/node-api";
    const duck = resource(async () => (await DuckDBInstance.create()).connect());`,
  );
  for (const x of [1, 2]) {
    const { note } = await kernel.run(
      `await (await duck).run("create or replace table t as select ${x} x");`,
      marked(`const rows = (await (await duck).runAndReadAll("from t")).getRowObjects();`),
    );
    expect([await kernel.value("rows"), note]).toEqual([
      [{ x }],
      expect.stringMatching(/^Not stored.*readonly: true/),
    ]);
  }
});
