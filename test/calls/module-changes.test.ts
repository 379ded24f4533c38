// Statements that change a package outside `setup`, in the forms that people write, and calls that only look like such.
import { beforeAll, describe, expect, test } from "vitest";
import { project } from "../support/folders";
import { runScript } from "../support/processes";

/** It exports a memory, `alloc()`, which gives the next address, `seed(n)`, which keeps n, and `twice(n)`. */
const WASM =
  "AGFzbQEAAAABDgNgAAF/YAF/AGABfwF/AwQDAAECBQMBAAEGDAJ/AUGACAt/AUEACwchBAZtZW1vcnkCAAVhbGxvYwAABHNlZWQAAQV0d2ljZQACChwDCwAjAEEIaiQAIwALBgAgACQBCwcAIAAgAGoL";

const KIT = `const limits = { s: 45 }, units = {}, memo = new Map(), log = [], handlers = new Map();
  let zero = null, source, at, depth = 0, lastId = 0;
  exports.limit = function (unit, value) { if (value === undefined) return limits[unit]; limits[unit] = value; return true; };
  exports.zeroAs = (text) => { zero = typeof text === "string" ? text : null; };
  exports.format = (n) => (n === 0 && zero) || String(n);
  const addUnits = (all) => { for (const name in all) addUnit(name, all[name]); };
  const addUnit = (name, text) => { if (units[name]) throw new Error("taken"); return (units[name] = { size: parseFloat(text) }); };
  exports.unit = function (name, text) { if (arguments.length === 1) return units[name]; const all = {}; all[name] = text; addUnits(all); return { name }; };
  exports.listen = (handler) => { handlers.set(++lastId, handler); return lastId; };
  exports.program = { options: [], option(flag) { this.options.push({ flag }); return this; }, parse() {} };
  exports.parse = (text) => { source = text; at = 0; return read(); };
  const read = () => source.slice(at++).split(",");
  exports.warm = (text) => { if (!memo.has(text)) memo.set(text, exports.format(text)); return memo.get(text); };
  exports.save = (file, text) => { source = text.trim(); require("fs").writeFileSync(file, source); };
  exports.batch = (work) => { depth++; try { work(); } finally { depth--; } };
  exports.config = (variables) => { for (const name of Object.keys(variables)) process.env[name] = variables[name]; };
  const wasm = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from("${WASM}", "base64"))).exports;
  exports.reseed = (n) => { wasm.seed(n); };
  exports.newCell = () => wasm.alloc() >>> 0;
  exports.threads = (n) => { wasm.seed(n); };
  class Zone {}
  const zones = {}, keep = (name, zone) => (zones[name] = zone);
  exports.time = (name) => ({ zone: zones[name] ?? keep(name, new Zone()) });
  exports.twice = (n) => wasm.twice(n);`;

const FILES = {
  "node_modules/kit/index.js": KIT,
  "node_modules/kit/package.json": "{}",
  "node_modules/kit-plus/index.js": `class Plus { sum() { return 3; } } module.exports = Object.assign(require("kit"), { Plus });`,
  "node_modules/kit-plus/package.json": JSON.stringify({ peerDependencies: { kit: "*" } }),
  "node_modules/words/package.json": "{}",
  "node_modules/words/index.js": `class Words { use(options) { this.options = shared.options = options; return this; } say() { return this.options.word; } }
    const shared = (exports.shared = { options: {} });
    exports.create = () => new Words();`,
  "passes-on.cjs": `module.exports = { Exact: require("decimal.js") };`,
};
const PACKAGES = ["dayjs", "decimal.js", "lodash", "luxon", "zod", "arquero"];

const HEAD = `const { app, setup, shutdown } = require("tslab-flow");
  const kit = require("kit"), dayjs = require("dayjs"), Decimal = require("decimal.js"), _ = require("lodash");
  const { DateTime, Info } = require("luxon"), { z } = require("zod"), aq = require("arquero");
  const data = { a: 1 }, list = [1, 2], noop = () => {};`;

const warningsOf = ({ stderr }) => stderr.match(/tslab-flow warning.*/g) ?? [];
const run = (text, folder = project(FILES, PACKAGES)) =>
  runScript(`${HEAD}\n${text}`, { folder, name: "main.cjs" });
const USE_ALL = `app(() => [kit, dayjs, Decimal, _, DateTime, z, aq].length)().then(console.log);`;

/** Each with the part of it that is quoted, if that is not all. */
const CHANGES = {
  "a setter that is a getter too": [`kit.limit("s", 40)`],
  "a setter with no telling name": [`kit.zeroAs("none")`],
  "a store behind other functions, whose result is kept": [
    `const yard = kit.unit("yard", "0.9")`,
    `kit.unit("yard", "0.9")`,
  ],
  "a registration that gives an id": [`const id = kit.listen(noop)`, `kit.listen(noop)`],
  "a chain": [`kit.program.option("--rate").parse()`],
  "a setting in WebAssembly": [`kit.reseed(7)`],
  "the same, from a variable": [`const seed = 8; kit.reseed(seed)`, `kit.reseed(seed)`],
  "an address in WebAssembly": [`const cell = kit.newCell()`, `kit.newCell()`],
  "a plug-in that is only loaded": [`require("kit-plus")`],
  "a loop over names": [
    `for (const [name, fn] of [["one", noop]]) aq.addFunction(name, fn)`,
    `aq.addFunction(name, fn)`,
  ],
  "a callback": [`[require("dayjs/plugin/utc")].forEach((each) => dayjs.extend(each))`, `dayjs.extend(each)`],
  "a condition": [`data.a && dayjs.locale("en")`, `dayjs.locale("en")`],
  "a parameter": [
    `function tune(lib) { lib.rounding = 2; } const pass = (it) => tune(it); pass(Decimal)`,
    `lib.rounding = 2`,
  ],
  "a helper of a method": [
    `const low = () => { Decimal.set({ minE: -9 }); }; const it = { go() { low(); } }; it.go()`,
    `Decimal.set({ minE: -9 })`,
  ],
  "a list": [
    `const libs = [Decimal]; for (const lib of libs) lib.set({ modulo: 2 })`,
    `lib.set({ modulo: 2 })`,
  ],
  "an object of the user's": [
    `const tools = { exact: { it: Decimal } }; tools.exact.it.toExpNeg = -3`,
    `tools.exact.it.toExpNeg = -3`,
  ],
  "a field": [
    `class Tuner { constructor(lib) { this.lib = lib; this.lib.set({ toExpPos: 9 }); } } new Tuner(Decimal)`,
    `this.lib.set({ toExpPos: 9 })`,
  ],
  "a variable that is assigned later": [
    `let late; late = require("kit"); late.zeroAs("nil")`,
    `late.zeroAs("nil")`,
  ],
  "a module of the user's": [
    `const { Exact } = require("./passes-on.cjs"); Exact.set({ maxE: 9 })`,
    `Exact.set({ maxE: 9 })`,
  ],
};

describe("a statement outside setup", () => {
  let warnings;
  beforeAll(async () => {
    const statements = Object.values(CHANGES).map(([statement]) => `${statement};`);
    warnings = warningsOf(await run([...statements, USE_ALL].join("\n")));
  });

  test.each(Object.entries(CHANGES))("is quoted once: %s", (_, [statement, quoted = statement]) => {
    expect(warnings.filter((each) => each.includes(`\`${quoted}\` (main.cjs`))).toHaveLength(1);
  });

  test("and nothing else is", () => expect(warnings).toHaveLength(Object.keys(CHANGES).length));
});

test("calls that leave nothing which matters bring no warning", async () => {
  const result = await run(`kit.limit("s"); kit.unit("yard"); const parts = kit.parse("a,b"); kit.warm("a");
    kit.save("out.txt", " text "); kit.batch(noop); kit.config({ STAGE: "a" }); const four = kit.twice(2); kit.threads(1);
    _.set(data, "b.c", 1); _.merge(data, { d: 1 }); _.forEach(list, noop); _.pull(list, 1); const name = _.uniqueId("a");
    const day = dayjs("2020", "YYYY", "en"), months = Info.months("long"), sum = Decimal.sum(1, 2);
    DateTime.fromISO("2020", { zone: "Europe/Paris" }).toISO();
    z.set(z.string()).parse(new Set()); z.globalRegistry.add(z.string(), { title: "a" }); aq.from([data]).objects();
    function fill(into) { _.set(into, "a", 1); into.use(3); } fill({ use() {} });
    const own = { lib: Decimal, limit: kit.limit }; own.lib = null; own.limit('s'); new Map().set('a', 1);
    function never() { Decimal.set({ precision: 2 }); }
    ${USE_ALL}`);
  expect([result.stdout, result.stderr]).toEqual(["7\n", ""]);
});

test("under setup such statements hold on workers, with no warning", async () => {
  const result = await run(`setup(() => { kit.zeroAs("none"); kit.limit("s", 40); });
    app(() => [kit.format(0), kit.limit("s")])().then((got) => console.log(got.join()));`);
  expect([result.stdout, result.stderr]).toEqual(["none,40\n", ""]);
});

test("a constructor's setting is warned of, though its class is sent, unless the app makes the instance", async () => {
  const result =
    await run(`class Sums { constructor() { Decimal.set({ precision: 5 }); } third() { return String(new Decimal(1).div(3)); } }
    const sums = new Sums();
    app(() => new Sums().third(), { name: "own" })().then(console.log).then(() => app(() => sums.third(), { name: "copied" })());`);
  expect([result.stdout, warningsOf(result)]).toEqual([
    "0.33333\n",
    [expect.stringMatching(/Decimal\.set.*"copied"/)],
  ]);
});

test("what one app sets on its workers is warned of, and is not stored as another's usual answer", async () => {
  const folder = project(FILES, PACKAGES);
  const script = (
    first,
  ) => `require("tslab-flow").configure({ executors: { one: require("tslab-flow").processes({ workers: 1 }) } });
    const rough = app(() => { Decimal.set({ precision: 3 }); return 1; });
    const fine = app(() => { Decimal.set({ precision: 3 }); return 2; });
    const third = app(() => String(new Decimal(1).div(3)), { cache: true });
    const year = app(() => dayjs(0).year());
    (async () => { ${first}; await year(); console.log(await third()); })();`;
  const after = await run(script("await rough(); await fine()"), folder);
  expect(warningsOf(after)).toEqual([
    expect.stringMatching(/`Decimal\.set.* in "rough" .* answer of "third"/),
  ]);
  const alone = await run(script(""), folder);
  expect([after.stdout, alone.stdout, alone.stderr]).toEqual(["0.333\n", `0.${"3".repeat(20)}\n`, ""]);
});

test("what a plug-in or a call has put among a package's exports is not taken for the package's own", async () => {
  const result = await run(`const { Plus } = require("kit-plus"), words = require("words");
    const plus = new Plus(), german = words.create().use({ word: "Hallo", format() {} });
    app(() => [plus.sum(), german.say()])().then((got) => console.log(got.join()));`);
  expect([result.stdout, result.stderr]).toEqual(["3,Hallo\n", ""]);
});

test("what a package has made when it first needed it brings no warning", async () => {
  const result = await run(`const time = ((make) => make("UTC"))(kit.time);
    app((given) => kit.time("UTC").zone.constructor === given.zone.constructor)(time).then(console.log);`);
  expect([result.stdout, result.stderr]).toEqual(["true\n", ""]);
});

test("an app that counts with a package's counter is warned of, unless it runs in the kernel", async () => {
  const result = await run(`app(() => _.uniqueId("a"), { name: "here", executor: "inline" })();
    app(() => [_.uniqueId("row"), _.sum(list), dayjs(0).year(), z.string().parse("")], { name: "there" })();`);
  expect(warningsOf(result)).toEqual([
    expect.stringMatching(/`_\.uniqueId\("row"\)`.* in "there" .*counter/),
  ]);
});

test("a result that was made from the home folder is not reused under another", async () => {
  const folder = project(FILES, PACKAGES);
  const under = async (home) => {
    const { stdout } = await run(
      `process.env.HOME = "${home}"; const os = require("os");
      const made = app(() => os.homedir(), { cache: true })(); made.then((got) => console.log(got, made.origin));`,
      folder,
    );
    return stdout.trim();
  };
  expect([await under("/a"), await under("/b"), await under("/a")]).toEqual(["/a ran", "/b ran", "/a cache"]);
});

test("a statement that comes between two calls of an app is warned of at the second", async () => {
  const result = await run(`const format = app((n) => kit.format(n), { name: "format" });
    async function main() {
      await format(0);
      console.error("between");
      const yard = kit.unit("yard", "0.9");
      await format(0);
    }
    main();`);
  expect(result.stderr).toMatch(/^between\n[^\n]*`kit\.unit\("yard", "0\.9"\)`[^\n]*\n$/);
});
