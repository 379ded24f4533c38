import fs from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { kernelCommand } from "../../../dist/cli/setup/install.js";
import { project, tempFolder, writeFiles } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";
import { cli } from "../../helpers/processes";

const ask = (kernel, type, marked) =>
  kernel.client.request(type, { code: marked.replace("§", ""), cursor_pos: [...marked].indexOf("§") }).done;
const offers = async (kernel, marked) => (await ask(kernel, "complete_request", marked)).matches;
const hint = async (kernel, marked) => (await ask(kernel, "inspect_request", marked)).data["text/plain"];
const printed = async (kernel, ...cells) => (await kernel.run(...cells)).stdout.trim();

describe("TypeScript cells", () => {
  let kernel;
  beforeAll(async () => {
    const root = project({
      "shared.ts": "export const shared = 1;",
      "notebooks/script.ts": "#!/usr/bin/env node\nexport const script = 1;",
      "notebooks/a.json": '{ "a": 1 }',
      "notebooks/u.ts":
        "export const k: number = 2, here = import.meta.dirname; export interface Row { n: number }",
      "notebooks/types.d.ts": "export interface OnlyType { t: 1 }",
      "notebooks/wrong.ts": "\nexport const n: number = 'a';",
      "notebooks/waits.ts": "import { k } from './u.js'; export const late = await Promise.resolve(k);",
      "notebooks/own.ts": `import { createRequire } from "node:module"; import path from "node:path";
        const require = createRequire(import.meta.url), __dirname = path.basename(import.meta.dirname);
        export const found = [require("./a.json").a, __dirname];`,
    });
    kernel = await Kernel.start(path.join(root, "notebooks"));
    await kernel.run('import { app, failed, maybe } from "tslab-flow";');
  });

  test.each([
    ["[3, 1].toSorted().findLast((x) => x < 9)", "3"],
    ["crypto.randomUUID().length + structuredClone([1])[0]", "37"],
    [
      'await using held = { async [Symbol.asyncDispose]() { console.log("gone"); } }; let unset; [unset]',
      "gone\n[ undefined ]",
    ],
    ['import data from "./a.json" with { type: "json" }; data.a', "1"],
    ['(await import("./a.json", { with: { type: "json" } })).default.a', "1"],
    [
      'import { here, k, Row } from "./u.ts"; import { OnlyType } from "./types"; [k, here === import.meta.dirname]',
      "[ 2, true ]",
    ],
    ['import { shared } from "../shared"; shared', "1"],
    ['import { late } from "./waits"; late', "2"],
    ['import { found } from "./own"; found', "[ 1, 'notebooks' ]"],
    ['import os = require("os"); typeof os.EOL', "string"],
    [
      "type R = { ok: true; v: number } | { ok: false; err: string }; ((r: R) => (r.ok ? String(r.v) : r.err))({ ok: true, v: 1 })",
      "1",
    ],
    [
      'const all = [await maybe(app(() => "a"))()]; all.filter((a) => !failed(a)).map((a) => a.toUpperCase())',
      "[ 'A' ]",
    ],
    ["let loose: number = null; const list = []; list.push(1); [1].find((x) => x).toFixed()", "1"],
    [
      "let bytes = new Uint8Array(1); bytes = ((b: Uint8Array) => b)(bytes); const whole: ArrayBuffer = Buffer.alloc(1).subarray().buffer; 1",
      "1",
    ],
    ["({}) || 1", "{}"],
    ["const older = (_: object, key: string) => console.log(key); class Old { @older field = 1 }", "field"],
    [
      "const newer = (_: unknown, { name }: ClassDecoratorContext) => console.log(name); @newer class New {}",
      "New",
    ],
    ['#!/usr/bin/env node\nimport { script } from "./script"; script', "1"],
    ["using none = null; export const beside = 1; beside", "1"],
    ["const \\u0061bc = 4; abc", "4"],
    ["export const open = 1; export default open; export function also() {} export class Too {} open", "1"],
    ["const exports = 1, require = 2, module = 3; ((exports: number) => exports + require + module)(4)", "9"],
    ["const seen = 4; eval('seen + 1')", "5"],
    [
      "'use strict'; const held = await 4; function own() {} eval('typeof held + typeof own')",
      "numberfunction",
    ],
    ["const named = () => {}, { other = class {} } = {}; [named.name, other.name]", "[ 'named', 'other' ]"],
    ["function self(this: unknown) { return this === globalThis; } self()", "true"],
    ["/** @jsx */\nconst React = { createElement: (tag: string) => tag }; <b />", "b"],
    ["Promise.resolve(1)", "Promise { 1 }"],
    ["console.log([Promise.resolve({ a: 1 })])", "[ Promise { { a: 1 } } ]"],
  ])("`%s` runs", async (code, expected) => {
    expect(await printed(kernel, code)).toBe(expected);
  });

  test.each([
    ["Object.groupBy", "Object.groupBy([1], () => 'a').a.length"],
    ["Set.prototype.union", "new Set([1]).union(new Set([1])).size"],
    ["Promise.withResolvers", "Object.keys(Promise.withResolvers<number>()).length - 2"],
    ["globalThis.Iterator", "[1].values().map((x) => x).toArray()[0]"],
    [
      "process.getBuiltinModule('node:sqlite')",
      "import { DatabaseSync } from 'node:sqlite'; new DatabaseSync(':memory:').prepare('select 1 x').get().x",
    ],
  ])("%s is known if this Node has it", async (probe, code) => {
    const { stdout, reply } = await kernel.attempt(code);
    expect([stdout, reply.ename]).toEqual((0, eval)(probe) ? ["1\n", undefined] : ["", "CompileError"]);
    expect(reply.evalue ?? "").not.toMatch(/compiler option/);
  });

  test.each([
    ['const n: number = "a"', /^1:7 - Type 'string' is not assignable to type 'number'/],
    ['import { n } from "./wrong";', /^wrong\.ts 2:14 - Type 'string'.*\n {2}2 \| export const n/],
    ["const text = `open", /^1:19 - Unterminated template literal\.\n[^-]*$/],
    ["if (1) {", /^1:9 - '}' expected/],
    ["k = 3", /Cannot assign to 'k'/],
    ["document.title", /Cannot find name 'document'\. It is of browsers/],
  ])("`%s` is refused", async (code, expected) => {
    expect((await kernel.attempt(code)).stderr).toMatch(expected);
  });

  test("a module of a cell may have JSX, and is new for all its users when it is run again", async () => {
    const view = (tag) =>
      `/** @jsx @module view */\nconst React = { createElement: (tag: string) => tag }; export const view = <${tag} />;`;
    expect(await printed(kernel, view("b"), 'import { view } from "./view";', view("i"), "view")).toBe("i");
  });

  test("a name has one value, in whichever cell it is used", async () => {
    expect(await printed(kernel, "let j = 1; const f = () => j", "j = 2", "[j, f(), await app(f)()]")).toBe(
      "[ 2, 2, 2 ]",
    );
    expect(await printed(kernel, "const j = 3", "[j, f(), await app(f)()]")).toBe("[ 3, 3, 3 ]");
    expect((await kernel.attempt("const early = () => j; early(); const j = 4;")).reply.evalue).toBe(
      "Cannot access 'j' before initialization",
    );
  });

  test("types carry over whole: values and types of one name, private members, literals and narrowing", async () => {
    await kernel.run(
      "const User = { make: () => new (class { private id = 1; size = 2 })() }, start = 0, tag = Symbol();",
      "type User<T = 1> = ReturnType<typeof User.make> | T; const either = (Math.random() < 2 ? { kind: 'a', a: 1 } : { kind: 'b' }) as { kind: 'a'; a: 1 } | { kind: 'b' };",
      "const user: User = User.make(); let at = start; at = 5; interface Tagged { [tag]: 1 }",
      "if (either.kind === 'a') [1].map(() => either.a); const User = 1;",
      "declare global { interface Array<T> { second(): T } } const still: User<2> = 2;",
    );
    expect((await kernel.attempt("const wrong: string = [User].second();")).stderr).toContain(
      "'number' is not assignable",
    );
  });

  test("earlier cells mean the latest type of a name", async () => {
    await kernel.run(
      "class Pen { private ink = 1 } enum Way { Up } interface Shape { a: number } const draw = (pen: Pen, way: Way) => way;",
      "const shapes: Shape[] = [], pens = [new Pen()];",
      "class Pen { private ink = 2 } enum Way { Up, Down } interface Shape { b: number }",
      "draw(new Pen(), Way.Down); shapes.push({ b: 1 }); pens.push(new Pen());",
      "declare global { interface Extra { a: number } type Twice = 1 }",
      "declare global { interface Extra { a: string } type Twice = 2 }",
    );
    expect((await kernel.attempt("shapes[0].a")).stderr).toContain("'a' does not exist on type 'Shape'");
  });

  test("Tab and Shift+Tab know all cells, also in unfinished code", async () => {
    await kernel.run(
      "/** How far. */\nconst distance = { km: 1 }, mode = (m: 'fast' | 'slow') => m; function walk(by: number) {}",
    );
    expect((await offers(kernel, "app(walk, { ca§"))[0]).toBe("cache");
    expect((await offers(kernel, "[1].map(() => { dista§"))[0]).toBe("distance");
    expect(await offers(kernel, "mode('fa§')")).toEqual(["fast"]);
    expect(await ask(kernel, "complete_request", "'🙂' + distance.k§")).toMatchObject({
      matches: ["km"],
      cursor_start: 15,
      cursor_end: 16,
    });
    expect(await offers(kernel, "/** @browser */\ndocument.titl§")).toEqual(["title"]);
    expect(await hint(kernel, "dist§ance")).toMatch(/^const distance: \{\s+km: number;\s+\}\n\nHow far\.$/);
    expect(await hint(kernel, "wa§lk(")).toBe("walk(by: number): void");
    expect(await hint(kernel, "walk(§")).toBe("walk(by: number): void");
  });
});

test("a tsconfig.json may extend what cells can do, and refuses nothing unless it cannot be read", async () => {
  const folder = project({
    "src/util.ts": "export const twice = (x) => x * FACTOR;",
    "src/globals.d.ts": "declare var FACTOR: number;",
    "notebooks/.keep": "",
  });
  const kernel = await Kernel.start(path.join(folder, "notebooks"));
  const code =
    'import { twice } from "@/util"; globalThis.FACTOR = 2; let node: HTMLElement = null; twice(2)';
  expect((await kernel.attempt(code)).stderr).toContain("Cannot find module '@/util'");
  const options =
    '"strict": true, "noUnusedLocals": true, "target": "ES5", "lib": ["es5", "dom"], "types": [], "paths": { "@/*": ["./src/*"] }';
  writeFiles(folder, {
    "tsconfig.json": `\uFEFF{\r\n// A comment.\r\n"compilerOptions": { ${options}, "experimentalDecorators": false, },\r\n}`,
  });
  expect(await printed(kernel, code)).toBe("4");
  writeFiles(folder, { "src/later.d.ts": "interface Later { a: 1 }" });
  await kernel.run("const later: Later = { a: 1 };");
  const standard =
    "const loud = (fn: () => string, { name }: ClassMethodDecoratorContext) => () => String(name) + fn(); class A { @loud m() { return '!'; } }";
  expect(await printed(kernel, standard, "[new A().m()].toSorted()")).toBe("[ 'm!' ]");
  writeFiles(folder, { "tsconfig.json": '{ "extends": "./absent.json" }' });
  expect(await kernel.attempt("1")).toMatchObject({
    stdout: "",
    stderr: expect.stringMatching(/tsconfig\.json.*absent\.json/),
    reply: { ename: "CompileError" },
  });
  writeFiles(folder, { "absent.json": '{ "compilerOptions": { "ofTomorrow": true, "target": "ES2099" } }' });
  expect(await kernel.run("1")).toMatchObject({
    stdout: "1\n",
    stderr: expect.stringMatching(/tsconfig\.json.*ofTomorrow/),
  });
});

test("JavaScript cells are checked only if they ask for it", async () => {
  const kernel = await Kernel.start(project(), { command: kernelCommand("jslab") });
  expect(await printed(kernel, 'let a = 1; a = "x"')).toBe("x");
  await kernel.run(
    "/** @typedef {{ n: number }} Row */\nconst rows = [{ n: 1 }]; let size = 1; const first = () => later();",
  );
  expect(
    (await kernel.attempt("// @ts-check\n/** @type {Row} */ const row = { n: '' }; size = 2; rows.m")).stderr,
  ).toMatch(/^2:34 - Type 'string' is not[^-]*2:58 - Property 'm'[^-]*$/);
  expect(await offers(kernel, "rows[0].§")).toEqual(["n"]);
  expect((await kernel.attempt("\n rows = []")).stderr).toMatch(/^2:2 - Cannot assign to 'rows'/);
  expect((await kernel.attempt("let b; let b;")).stderr).toMatch(
    /^1:12 - Identifier 'b' has already been declared/,
  );
  await kernel.run('import { app } from "tslab-flow"; const later = () => 5;');
  expect(await printed(kernel, "[first(), await app(first)()]")).toBe("[ 5, 5 ]");

  // The key of a function that calls itself must notice when its name is given to another.
  await kernel.run(
    "function down(n) { return n ? down(n - 1) : 0; } const task = app(down, { cache: true }); await task(2);",
  );
  expect(
    await printed(kernel, "const inner = down; down = (n) => inner(n) + 1;", "[inner(2), await task(2)]"),
  ).toBe("[ 2, 2 ]");
});

test("a notebook runs in a folder with no node_modules, and can import the library", async () => {
  const source =
    'import { app } from "tslab-flow"; import fs from "node:fs"; console.log(await app(() => fs.existsSync("n.ipynb"))())';
  const cells = [{ cell_type: "code", metadata: {}, source, outputs: [], execution_count: null }];
  const folder = tempFolder();
  fs.writeFileSync(
    path.join(folder, "n.ipynb"),
    JSON.stringify({ cells, metadata: {}, nbformat: 4, nbformat_minor: 4 }),
  );
  expect(await cli(folder, ["run", "n.ipynb"])).toMatchObject({ code: 0, stdout: "true\n" });
});

describe("cells are typed, with completion, by", () => {
  let kernel;
  beforeAll(async () => {
    kernel = await Kernel.start(project({}, ["zod", "ai", "nodejs-polars", "@observablehq/plot"]));
    await kernel.run(
      "type Known<T> = 0 extends 1 & T ? never : T; const known = <T>(value: T, check: Known<T>) => value;",
    );
  });

  test.each([
    [
      "zod",
      [
        'import { z } from "zod"; const Pet = z.object({ name: z.string(), age: z.number().optional() });',
        "type Pet = z.infer<typeof Pet>; const pet: Pet = Pet.parse({ name: 'Rex' });",
      ],
      ["pet.name", "Rex"],
      ["pet.§", "age"],
      "pet.name.toFixed()",
    ],
    [
      "the ai SDK",
      [
        `import { generateText, Output, tool } from "ai"; import { MockLanguageModelV3 } from "ai/test";
        const none = { total: 1, noCache: 1, cacheRead: 0, cacheWrite: 0, text: 1, reasoning: 0 };
        const model = new MockLanguageModelV3({ doGenerate: async () => ({ content: [{ type: "text", text: '{"name":"Tom"}' }],
          finishReason: { unified: "stop", raw: "stop" }, usage: { inputTokens: none, outputTokens: none }, warnings: [] }) });`,
        `const shout = tool({ inputSchema: Pet, execute: async ({ name }) => known(name, name).toUpperCase() });
        const answer = await generateText({ model, prompt: "A pet", tools: { shout }, output: Output.object({ schema: Pet }) });`,
      ],
      ["answer.output.name", "Tom"],
      ["answer.output.§", "age"],
      "answer.output.colour",
    ],
    [
      "polars",
      [
        'import pl from "nodejs-polars"; const frame = pl.DataFrame({ g: ["a", "a"], v: [1, 2] });',
        'const sums = frame.groupBy("g").agg(pl.col("v").sum());',
      ],
      ["sums.height", "1"],
      ["sums.withColumnR§", "withColumnRenamed"],
      "sums.heigth",
    ],
    [
      "Observable Plot",
      [
        'import * as Plot from "@observablehq/plot";',
        'const dots = Plot.dot([{ x: 1 }], { x: "x", r: 3 }), scale = Plot.scale({ x: { domain: [0, 2], range: [0, 8] } });',
      ],
      ["scale.type", "linear"],
      ["Plot.dot([], { strokeW§", "strokeWidth"],
      "Plot.dot([], { frameAnchor: 'nowhere' })",
    ],
  ])("%s", async (_, cells, [expression, value], [draft, offer], wrong) => {
    expect(await printed(kernel, ...cells, `known(${expression}, ${expression})`)).toBe(value);
    expect(await offers(kernel, draft)).toContain(offer);
    expect((await kernel.attempt(wrong)).reply.ename).toBe("CompileError");
  });
});
