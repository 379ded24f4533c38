// What packages know of a value in places that one look at their modules does not show.
import { beforeAll, describe, expect, test } from "vitest";
import { Kernel } from "../support/kernel";
import { runScript } from "../support/processes";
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
  "a key that has changed since its memo was made, in a table that comes late": [
    `((v) => (m.late(v), Object.assign(v, { b: 2 })))({ a: 1 })`,
    `m.late(v)`,
    1,
  ],
  "a key that has changed since its memo": [
    `((v) => (m.size(v), m.keys(v), Object.assign(v, { b: 2 })))({ a: 1 })`,
    `[m.size(v), m.keys(v)]`,
    [1, ["a"]],
  ],
};

/** The call that makes an object the current one, the question about it, and the name of its place. */
const SLOTS = {
  "a variable": ["pick(v)", "isPicked(v)", "current"],
  "a variable that is handed out": ["show(v)", "shown() === v", "shown"],
  "a variable that is one of several answers": ["choose(v)", "chosen() === v", "chosen"],
  "a variable that is read through another": ["hold(v)", "isHeld(v)", "held"],
  "an export": ["lead(v)", "leader === v", "leader"],
  "a new object in a variable": ["frame(v)", "isFramed(v)", "framed"],
  "a property": ["activate(v)", "isActive(v)", "active"],
  "a new property": ["focus(v)", "isFocused(v)", "focused"],
  "a private field": ["stage.cast(v)", "stage.isStar(v)", "star"],
  "the second of two like closures": ["two.enter(v)", "two.isIn(v)", "inner"],
};

/** The same for collections. */
const STORES = {
  "a value of a map": ['put("a", v)', 'got("a") === v', "named"],
  "an item of a stack": ["enter(v)", "top() === v", "stack"],
  "a value of a dictionary": ['file("a", v)', 'filed("a") === v', "byKey"],
  "a part of an item": ["wrap(v)", "wrapped() === v", "wrapped"],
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
    console.error("PART " + name);
    out[name] = await work();
  }
  async function check(make, ask) {
    const value = make();
    const answers = [ask(value), await app(ask)(value), await app(() => ask(value))(), await app(ask, { executor: "inline" })(value)];
    const made = await app(make)();
    return [...answers, ask(made), await app(ask)(made)];
  }
  (async () => {
    await app((v) => [c, p, h, d, m, r].length)({});
    ${each(VALUES, (name, [make, ask]) => `await part(${name}, () => check(() => ${make}, (v) => ${ask}));`)}
    ${each(
      SLOTS,
      (name, [put, ask], at) => `await part(${name}, async () => {
        const v = { at: ${at} }, asked = app((v) => c.${ask});
        void c.${put};
        await asked(v);
        await asked(v);
      });`,
    )}
    ${each(STORES, (name, [put, ask], at) => `await part(${name}, () => ((v) => (r.${put}, app((v) => r.${ask})(v)))({ at: ${at} }));`)}
    await part("not given", async () => {
      const [v, same] = [{}, app((v, name) => v.name === r.zone(name).name)];
      r.enter(v);
      r.leave();
      return [await same(r.zone("UTC"), "UTC"), await same(v, "UTC"), await app((v) => r.got("none") === v)(r.got("none"))];
    });
    await part("counted", () => ((v) => (r.admit(v), app((v) => r.headcount())(v)))({}));
    await part("bundle", () => ((v) => (bundle.pick(v), app((v) => bundle.isPicked(v))(v)))({}));
    await part("bucket", () => ((v) => (buckets.hash(v), app((v) => buckets.bucketOf(v))(v)))({}));
    await part("own use of a hash", () => ((v) => (buckets.hash(v), app((v) => buckets.hash(v) === buckets.hash({}))(v)))({}));
    await part("memo with a socket", () => ((v) => (m.socket(v), (v.b = 2), app((v) => m.socket(v))(v)))({ a: 1 }));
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
    await part("result", async () => void (await app(() => { const v = { made: true }; c.pick(v); return v; })()));
    await part("strong", () => app((v) => h.strong.has(v))(h.strong.mark({})));
    await part("weak group", () => app((v) => c.isTagged(v, "red"))(c.tag({}, "red")));
    await part("group", () => app((v) => c.hasJoined(v, "chess"))(c.join({}, "chess")));
    await part("vast", () => app((v) => vast.rankOf(v[0]))(vast.rows().slice()));
    await part("serial", () => ((v) => (hash(v), app((v) => hash(v) === hash({}))(v)))({}));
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
    await part("after setup", () => ((v) => (p.pick(v), app((v) => p.isPicked(v))(v)))({ other: true }));
    console.log(JSON.stringify(out));
  })().finally(shutdown);`;

describe("a call", () => {
  let out, warnings;

  beforeAll(async () => {
    const { stdout, stderr } = await runScript(MAIN, { folder: newProject(), name: "main.cjs" });
    if (!stdout) throw new Error(stderr);
    out = JSON.parse(stdout);
    const parts = stderr
      .split("PART ")
      .map((text) => [text.split("\n")[0], text.match(/tslab-flow warning.*/g) ?? []]);
    warnings = Object.fromEntries(parts);
  }, 120_000);

  test.each(Object.entries(VALUES))("gives what a direct one does for %s", (name, [, , answer]) => {
    expect([out[name], warnings[name]]).toEqual([Array(6).fill(answer), []]);
  });

  test.each(Object.entries(SLOTS))(
    "warns once, at its line, of an object that is current in %s",
    (name, [, , slot]) => {
      expect(warnings[name]).toEqual([
        expect.stringMatching(
          `"asked" \\(.*main\\.cjs.*\\d+\\) holds the object that is now in \`${slot}\` of current`,
        ),
      ]);
    },
  );

  test("finds an object that a setup has made the current one", () => {
    expect([out.setup, warnings.setup]).toEqual([Object.keys(SLOTS).map(() => [true, false]), []]);
  });

  test("says nothing of one that has left, is only remembered, or is made current by the app", () => {
    expect([out.left, warnings.left]).toEqual([[false, 0, true, true], []]);
  });

  test("has a key that tells a package's object, and one with a stale memo, from a look-alike", () => {
    expect([out.keys, warnings.keys]).toEqual([[-1, 1, true, false, 2, 1], []]);
  });

  test("says nothing of a package that is only data, and is copied whole", () => {
    expect([out.copied, warnings.copied]).toEqual([{ id: 7 }, []]);
  });

  test.each(Object.entries(STORES))(
    "warns of an object that a package has been given as %s",
    (name, [, , store]) => {
      expect(warnings[name]).toEqual([expect.stringContaining(`an object was in \`${store}\` of registry`)]);
    },
  );

  test("finds an object that a setup has given to a package", () => {
    expect([out.stocked, warnings.stocked]).toEqual([Object.keys(STORES).map(() => [true, false]), []]);
  });

  test("says nothing of what a package has made itself, or no longer has, or only hashes", () => {
    expect([out["not given"], warnings["not given"], warnings.bucket]).toEqual([[true, false, true], [], []]);
  });

  test.each([
    ["result", /an object was in `current` of current where it was copied/],
    ["after setup", /an object was in `current` of prepared where it was copied/],
    ["strong", /holds an object that is in `\w+` of hidden, where its copy is not/],
    ["weak group", /depends on `red` in .*current.*has not been made/],
    ["group", /depends on `chess` in .*current.*has not been made/],
    ["vast", /holds more than 50,000 objects of a package/],
    ["counted", /holds an object that is in `guests` of registry/],
    ["bundle", /holds the object that is now in `current` of bundle/],
    ["own use of a hash", /an id in `hashes` of buckets/],
    ["memo with a socket", /entry in `sockets` of memo cannot be copied/],
    ["serial", /an id in `hashes` of serial/],
  ])("warns of what cannot be made right: %s", (name, text) => {
    expect(warnings[name]).toEqual([expect.stringMatching(text)]);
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
    await read(`n.label(v, { unit: "kg" })`, UNITS),
    await read(`n.label(v, { unit: "lb" })`, UNITS),
    await read(`n.meta(v).unit = "m"`, UNITS),
    await read(`n.meta(v).unit = "m"`, UNITS),
    await read(`n.meta(v).unit = n.label({}, "inner")`, "n.labelOf(n.meta(v).unit)"),
    await read(`n.label(n.meta(v).unit, "other")`, "n.labelOf(n.meta(v).unit)"),
    await read("", `n.label(v, { unit: "g" }).a`),
    await read("", "m.size(v)"),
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
    ["object", expect.stringContaining("of which a change goes unnoticed")],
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
