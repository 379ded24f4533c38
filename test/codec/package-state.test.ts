// What packages know of a value in places that one look at their modules does not show.
import { beforeAll, describe, expect, test } from "vitest";
import { Kernel } from "../helpers/kernel";
import { runScript } from "../helpers/processes";
import { newProject } from "./stateful-packages";

/** How each is made, what is then asked of it as `v`, and the answer. */
const VALUES = {
  "a mark behind a bound function": [
    `[h.weak.mark({}), {}]`,
    `v.map((each) => h.weak.has(each))`,
    [true, false],
  ],
  "a bound argument": [`[h.end(), { end: true }]`, `v.map((each) => h.isEnd(each))`, [true, false]],
  "a mark behind a proxy": [`h.proxy.mark({})`, `h.proxy.has(v)`, true],
  "a mark in the value of a weak table": [`h.registry.mark({})`, `h.registry.has(v)`, true],
  "a mark in a table that has replaced another": [`(c.forget(), c.see({}))`, `c.saw(v)`, true],
  "a mark in a long list of tables": [`d.tune({})`, `d.isTuned(v)`, true],
  "an item of a long list": [`[d.cities()[2500], { id: 1, at: { x: 1 } }]`, `v.map(d.rankOf)`, [2500, -1]],
  "a part of such an item": [`d.cities()[2501].at`, `d.cities().findIndex(({ at }) => at === v)`, 2501],
  "an entry of a long map": [`d.named("n7")`, `v === d.named("n7")`, true],
  "items and look-alikes in long data": [
    `list(9000, (at) => (at % 2 ? d.LEVELS[1] : { rank: 1 }))`,
    `v.filter((each) => d.LEVELS.includes(each)).length`,
    4500,
  ],
  "thousands of items": [`d.cities().slice(500)`, `d.rankOf(v.at(-1))`, 2999],
  "thousands of items of a list that only a loop searches": [
    `d.towns().slice(500)`,
    `d.placeOf(v.at(-1))`,
    2999,
  ],
  "a key that has changed since its memo": [
    `((v) => (m.size(v), m.keys(v), Object.assign(v, { b: 2 })))({ a: 1 })`,
    `[m.size(v), m.keys(v)]`,
    [1, ["a"]],
  ],
};

/** The call that makes an object the current one, the question about it. */
const SLOTS = {
  "a variable": ["pick(v)", "isPicked(v)"],
  "a variable that is handed out": ["show(v)", "shown() === v"],
  "a variable that is one of several answers": ["choose(v)", "chosen() === v"],
  "a variable that is read through another": ["hold(v)", "isHeld(v)"],
  "an export": ["lead(v)", "leader === v"],
  "a new object in a variable": ["frame(v)", "isFramed(v)"],
  "a property": ["activate(v)", "isActive(v)"],
  "a new property": ["focus(v)", "isFocused(v)"],
  "a private field": ["stage.cast(v)", "stage.isStar(v)"],
  "the second of two like closures": ["two.enter(v)", "two.isIn(v)"],
};

/** The same for collections. */
const STORES = {
  "a value of a map": ['put("a", v)', 'got("a") === v'],
  "an item of a stack": ["enter(v)", "top() === v"],
  "a value of a dictionary": ['file("a", v)', 'filed("a") === v'],
  "a part of an item": ["wrap(v)", "wrapped() === v"],
};

/** What is done with an object `v`, and what is then asked. */
const DOUBTS = {
  "a set that is counted": ["r.admit(v)", "r.headcount()"],
  "a package of 3 MB": ["bundle.pick(v)", "bundle.isPicked(v)"],
  "a hash that is handed out in turn": ["hash(v)", "hash(v) === hash({})"],
  "a hash that is kept": ["const own = buckets.hash(v)", "buckets.hash(v) === buckets.hash({})"],
  "a set behind a bound function": ["h.strong.mark(v)", "h.strong.has(v)"],
  "a weak set that is made late": [`c.tag(v, "red")`, `c.isTagged(v, "red")`],
  "a set that is made late": [`c.join(v, "chess")`, `c.hasJoined(v, "chess")`],
  "a memo in a table that is made late": ["v.size = m.late(v)", "m.late(v)"],
  "a very long list": ["v.rows = vast.rows().slice()", "vast.rankOf(v.rows[0])"],
  "a memo with a socket": ["v.size = m.socket(v)", "m.socket(v)"],
};

const each = (cases, write) =>
  Object.entries(cases)
    .map(([name, parts], at) => write(JSON.stringify(name), parts, at))
    .join("\n");

const MAIN = `const { app, configure, setup, shutdown, processes } = require("tslab-flow");
  const c = require("current"), p = require("prepared"), h = require("hidden"), d = require("data"), m = require("memo");
  const r = require("registry"), s = require("stocked"), bundle = require("bundle"), buckets = require("buckets");
  const vast = require("vast"), { hash } = require("serial");
  configure({ executors: { one: processes({ workers: 1 }) } });
  const list = (length, make) => Array.from({ length }, (_, at) => make(at));
  const out = {};
  async function part(name, work) {
    out[name] = await work().catch(String);
  }
  const both = async (ask, v) => ({ inApp: await app(ask)(v).catch(({ code }) => code), direct: ask(v) });
  async function check(make, ask) {
    const value = make();
    const answers = [ask(value), await app(ask)(value), await app(() => ask(value))(), await app(ask, { executor: "inline" })(value)];
    const made = await app(make)();
    return [...answers, ask(made), await app(ask)(made)];
  }
  (async () => {
    await app((v) => [c, p, h, d, m, r].length)({});
    ${each(VALUES, (name, [make, ask]) => `await part(${name}, () => check(() => ${make}, (v) => ${ask}));`)}
    ${each({ ...SLOTS, ...STORES }, (name, [put, ask], at) => {
      const of = name.slice(1, -1) in SLOTS ? "c" : "r";
      return `await part(${name}, () => { const v = { at: ${at} }; ${of}.${put}; return both((v) => [v, { at: ${at} }].map((v) => ${of}.${ask}), v); });`;
    })}
    await part("not given", async () => {
      const [v, same] = [{}, app((v, name) => v.name === r.zone(name).name)];
      r.enter(v);
      r.leave();
      return [await same(r.zone("UTC"), "UTC"), await same(v, "UTC"), await app((v) => r.got("none") === v)(r.got("none"))];
    });
    ${each(DOUBTS, (name, [make, ask]) => `await part(${name}, () => { const v = {}; ${make}; return both((v) => ${ask}, v); });`)}
    await part("left", async () => {
      const [v, w] = [{}, {}], asked = app((v) => c.isPicked(v));
      void c.pick(v);
      await asked(w);
      void c.pick(undefined);
      c.size(w);
      const picking = (v) => (c.pick(v), c.isPicked(v));
      return [await asked(v), await app((v) => c.size(v))(w), picking(v), await app(picking)(v)];
    });
    await part("keys", async () => {
      const rank = app((v) => d.LEVELS.indexOf(v), { cache: true }), size = app((v) => m.size(v), { cache: true });
      const isColour = app((v) => Object.values(d.COLOURS).includes(v), { cache: true }), grown = { a: 1 };
      m.size(grown);
      grown.b = 2;
      return [await rank({ rank: 1 }), await rank(d.LEVELS[1]), await isColour(d.COLOURS.red), await isColour({ hue: 0 }),
        await size({ a: 1, b: 2 }), await size(grown)];
    });
    await part("copied", () => ((table) => app((id) => table.rows.find((row) => row.id === id))(7))(require("table")));
    await part("setup", async () => {
      const all = list(${Object.keys(SLOTS).length}, (at) => ({ at }));
      setup(() => { ${each(SLOTS, (_, [put], at) => `{ const v = all[${at}]; p.${put}; }`)} });
      return [${each(SLOTS, (_, [, ask], at) => `await app((all) => all.map((v) => p.${ask}))([all[${at}], { at: ${at} }]),`)}];
    });
    await part("stocked", async () => {
      const all = list(${Object.keys(STORES).length}, (at) => ({ at }));
      setup(() => { ${each(STORES, (_, [put], at) => `{ const v = all[${at}]; s.${put}; }`)} });
      return [${each(STORES, (_, [, ask], at) => `await app((all) => all.map((v) => s.${ask}))([all[${at}], { at: ${at} }]),`)}];
    });
    console.log(JSON.stringify(out));
  })().finally(shutdown);`;

describe("a call", () => {
  let out;

  beforeAll(async () => {
    const { stdout, stderr } = await runScript(MAIN, { folder: newProject(), name: "main.cjs" });
    if (!stdout) throw new Error(stderr);
    out = JSON.parse(stdout);
    expect(stderr).toBe("");
  }, 120_000);

  test.each(Object.entries(VALUES))("gives what a direct one does for %s", (name, [, , answer]) => {
    expect(out[name]).toEqual(Array(6).fill(answer));
  });

  test.each(Object.keys({ ...SLOTS, ...STORES }))(
    "knows the object that a statement has put in %s",
    (name) => {
      expect(out[name]).toEqual({ inApp: [true, false], direct: [true, false] });
    },
  );

  test("knows one that a setup has put there", () => {
    expect([...out.setup, ...out.stocked]).toEqual(
      Object.keys({ ...SLOTS, ...STORES }).map(() => [true, false]),
    );
  });

  test("is right about one that has left, is only remembered, or is made current by the app", () => {
    expect([out.left, out["not given"]]).toEqual([
      [false, 0, true, true],
      [true, false, true],
    ]);
  });

  test("has a key that tells a package's object, and one with a stale memo, from a look-alike", () => {
    expect(out.keys).toEqual([-1, 1, true, false, 2, 1]);
  });

  test("copies a package that is only data", () => expect(out.copied).toEqual({ id: 7 }));

  test.each(Object.keys(DOUBTS))("gives the direct answer, or fails, with %s", (name) => {
    expect(out[name].inApp).toBeOneOf([out[name].direct, "SerializationError", "ConfigError"]);
  });
});

test("the key of a cached cell has the objects that a package keeps for a value", async () => {
  const kernel = await Kernel.start(newProject());
  await kernel.run(
    `import "tslab-flow";`,
    `const n = require("noting"), m = require("memo"), d = require("data"), v: any = { a: 1 }; let level = { rank: 1 };`,
  );
  const read = async (change, expression) => {
    const { note } = await kernel.run(change, `// @cache\nconst got = ${expression};`);
    return [await kernel.value("got"), /^Restored|now stored.*|it changes/.exec(note)?.[0] ?? note];
  };
  const UNITS = "[n.labelOf(v).unit, n.meta(v).unit ?? null]";
  expect([
    await read(`n.label(v, { unit: "kg" }), n.meta(v)`, UNITS),
    await read(`n.label(v, { unit: "lb" })`, UNITS),
    await read(`n.meta(v).unit = "m"`, UNITS),
    await read(`n.meta(v).unit = "m"`, UNITS),
    await read(`n.meta(v).unit = n.label({}, "inner")`, "n.labelOf(n.meta(v).unit)"),
    await read(`n.label(n.meta(v).unit, "other")`, "n.labelOf(n.meta(v).unit)"),
    await read("", `n.label(v, { unit: "g" }).a`),
    await read("const size = m.size(v)", "m.size(v)"),
    await read("", "m.size(v)"),
    await read("", "d.LEVELS.indexOf(level)"),
    await read("level = d.LEVELS[1]", "d.LEVELS.indexOf(level)"),
    await read(`void (n.meta(v).unit = new (require("net").Socket)())`, "typeof n.meta(v).unit"),
  ]).toEqual([
    [["kg", null], "now stored."],
    [["lb", null], "now stored."],
    [["lb", "m"], "now stored."],
    [["lb", "m"], "Restored"],
    ["inner", "now stored."],
    ["other", "now stored."],
    [1, "it changes"],
    [1, "now stored."],
    [1, "Restored"],
    [-1, "now stored."],
    [1, "now stored."],
    ["object", expect.stringMatching(/^Not stored.*Socket/)],
  ]);
}, 120_000);

test("a package knows the plain values that a cached cell restores", async () => {
  const folder = newProject();
  for (const expected of [/now stored/, /^Restored/]) {
    const kernel = await Kernel.start(folder);
    const { note } = await kernel.run(
      `import "tslab-flow";`,
      `const n = require("noting"), d = require("data");`,
      `// @cache\nconst v = n.label({}, { unit: "kg" }), level = d.LEVELS[1];`,
    );
    expect(note).toMatch(expected);
    expect(await kernel.value("[n.labelOf(v), d.LEVELS.indexOf(level)]")).toEqual([{ unit: "kg" }, 1]);
    await kernel.stop();
  }
}, 120_000);
