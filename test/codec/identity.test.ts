// Small packages that know plain values by identity, as popular ones do.
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { beforeAll, expect, test } from "vitest";
import { project } from "../helpers/folders";

const PACKAGES = {
  // As graphql and fp-ts do.
  sentinels: `const NONE = { tag: "none" }, BREAK = Object.freeze({}), LEVELS = [{ rank: 0 }, { rank: 1 }];
    const tag = (() => { const key = Symbol("tag"); return { put: () => ({ [key]: 7 }), get: (v) => v[key] }; })();
    module.exports = { NONE, BREAK, LEVELS, tag, defaults: { size: 1 }, isNone: (v) => v === NONE,
      inner: (() => { const END = { end: true }; return { make: () => [END], isEnd: (v) => v === END }; })() };`,
  // As valtio and reflect-metadata do.
  marking: `const raw = new WeakSet(), labels = new WeakMap(), members = new Set(), config = { notes: new Map() };
    let late;
    exports.mark = (v) => (raw.add(v), v);
    exports.isMarked = (v) => raw.has(v);
    exports.label = (v, text) => (labels.set(v, text), v);
    exports.labelOf = (v) => labels.get(v);
    exports.join = (v) => (members.add(v), v);
    exports.isMember = (v) => members.has(v);
    exports.count = () => members.size;
    exports.note = (v, note) => (config.notes.set(v, note), v);
    exports.noteOf = (v) => config.notes.get(v);
    exports.markLate = (v) => { if (!late) [late, exports.isBegun] = [null, true], late = new WeakSet(); return late.add(v), v; };
    exports.isLate = (v) => late?.has(v);
    exports.inner = (() => { const seen = new WeakSet(); return { see: (v) => (seen.add(v), v), saw: (v) => seen.has(v) }; })();
    exports.Owner = class Owner {
      static #owned = new WeakSet();
      static own(v) { Owner.#owned.add(v); return v; }
      static owns(v) { return Owner.#owned.has(v); }
    };`,
  doubtful: `const list = [], ids = new WeakMap(); let last = 0;
    exports.enrol = (v) => (list.push(v), v);
    exports.isEnrolled = (v) => list.includes(v);
    exports.idOf = (v) => { if (!ids.has(v)) ids.set(v, ++last); return ids.get(v); };`,
};

/** How each is made, what is then asked of it as `v`, and the answer. */
const VALUES = {
  "an exported sentinel": [`[s.NONE, { tag: "none" }]`, `v.map(s.isNone)`, [true, false]],
  "an empty one": [`({ stop: s.BREAK })`, `v.stop === s.BREAK`, true],
  "one in a closure": [`s.inner.make()`, `s.inner.isEnd(v[0])`, true],
  "one in a list of the package": [`s.LEVELS[1]`, `s.LEVELS.indexOf(v)`, 1],
  "one in long data": [`list(9000, (at) => (at % 2 ? s.NONE : { at }))`, `v.filter(s.isNone).length`, 4500],
  "a symbol in a closure": [`s.tag.put()`, `s.tag.get(v)`, 7],
  "a mark in a WeakSet": [`[m.mark({}), {}]`, `v.map(m.isMarked)`, [true, false]],
  "marks in long data": [
    `list(9000, (at) => (at % 3 ? { at } : m.mark({ at })))`,
    `v.filter(m.isMarked).length`,
    3000,
  ],
  "labels in a WeakMap": [`[m.label({}, "a"), m.label([], { b: 1 })]`, `v.map(m.labelOf)`, ["a", { b: 1 }]],
  "a member of a Set": [`[m.join({}), {}]`, `v.map(m.isMember)`, [true, false]],
  "a key of a nested Map": [`m.note({}, "n")`, `m.noteOf(v)`, "n"],
  "a mark in a closure": [`m.inner.see({})`, `m.inner.saw(v)`, true],
  "a mark in a private static field": [`m.Owner.own({})`, `m.Owner.owns(v)`, true],
};

const MAIN = `const { app, share, shutdown } = require("tslab-flow");
  const s = require("sentinels"), m = require("marking"), d = require("doubtful");
  const list = (length, make) => Array.from({ length }, (_, at) => make(at));
  const out = {};
  async function check(name, make, ask) {
    const value = make(), made = app(make, { cache: true })();
    out[name] = [ask(value), await app(ask)(value), await app(() => ask(value))(), ask(await made), await app(ask)(made),
      await app(ask)(share(value)), await app(ask, { executor: "inline" })(value), ...(await app(ask).map([value]))];
  }
  (async () => {
    ${Object.entries(VALUES)
      .map(([name, [make, ask]]) => `await check(${JSON.stringify(name)}, () => ${make}, (v) => ${ask});`)
      .join("\n")}
    const cached = app((v) => [s.isNone(v), m.isMarked(v)], { cache: true });
    out.keys = [await cached({ tag: "none" }), await cached(s.NONE), await cached(m.mark({ tag: "none" }))];
    const size = app((v) => s.isNone(v) || v.size, { cache: true });
    await size({ size: 1 });
    const again = size(s.defaults);
    out.data = [await again, again.origin, (s.defaults.size = 2, await size(s.defaults))];
    out.passed = (await app((v) => v)(s.BREAK)) === s.BREAK;
    const listed = d.enrol({ a: 1 }), key = {}, failure = (future) => future.catch(({ code }) => code);
    out.enrolled = [await app((v) => d.isEnrolled(v))(listed), await app((v) => d.isEnrolled(v))({ a: 1 })];
    out.numbered = [d.idOf(key), await failure(app((v) => d.idOf(v))(key))];
    out.late = await failure(app((v) => m.isLate(v))(m.markLate({})));
    out.socket = await failure(app((v) => !m.labelOf(v))(m.label({}, new (require("net").Socket)())));
    const count = app((v) => m.count());
    const member = m.join({});
    out.growth = (await count(member)) - (await count(member));
    console.log(JSON.stringify(out));
  })().finally(shutdown);`;

let out, printed;

beforeAll(async () => {
  const files = Object.entries(PACKAGES).map(([name, text]) => [`node_modules/${name}/index.js`, text]);
  const cwd = project({ ...Object.fromEntries(files), "main.js": MAIN });
  const env = { ...process.env, TSLAB_FLOW_HOME: cwd };
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ["main.js"], { cwd, env });
  out = JSON.parse(stdout);
  printed = stderr;
}, 120_000);

test.each(Object.entries(VALUES))("a package knows the copy of %s", (name, [, , answer]) => {
  expect(out[name]).toEqual(Array(8).fill(answer));
});

test("a key tells a sentinel and a marked object from their look-alikes", () => {
  expect(out.keys).toEqual([
    [false, false],
    [true, false],
    [false, true],
  ]);
});

test("so it does a package's plain data, and a change to that is seen", () => {
  expect(out.data).toEqual([1, "ran", 2]);
});

test("a sentinel comes back from an app that uses no package", () => expect(out.passed).toBe(true));

test("copies do not pile up in a worker's registry", () => expect(out.growth).toBe(0));

test("an object that a package lists is known too", () => expect(out.enrolled).toEqual([true, false]));

test("one that has an id, or an entry that cannot be copied or whose table is not there, is refused", () => {
  expect([out.numbered, out.socket]).toEqual([[1, "SerializationError"], "SerializationError"]);
  expect(out.late).toBeOneOf([true, "SerializationError"]);
});

test("none of that brings a warning", () => expect(printed).toBe(""));
