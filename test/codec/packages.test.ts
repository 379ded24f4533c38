// Small packages that keep state as popular ones do. Each value must give what a direct call gives.
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { project, writeFiles } from "../helpers/folders";

const PACKAGES = {
  "numbered/index.js": `const ids = new WeakMap(); let last = 0;
    const idOf = (key) => { if (!ids.has(key)) ids.set(key, ++last); return ids.get(key); };
    exports.Marks = class Marks {
      marked = new Set();
      mark(key) { this.marked.add(idOf(key)); return this; }
    };`,
  // As axios does, and others.
  "hiding/index.js": `const $internals = Symbol("internals"), NOT_SET = {}, state = new WeakMap();
    const { kName } = require("./symbols");
    class Client {
      constructor() { this[$internals] = { calls: 2 }; this[kName] = "a"; }
      show() { return this[kName] + this[$internals].calls; }
    }
    class Cell {
      value = NOT_SET;
      isSet() { return this.value !== NOT_SET; }
    }
    class Safe { open() { return state.get(this).content; } }
    const safe = (content) => { const made = new Safe(); state.set(made, { content }); return made; };
    module.exports = { Client, Cell, Safe, safe };`,
  "hiding/symbols.js": `module.exports = { kName: Symbol("name") };`,
  // As pdf-lib does.
  "pooled/index.js": `var pool = new Map();
    exports.Name = class Name {
      constructor(text) { this.text = text; }
      static of(text) { if (!pool.has(text)) pool.set(text, new Name(text)); return pool.get(text); }
    };`,
  // As jszip does.
  "promising/index.js": `function Entry(data) { this.data = data; }
    Entry.prototype = { read() { return this.data.then((text) => text + "!"); } };
    exports.entry = (text) => new Entry(Promise.resolve(text).then((each) => each).then((each) => each));
    exports.never = () => new Entry(new Promise(() => {}));`,
  // As yup does.
  "arrows/index.js": `exports.runs = 0;
    exports.Schema = class Schema {
      constructor(least) { this.least = least; this.with(() => { this.tests = [(n = exports.runs++) => n >= this.least, async (n) => n > this.least, ({ length = 1 }) => length < this.least]; }); }
      with(change) { change(); }
      check(n) { return Promise.all(this.tests.map((each) => each(n))); }
    };`,
  "counting/index.js": `exports.counter = () => { let _inner = 0; return { next: () => ++_inner }; };
    exports.many = (length) => Array.from({ length }, (_, at) => () => at);`,
};

const PRELUDE = `const { app, shutdown } = require("tslab-flow");
  const { Set: Table } = require("immutable"), { Marks } = require("numbered"), { Client, Cell, safe } = require("hiding");
  const { Name } = require("pooled"), { entry, never } = require("promising"), arrows = require("arrows");
  const { counter, many } = require("counting");
  const list = (length, make) => Array.from({ length }, (_, at) => make(at));
  const failure = (future) => future.then(() => "no failure", (error) => error.message);`;

const newProject = () =>
  project(
    Object.fromEntries(Object.entries(PACKAGES).map(([name, text]) => [`node_modules/${name}`, text])),
    ["immutable"],
  );

/** What the body of an async function returns in a process of its own, and the warnings. */
async function run(body, cwd = newProject()) {
  writeFiles(cwd, {
    "main.js": `${PRELUDE}\n(async () => { ${body} })().then((value) => console.log(JSON.stringify(value ?? null))).finally(shutdown);`,
  });
  const env = { ...process.env, TSLAB_FLOW_HOME: cwd };
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ["main.js"], { cwd, env });
  return { value: JSON.parse(stdout), warnings: stderr.match(/tslab-flow warning.*/g) ?? [] };
}

const tableOf = (keys) => `((keys) => ({ keys, table: Table(keys.toReversed()) }))(${keys})`;
const FOUND = `v.keys.filter((key) => v.table.has(key)).length`;

/** How each is made, what is then asked of it as `v`, and the answer. */
const VALUES = {
  "a table that hashes objects by identity": [tableOf(`list(40, (at) => ({ at }))`), FOUND, 40],
  "a long one": [tableOf(`list(9000, (at) => ({ at }))`), FOUND, 9000],
  "one of symbols": [tableOf(`list(20, (at) => Symbol(at))`), FOUND, 20],
  "members under a package's symbols": [`new Client()`, `v.show()`, "a2"],
  "a package's sentinel": [
    `[new Cell(), list(9000, () => new Cell())]`,
    `v.flat().some((each) => each.isSet())`,
    false,
  ],
  "state in a package's WeakMap": [`safe([1])`, `v.open()`, [1]],
  "the same in a long list": [`list(9000, safe)`, `v[8999].open()`, 8999],
  "interned values": [
    `[new Map([[Name.of("a"), 1]]), list(9000, (at) => Name.of("n" + at))]`,
    `[v[0].get(Name.of("a")), v[1][7] === Name.of("n7")]`,
    [1, true],
  ],
  "a package's promise": [`entry("a")`, `v.read()`, "a!"],
  "a package's arrows that use `this`": [
    `new arrows.Schema(3)`,
    `v.check(3).then((all) => [...all, arrows.runs])`,
    [true, false, true, 0],
  ],
};

describe("a value that depends on its package's state", () => {
  test.each(Object.entries(VALUES))("is copied whole: %s", async (_, [make, ask, answer]) => {
    const define = `const make = () => ${make}, ask = (v) => ${ask}, made = app(make, { cache: true })();`;
    const folder = newProject();
    const first = await run(
      `${define} const value = make();
      return [await ask(make()), await app(ask)(value), await app(() => ask(value))(), await ask(await made), await app(ask)(made),
        await app(ask, { executor: "inline" })(value)];`,
      folder,
    );
    expect(first).toEqual({ value: Array(6).fill(answer), warnings: [] });
    const second = await run(`${define} return [await ask(await made), made.origin];`, folder);
    expect(second.value).toEqual([answer, "cache"]);
  });

  test("is refused if it holds ids that the other side hands out too", async () => {
    const { value } = await run(`const key = { a: 1 }, marks = new Marks().mark(key);
      return failure(app((m, k) => m.mark(k))(marks, key));`);
    expect(value).toMatch(/args\[1\] is a value to which numbered has given a number.*\n.*resource/);
  });

  test("keeps the hash of a constant, and is refused if that has another here by then", async () => {
    const { value } = await run(`const RED = Object.freeze({}), BLUE = Object.freeze({});
      const tableWith = (key) => Table([...list(20, () => ({})), key]), first = tableWith(RED);
      const red = (await app(() => tableWith(RED))()).has(RED), blue = app(() => tableWith(BLUE))();
      const second = Table([...list(200, () => ({})), BLUE]);
      return [red, await failure(blue)];`);
    expect(value).toEqual([
      true,
      expect.stringMatching(/depends on `weakMap` in .*immutable.*\nPass or return plain data/),
    ]);
  });

  test("is refused as a result if its promise does not settle", async () => {
    const { value } = await run(`return failure(app(() => never())());`);
    expect(value).toMatch(/result\.data is a pending promise of a package.*\nLet the package finish/);
  });
});

test("a change inside a package's value goes by the user's name for it, and an argument's is no fault", async () => {
  const { value } = await run(`const ids = counter();
    await app((given) => given.next())(counter());
    return failure(app(() => ids.next())());`);
  expect(value).toContain("changes `ids`, which it captured");
});

test("many functions of a package bring a warning, and too many are refused", async () => {
  const { value, warnings } = await run(`const last = app((all) => all.at(-1)());
    return [await last(many(1000)), await failure(last(many(20_001)))];`);
  expect(value).toEqual([999, expect.stringMatching(/limit of 20,000 functions.*\n.*resource/)]);
  expect(warnings).toEqual([expect.stringContaining("copies 1,000 functions of packages")]);
});

test("a response that holds its connection is refused with a hint at its content", async () => {
  const { value } = await run(
    `return failure(app((given) => given)({ data: 1, request: new (require("net").Socket)() }));`,
  );
  expect(value).toContain("send `.data` in place of the whole response");
});
