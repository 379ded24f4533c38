import { describe, expect, test } from "vitest";
import { project } from "../helpers/folders";
import { runScript } from "../helpers/processes";

/** Each defines `f`. A worker's result must equal that of a direct call. */
const SHAPES = {
  "mutual recursion": `const even = (n) => n === 0 || odd(n - 1); function odd(n) { return n !== 0 && even(n - 1); } const f = () => [even(10), odd(10)];`,
  "a variable that helpers share": `let seed = 1; const next = () => (seed = (seed * 7) % 101); const peek = () => ({ seed }); const f = () => (seed = 5, next(), next(), peek());`,
  "two counters from one factory": `const make = () => { let n = 0; return { up: () => ++n, get: () => n }; }; const a = make(), b = make(); const f = () => (a.up(), a.up(), b.up(), [a.get(), b.get()]);`,
  "a function that was wrapped after it was declared": `let calls = 0; function fib(n) { return n < 2 ? n : fib(n - 1) + fib(n - 2); } const plain = fib; fib = (n) => (calls++, plain(n)); const f = () => [fib(6), calls];`,
  "inheritance with super and statics": `class A { static count = 1; static { A.count++; } hi() { return "a"; } } class B extends A { static #secret = 1; static bump() { return ++B.#secret; } #own = 3; hi() { return super.hi() + this.#own + A.count; } } A.count = 7; B.bump(); const f = () => [new B().hi(), B.bump(), B.name];`,
  "a mixin": `const Loud = (Base) => class extends Base { say() { return super.say().toUpperCase(); } }; class C extends Loud(class { say() { return "x"; } }) {} const f = () => new C().say();`,
  "a patched prototype": `class P { a() { return 1; } } P.prototype.a = () => 2; P.prototype.b = function () { return this.a() + 1; }; const f = () => new P().b();`,
  "constructor functions": `function Base() {} Base.prototype.who = function () { return this.name; }; function Kid(name) { this.name = name; } Kid.prototype = Object.create(Base.prototype); Kid.prototype.constructor = Kid; const kid = new Kid("k"); const f = () => [kid.who(), new Kid("j") instanceof Base];`,
  "arrow fields": `class Scale { k = 3; apply = (x) => x * this.k; } const s = new Scale(); const f = () => [1, 2].map(s.apply);`,
  "methods, generators and accessors": `const o = { n: 2, *twice() { yield this.n; yield this.n; }, async later() { return this.n; }, get half() { return this.n / 2; }, [Symbol.iterator]() { return this.twice(); } }; const f = async () => [[...o], await o.later(), o.half];`,
  "bound functions and built-ins": `const max = Math.max, add = ((a, b) => a + b).bind(null, 1), { join } = path, has = Object.prototype.hasOwnProperty; const f = () => [max(1, 2), add(2), join("a", "b"), has.call({ a: 1 }, "a")];`,
  promisify: `const wait = util.promisify((x, done) => done(null, x + 1)), stat = util.promisify(fs.stat); const f = async () => [await wait(1), (await stat(".")).isDirectory()];`,
  "properties of a function": `const memo = (x) => (memo.seen[x] ??= x * 2); memo.seen = { 1: "kept" }; const f = () => [memo(1), memo(2)];`,
  "default and rest parameters": `const k = 4; const f = (a = k, { b = k + 1 } = {}, ...rest) => [a, b, rest];`,
  "a global of the user's": `globalThis.rate = 3; const f = () => [rate * 2, typeof missing];`,
  "a function hung on a built-in": `Math.triple = (x) => x * 3; const { triple } = Math; const f = () => triple(2);`,
  "loop variables": `const fs2 = []; for (let i = 0; i < 3; i++) fs2.push(() => i); for (var j = 0; j < 3; j++) { var last = j; fs2.push(() => last); } const f = () => fs2.map((g) => g());`,
  "names that shadow globals": `const process = { pid: "mine" }, Map = 5; const f = () => [process.pid, Map];`,
  "a returned closure": `const k = 2; const f = () => { const m = 3; return [(x) => x * k * m]; }; const check = ([g]) => g(7);`,
  "a package, an ES package and local modules": `const f = async () => [cjs.twice(2), new cjs.Thing().n, half(8), local(1), (await import("esm-only")).half(2), (await import("./local.mjs")).local(2)];`,
  "an instance of a package's class": `const thing = new cjs.Thing(), shape = new Shape(); const f = () => [thing, shape, thing instanceof cjs.Thing && shape instanceof Shape]; const check = ([a, b, c]) => [a instanceof cjs.Thing, b instanceof Shape, c];`,
  "a function's own length": `const curry = (fn, ...got) => got.length >= fn.length ? fn(...got) : (x) => curry(fn, ...got, x); const sum = Object.defineProperty((...all) => all[0] + all[1], "length", { value: 2 }); const f = () => curry(sum)(1)(2);`,
  "a module as a value": `const counter = await import("./counter.mjs"); const use = ((m) => () => { const before = m.n; m.bump(); return m.n - before; })(counter); const f = () => use();`,
  "the environment": `process.env.SET_LATE = "yes"; const f = () => process.env.SET_LATE;`,
};

const FILES = {
  "node_modules/cjs/package.json": '{ "name": "cjs", "version": "1.0.0" }',
  "node_modules/cjs/index.js":
    "const secret = new WeakMap(); exports.twice = (x) => (secret, x * 2); exports.Thing = class Thing { n = 1; };",
  "node_modules/esm-only/package.json":
    '{ "name": "esm-only", "version": "1.0.0", "type": "module", "exports": "./index.js" }',
  "node_modules/esm-only/index.js":
    "const secret = new WeakMap(); export const half = (x) => (secret, x / 2); export class Shape { sides() { return secret; } }",
  "counter.mjs": "export let n = 0; export const bump = () => n++;",
  "local.mjs": "const offset = 10; export const local = (x) => x + offset;",
};

const PRELUDES = {
  "script.mjs": `import { app } from "tslab-flow"; import path from "node:path"; import * as util from "node:util"; import fs from "fs";
    import cjs from "cjs"; import { half, Shape } from "esm-only"; import { local } from "./local.mjs";`,
  "script.cjs": `const { app } = require("tslab-flow"), path = require("path"), util = require("util"), fs = require("node:fs");
    const cjs = require("cjs"), { half, Shape } = require("esm-only"), { local } = require("./local.mjs");`,
};

describe.each(Object.keys(PRELUDES))("in %s, a worker sees what a direct call sees", (name) => {
  const blocks = Object.entries(SHAPES).map(
    ([title, source]) => `await (async () => { ${source}
      const see = typeof check === "function" ? check : (value) => value;
      const shipped = await app(f, { scratch: true })().then(see, (error) => String(error));
      console.log(JSON.stringify([${JSON.stringify(title)}, shipped, see(await f())]));
    })();`,
  );
  let outcome;
  test.each(Object.keys(SHAPES))("%s", async (title) => {
    outcome ??= runScript(`${PRELUDES[name]} (async () => { ${blocks.join("\n")} })();`, {
      name,
      folder: project(FILES),
    });
    const { stdout, stderr } = await outcome;
    const line = stdout.split("\n").find((row) => row.startsWith(`["${title}"`));
    expect(line, stderr).toBeDefined();
    const [, shipped, direct] = JSON.parse(line);
    expect(shipped).toEqual(direct);
  });
});

test("import.meta, and a package that awaits at its top level, work in an app", async () => {
  const folder = project({
    "node_modules/slow/package.json":
      '{ "name": "slow", "version": "1.0.0", "type": "module", "exports": "./index.js" }',
    "node_modules/slow/index.js": "const n = await Promise.resolve(4); export const get = () => n;",
  });
  const source = `import { app } from "tslab-flow"; import { get } from "slow";
    console.log(await app(() => get() + " " + (import.meta.url.endsWith("script.mjs")))());`;
  expect((await runScript(source, { folder })).stdout).toBe("4 true\n");
});

test("an argument that is also captured is the same object", async () => {
  const source = `import { app } from "tslab-flow"; const nodes = [{}, {}, {}]; console.log(await app((n) => nodes.indexOf(n))(nodes[2]));`;
  expect((await runScript(source)).stdout).toBe("2\n");
});

test("a constant whose line has not run throws, as in a direct call, and `eval` is refused", async () => {
  const source = `import { app } from "tslab-flow";
    const [early, rate] = [app(() => late)().catch(String), 2];
    const late = 1;
    console.log(await early);
    console.log(await app(() => eval("typeof rate"))().catch(String));`;
  expect((await runScript(source)).stdout).toMatch(/^ReferenceError.*late.*\nSerializationError.*eval/);
});

test("the `this` around an arrow function is refused, with a remedy", async () => {
  const source = `import { app } from "tslab-flow";
    const o = { k: 2, run() { return app((x) => x * this.k)(1); } };
    console.log(await o.run().catch((error) => error.message));`;
  expect((await runScript(source)).stdout).toMatch(
    /the `this` of the code around an arrow function.*\nCopy what it needs/,
  );
});
