import fs from "node:fs";
import path from "node:path";
import { outdated } from "tslab-flow";
import { beforeAll, expect, test } from "vitest";
import { project, writeFiles } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";

let kernel;
let stories = 0;

beforeAll(async () => {
  kernel = await Kernel.start(project({}, ["dayjs", "lodash", "@types/lodash"]));
  await kernel.run(`import { app, bashApp, configure, file, outdated, setup, sh } from "tslab-flow"; import * as fs from "fs"; import dayjs from "dayjs";
import _, { merge } from "lodash";
configure({ display: "none" });`);
});

/** Runs steps such as `"a: code"`, `"a"` for the same code again, or files to write. Gives the outdated ones of those cells. */
async function after(steps, hasIds = true) {
  const [story, names, texts] = [++stories, new Map(), {}];
  for (const step of steps) {
    if (typeof step !== "string") writeFiles(kernel.folder, step);
    else {
      const name = step[0];
      const { reply, status, stderr, tracebackText } = await kernel.attempt(
        (texts[name] = step.slice(3) || texts[name]),
        hasIds ? story + name : undefined,
      );
      expect(status, stderr + tracebackText).toBe("ok");
      names.set(`Cell ${reply.execution_count}`, name);
    }
  }
  const named = (text) => text.replace(/Cell \d+/g, (label) => names.get(label));
  return (await kernel.value("outdated()"))
    .filter(({ cell }) => names.has(cell))
    .map(({ cell, why }) => named(`${cell}: ${why}`));
}

const LARGE = "Array.from({ length: 100_000 }, (_, i) => ({ i }))";

/** When b has run again after c, below it, changed what a made. */
const goBack = (name) => [
  `a: b needs \`${name}\` as this cell leaves it`,
  `b: \`${name}\` had been changed by c, which is further down`,
  `c: running a again undoes what this cell did to \`${name}\``,
];

test.each([
  [
    "a value",
    ["a: const k = 1", "b: const y = k * 2", "c: y + 1", "d: 5", "a: const k = 2"],
    ["b: `k`, a, changed", "c: it uses `y` from b, which is outdated"],
  ],
  [
    "a helper's helper",
    [
      "a: const inner = () => 1",
      "b: const outer = app(() => inner())",
      "c: await outer()",
      "a: const inner = () => 2",
    ],
    ["c: helper `inner`, a, changed"],
  ],
  [
    "a method",
    [
      "a: class M { get() { return 1; } }",
      "b: const m = new M()",
      "c: m.get()",
      "a: class M { get() { return 2; } }",
    ],
    ["b: helper `M`, a, changed", "c: it uses `m` from b, which is outdated"],
  ],
  [
    "a definition in another cell",
    ["a: const z = 1", "b: z", "c: const z = 2", "b"],
    [
      "a: b needs `z` as this cell leaves it",
      "b: `z` came from c, which is further down",
      "c: running a again undoes what this cell did to `z`",
    ],
  ],
  [
    "a variable of a helper's own cell",
    ["a: const n6 = 1, f6 = () => n6", "b: f6()", "a: const n6 = 2, f6 = () => n6"],
    ["b: `n6`, a, changed"],
  ],
  [
    "a const enum",
    [
      "a: const enum Size { S = 1 }",
      "b: Size.S",
      "c: const small = () => Size.S",
      "a: const enum Size { S = 2 }",
    ],
    ["b: `Size`, a, changed", "c: `Size`, a, changed"],
  ],
  ["an assignment", ["a: let s = 1", "c: s = 2", "b: s", "c: s = 3"], ["b: `s`, c, changed"]],
  [
    "a name that is gone",
    ["a: const gone = 1", "b: gone", "a: const other = 1"],
    ["b: `gone` is no longer defined by a"],
  ],
  [
    "an environment variable",
    ["a: process.env.STAGE = '1'", "b: process.env.STAGE", "a: process.env.STAGE = '2'"],
    ["b: `process.env.STAGE`, a, changed"],
  ],
  [
    "a setup",
    ["a: setup(() => dayjs.locale('en'))", "b: dayjs(0).year()", "a: setup(() => dayjs.locale('de'))"],
    ["b: the setup() of a has changed"],
  ],
  [
    "one number among many",
    [
      "a: const big = new Float64Array(1e6); big[1234] = 1;",
      "b: big[1234]",
      "a: const big = new Float64Array(1e6); big[1234] = 2;",
    ],
    ["b: `big`, a, changed"],
  ],
  [
    "a new draw",
    ["a: const noise = new Float64Array(1e6); noise[1234] = Math.random();", "b: noise[1234]", "a"],
    ["b: `noise`, a, changed"],
  ],
  [
    "a small value, in place",
    ["a: const o = { n: [1] }", "b: o.n.length", "c: o.n.push(2)", "b"],
    goBack("o"),
  ],
  [
    "a large one, through a helper",
    [
      `a: const rows = ${LARGE}, zero = (r: any) => { r.i = 0; };`,
      "b: rows[4321].i",
      "c: zero(rows.find((r) => r.i === 4321))",
      "b",
    ],
    goBack("rows"),
  ],
  [
    "large ones, by a package's function",
    [
      `a: const l1 = ${LARGE}, l3 = ${LARGE}, l4 = ${LARGE}, l5 = ${LARGE}, seen = new Map();`,
      "f: 0",
      "g: 0",
      "b: l1[4321].i",
      "c: l3[4321].i",
      "d: l4[4321].i",
      "e: l5[4321].i",
      "f: _.set(l1, '4321.i', 0)",
      "g: merge(l3[4321], { i: 0 }); _.forEach(l4, (r) => { if (r.i === 4321) r.i = 0; }); seen.set(l5, _.sumBy(l5, 'i'));",
    ],
    ["b: `l1` was changed by f", "c: `l3` was changed by g", "d: `l4` was changed by g"],
  ],
  [
    "a large one, through a part",
    [
      `a: const all = ${LARGE};`,
      "c: const some = all.slice(94321, 94323)",
      "d: 0",
      "b: all[94321].i",
      "d: for (const r of some) r.i++",
    ],
    ["b: `all` was changed by d"],
  ],
  [
    "a change that was lost",
    ["a: const xs = [1]", "b: xs.push(2)", "c: xs.length", "a"],
    ["b: `xs` has been made anew by a"],
  ],
  [
    "a change that must be made anew",
    ["a: const step = 1", "b: const sums = [0]", "c: sums.push(step)", "a: const step = 2"],
    ["b: c needs `sums` as this cell leaves it", "c: `step`, a, changed"],
  ],
  [
    "a file",
    [{ "a.txt": "1" }, "a: const text = fs.readFileSync('a.txt', 'utf8')", { "a.txt": "2" }],
    ["a: a.txt changed"],
  ],
  [
    "a task's file",
    [
      { "b.txt": "1" },
      "a: await app(() => fs.readFileSync('b.txt', 'utf8'))()",
      "b: await bashApp((f) => sh`cat ${f}`)(file('b.txt'))",
      { "b.txt": "2" },
    ],
    ["a: b.txt changed", "b: b.txt changed"],
  ],
  [
    "a module",
    [
      { "m.ts": "export * from './n';", "n.ts": "export const v = 1;" },
      "a: import { v } from './m'",
      "b: v",
      { "n.ts": "export const v = 2;" },
    ],
    ["a: n.ts changed", "b: it uses `v` from a, which is outdated"],
  ],
  [
    "a file that an outdated cell writes",
    [
      "a: const word = 'x'",
      "b: fs.writeFileSync('c.txt', word)",
      "c: fs.readFileSync('c.txt', 'utf8')",
      "a: const word = 'y'",
    ],
    ["b: `word`, a, changed", "c: it uses c.txt from b, which is outdated"],
  ],
])("marked after a change of %s", async (_, steps, expected) => {
  expect(await after(steps)).toEqual(expected);
});

test.each([
  [
    "the same again",
    [
      `a: const n1 = 1, f1 = (x: number) => x + n1, r1 = ${LARGE}, d1 = dayjs(0), a1 = app(f1);`,
      "b: await a1(r1.length + d1.year())",
      "a",
    ],
  ],
  [
    "other comments and types",
    ["a: const f2 = (x) => x", "b: f2(1)", "a: // Why.\nconst f2 = (x: number): number => /* so */ x;"],
  ],
  [
    "a change to a neighbour",
    [
      `a: const f3 = () => 1, other3 = 0;\nconst r3 = ${LARGE};\nconst g3 = () => 2;`,
      "b: f3() + r3.length",
      `a: const f3 = () => 1, other3 = 0;\nconst r3 = ${LARGE};\nconst g3 = () => 3; console.log(r3.length)`,
    ],
  ],
  ["a name that is used again", ["a: let r11 = 1", "b: r11", "c: r11 = 2", "d: r11", "e: const r11 = [3]"]],
  [
    "a file that is written again",
    [
      "a: fs.writeFileSync('d.txt', '1')",
      "b: fs.readFileSync('d.txt'); fs.readdirSync('.')",
      "c: fs.writeFileSync('d.txt', '2'); fs.writeFileSync('e.txt', '')",
    ],
  ],
  ["the same value by another way", ["a: const n4 = 4", "b: n4", "a: const n4 = 2 + 2"]],
  ["a change and its undoing", ["a: const n5 = 1", "b: n5", "a: const n5 = 2", "a: const n5 = 1"]],
  [
    "cells that fill one list",
    ["a: const l7: number[] = []", "b: l7.push(1)", "c: l7.push(2)", "d: l7.length"],
  ],
  ["a value that goes on from its reader", ["a: let v8 = 1", "b: const next8 = v8 + 1", "c: v8 = next8"]],
  [
    "work on copies",
    [
      `a: const r9 = ${LARGE}, d9 = dayjs(0);`,
      "b: r9.length + d9.year()",
      "c: const s9 = [...r9].sort((a, b) => b.i - a.i), e9 = d9.add(1, 'day'), t9 = r9.reduce((sum: any, r) => (sum[r.i % 2] = r.i, sum), {}); r9.map((r) => ({ ...r })).forEach((r) => r.i++)",
    ],
  ],
  [
    "a file that is written with the same content",
    [{ "same.txt": "1" }, "a: fs.readFileSync('same.txt')", { "same.txt": "1" }],
  ],
  [
    "a cell's own file",
    ["a: if (!fs.existsSync('own.txt')) fs.writeFileSync('own.txt', '1'); fs.readFileSync('own.txt')"],
  ],
  [
    "a restored cell",
    [
      `a: // @cache\nconst r10 = ${LARGE}, x10 = new Float64Array(1e6).fill(Math.random());`,
      "b: r10.length + x10[0]",
      "a",
    ],
  ],
])("nothing is marked after %s", async (_, steps) => {
  expect(await after(steps)).toEqual([]);
});

test("with no ids, a cell is known by its text or its names, and the order is one that works", async () => {
  const steps = [
    "a: const p = 1",
    "b: const q = 0",
    "c: console.log(p + q)",
    "b: const q = p",
    "a: const p = 2",
  ];
  expect(await after(steps, false)).toEqual(["b: `p`, a, changed", "c: `p`, a, changed"]);
});

test("following a cell runs none of its values' code, and reads no restored value", async () => {
  await kernel.run(
    "let touched = 0; const touchy = { get x() { return touched++; }, p: new Proxy({}, { ownKeys: () => (touched++, []) }) };",
    "void touchy",
  );
  expect(await kernel.value("(outdated(), touched)")).toBe(0);
  const cell = "// @cache\nconst asleep = new Float64Array(1e6).fill(3);";
  await kernel.run(cell, cell, "const wake = () => asleep[0]; void outdated();");
  const values = path.join(kernel.folder, ".tslab-flow/cache/values");
  for (const name of fs.readdirSync(values).filter((each) => /\.\d+$/.test(each))) {
    fs.chmodSync(path.join(values, name), 0o600);
    fs.writeFileSync(path.join(values, name), "damage", { flag: "r+" });
  }
  expect((await kernel.attempt("wake()")).tracebackText).toMatch(/`asleep`.*damaged on disk/s);
  expect([(await kernel.run(cell)).note, await kernel.value("wake()")]).toEqual([
    expect.stringMatching(/^Ran/),
    3,
  ]);
});

test("outside a notebook there are no cells", () => expect(outdated()).toEqual([]));
