// Statements that configure a package, in the forms that people write, and calls that only look like such.
import { beforeAll, describe, expect, test } from "vitest";
import { project } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";
import { runScript } from "../../helpers/processes";

/** It exports a memory, `alloc()`, which gives the next address, and `seed(n)`. */
const WASM =
  "AGFzbQEAAAABDgNgAAF/YAF/AGABfwF/AwQDAAECBQMBAAEGDAJ/AUGACAt/AUEACwchBAZtZW1vcnkCAAVhbGxvYwAABHNlZWQAAQV0d2ljZQACChwDCwAjAEEIaiQAIwALBgAgACQBCwcAIAAgAGoL";

const KIT = `const limits = { s: 45 }, units = {}, handlers = new Map();
  let zero = null, source, at, depth = 0, lastId = 0;
  exports.limit = function (unit, value) { if (value === undefined) return limits[unit]; limits[unit] = value; return true; };
  exports.zeroAs = (text) => { zero = typeof text === "string" ? text : null; };
  exports.oldZero = (text) => { process.stdout.write(" "); zero = text; };
  exports.format = (n) => (n === 0 && zero) || String(n);
  const addUnits = (all) => { for (const name in all) addUnit(name, all[name]); };
  const addUnit = (name, text) => { if (units[name]) throw new Error("taken"); return (units[name] = { size: parseFloat(text) }); };
  exports.unit = function (name, text) { if (arguments.length === 1) return units[name]; const all = {}; all[name] = text; addUnits(all); return units[name]; };
  exports.listen = (handler) => { handlers.set(++lastId, handler); return lastId; };
  exports.fire = () => [...handlers.values()].map((handler) => handler());
  exports.program = { options: [], option(flag) { this.options.push({ flag }); return this; }, parse() {} };
  exports.parse = (text) => { source = text; at = 0; return read(); };
  const read = () => source.slice(at++).split(",");
  exports.log = (file, text) => { source = text.trim(); require("fs").appendFileSync(file, source); };
  exports.Zero = class { constructor(text) { zero = text; } };
  const meters = {};
  exports.Meter = class { constructor({ name }) { this.name = name; meters[name] = this; } };
  exports.meters = () => Object.keys(meters);
  exports.defaults = { tags: [] };
  exports.config = () => exports.defaults;
  exports.logTo = (file) => { require("fs").writeFileSync(file, ""); zero = file; };
  exports.tick = () => new Promise((resolve) => setTimeout(() => process.nextTick(resolve)));
  exports.tryFirst = (text) => { [1].forEach(() => { try { JSON.parse(""); } catch {} }); zero = text; };
  const hidden = { list: [] }, loggers = {};
  exports.hidden = () => hidden;
  exports.logger = (name) => (loggers[name] ??= { level: 0, debug() {}, setLevel(level) { this.level = level; } });
  exports.toggle = () => (zero = zero === "on" ? "off" : "on");
  exports.tables = { bytes: new Uint8Array(2), a: { b: { c: { d: { e: { f: { g: 1 } } } } } } };
  exports.zeroFrom = (texts, ...values) => { zero = String.raw(texts, ...values); };
  exports.batch = (work) => { depth++; try { work(); } finally { depth--; } };
  const wasm = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from("${WASM}", "base64"))).exports;
  let cell;
  exports.reserve = () => { wasm.alloc(); };
  exports.firstCell = () => (cell ??= wasm.alloc());`;

const FILES = {
  "node_modules/kit/index.js": KIT,
  "node_modules/kit/package.json": "{}",
  "node_modules/kit-plus/index.js": `class Plus { sum() { return 3; } } module.exports = Object.assign(require("kit"), { Plus });`,
  "node_modules/kit-plus/package.json": JSON.stringify({ peerDependencies: { kit: "*" } }),
  "passes-on.cjs": `module.exports = { Exact: require("decimal.js") };`,
  "zone.cjs": `require("luxon").Settings.defaultZone = "UTC+2";`,
};
const PACKAGES = ["dayjs", "decimal.js", "lodash", "luxon", "zod", "arquero", "d3-format"];

const HEAD = `const { app, configure, processes, setup } = require("tslab-flow");
  const kit = require("kit"), dayjs = require("dayjs"), Decimal = require("decimal.js"), _ = require("lodash");
  const { DateTime, Info, Settings } = require("luxon"), { z } = require("zod"), aq = require("arquero"), d3 = require("d3-format");
  const data = { a: 1 }, list = [1, 2], noop = () => {}, fs = require("fs");`;

const run = (text, folder = project(FILES, PACKAGES)) =>
  runScript(`${HEAD}\n(async () => {\n${text}\n})();`, { folder, name: "main.cjs" });

/** A statement, and an expression whose value it changes. */
const SETTINGS = {
  "a setter that is a getter too": [`kit.limit("s", 40)`, `kit.limit("s")`],
  "a setter with no telling name": [`kit.zeroAs("none")`, `kit.format(0)`],
  "a store behind other functions, whose result is kept": [
    `const yard = kit.unit("yard", "0.9")`,
    `kit.unit("yard")`,
  ],
  "a registration that gives an id": [`const id = kit.listen(() => 7)`, `kit.fire()`],
  "a chain": [`kit.program.option("--rate").parse()`, `kit.program.options`],
  "a call into WebAssembly": [`kit.reserve()`, `kit.firstCell()`, 1032],
  "a plug-in that is only loaded": [`require("kit-plus")`, `typeof kit.Plus`],
  "a loop over names": [
    `for (const [name, fn] of [["one", () => 1]]) aq.addFunction(name, fn)`,
    `typeof aq.op.one`,
  ],
  "a callback": [`[require("dayjs/plugin/utc")].forEach((each) => dayjs.extend(each))`, `typeof dayjs.utc`],
  "a locale whose name is kept": [
    `require("dayjs/locale/de"); const chosen = dayjs.locale("de")`,
    `dayjs("2020-03-15").format("MMMM")`,
  ],
  "a locale that is kept": [
    `const locale = d3.formatDefaultLocale({ decimal: ",", thousands: ".", grouping: [3], currency: ["", "€"] })`,
    `d3.format(",.2f")(1234.5)`,
  ],
  "a setter of a class": [`Settings.defaultLocale = "fr"`, `DateTime.fromMillis(0).locale`],
  "a condition": [`data.a && Decimal.set({ precision: 5 })`, `String(new Decimal(1).div(3))`],
  "a parameter": [
    `function tune(lib) { lib.rounding = 2; } const pass = (it) => tune(it); pass(Decimal)`,
    `Decimal.rounding`,
  ],
  "a helper of a method": [
    `const low = () => { Decimal.set({ minE: -9 }); }; const it = { go() { low(); } }; it.go()`,
    `Decimal.minE`,
  ],
  "a helper's result": [`const lib = () => Decimal; lib().set({ precision: 6 })`, `Decimal.precision`],
  "an instance's class": [
    `const x = new Decimal(1); x.constructor.set({ precision: 7 })`,
    `String(new Decimal(1).div(3))`,
  ],
  "a list": [`const libs = [Decimal]; for (const each of libs) each.set({ modulo: 2 })`, `Decimal.modulo`],
  "an object of the user's": [
    `const tools = { exact: { it: Decimal } }; tools.exact.it.toExpNeg = -3`,
    `Decimal.toExpNeg`,
  ],
  "a field": [
    `class Tuner { constructor(lib) { this.lib = lib; this.lib.set({ toExpPos: 9 }); } } new Tuner(Decimal)`,
    `Decimal.toExpPos`,
  ],
  "a variable that is assigned later": [
    `let late; late = require("kit"); late.zeroAs("nil")`,
    `kit.format(0)`,
  ],
  "an optional call": [`Decimal?.set({ precision: 8 })`, `Decimal.precision`],
  "an optional member": [`kit?.program.option("--deep")`, `kit.program.options.length`],
  "an optional method's result": [`kit.config?.().tags.push("far")`, `kit.defaults.tags`],
  "a list's method, on a result": [`kit.config().tags.push(8080)`, `kit.defaults.tags`],
  "a list's method, with a computed value": [`kit.defaults.tags.unshift(String(7))`, `kit.defaults.tags`],
  "a list's method whose result is kept": [`const taken = kit.defaults.tags.pop()`, `kit.defaults.tags`],
  "an optional function's result": [`lib?.().set({ precision: 16 })`, `Decimal.precision`],
  "an optional link among the user's": [
    `tools.none?.it.set({ precision: 3 }); tools?.exact?.it.set({ precision: 17 })`,
    `Decimal.precision`,
  ],
  "a pattern": [`[Decimal.precision] = [9]`, `Decimal.precision`],
  "a helper's result that is kept": [`const same = lib().set({ precision: 10 })`, `Decimal.precision`],
  "a helper that returns it": [
    `const finer = (it) => it.set({ precision: 11 }); finer(Decimal)`,
    `Decimal.precision`,
  ],
  "a computed name": [
    `function put(it, key, value) { it[key] = value; } put(Decimal, "precision", 12)`,
    `Decimal.precision`,
  ],
  "a constructor": [`new kit.Zero("made")`, `kit.format(0)`],
  "a constructor whose result is kept": [`const made = new kit.Zero("kept")`, `kit.format(0)`],
  "a constructor that registers": [`const meter = new kit.Meter({ name: "hits" })`, `kit.meters()`],
  "a bound function": [
    `const bound = Decimal.set.bind(Decimal); bound({ precision: 13 })`,
    `Decimal.precision`,
  ],
  "a function with bound arguments": [
    `const hours = kit.limit.bind(null, "h").bind(null, 22); const isSet = hours()`,
    `kit.limit("h")`,
  ],
  call: [`const called = Decimal.set.call(Decimal, { precision: 14 })`, `Decimal.precision`],
  "Reflect.apply": [`Reflect.apply(Decimal.set, Decimal, [{ precision: 4 }])`, `Decimal.precision`],
  apply: [`Decimal.set.apply(Decimal, [{ precision: 15 }])`, `Decimal.precision`],
  "a package's function in an object of the user's": [
    `const box = { zeroAs: kit.zeroAs }; box.zeroAs("boxed")`,
    `kit.format(0)`,
  ],
  "a parameter, in a loop": [
    `function putAll(it, all) { for (const key in all) it[key] = all[key]; } putAll(Decimal, { precision: 16 })`,
    `Decimal.precision`,
  ],
  "an index, in a loop": [
    `for (let i = 0; i < libs.length; i++) libs[i].set({ precision: 17 })`,
    `Decimal.precision`,
  ],
  "a result, in a loop": [
    `const config = kit.config(); for (const key of ["a", "b"]) config[key] = 1`,
    `kit.defaults.b`,
  ],
  "a parameter that may be missing": [
    `function maybe(it) { it?.set({ precision: 18 }); it?.absent?.(); kit.absent?.(); } maybe(); maybe(Decimal)`,
    `Decimal.precision`,
  ],
  "a parameter's list": [`function tag(it) { it.tags.push("x"); } tag(kit.defaults)`, `kit.defaults.tags`],
  "a function that uses the result": [
    `function check(it) { if (!it.limit("m", 50)) throw new Error(); } check(kit)`,
    `kit.limit("m")`,
  ],
  "a parameter that is called": [
    `const callWith = (fn) => { fn("given"); }; callWith(kit.zeroAs)`,
    `kit.format(0)`,
  ],
  "Object.assign whose result is kept": [
    `const merged = Object.assign(kit.defaults, { c: 1 }); if (merged !== kit.defaults) throw new Error()`,
    `kit.defaults.c`,
  ],
  "a value that the package computes": [
    `Decimal.precision = _.sum([1, 2]) + kit.limit("h")`,
    `Decimal.precision`,
  ],
  "an object that the package keeps to itself": [`kit.hidden().flag = 1`, `kit.hidden().flag`],
  "a part of such an object": [`const hidden = kit.hidden(); hidden.list.push("h")`, `kit.hidden().list`],
  "an object that is made on first use": [
    `const logger = kit.logger("a"); logger.setLevel(3)`,
    `kit.logger("a").level`,
    3,
  ],
  "a method of such an object": [`kit.logger("b").setLevel(4)`, `kit.logger("b").level`, 4],
  "an assignment to such an object": [`kit.logger("c").level = 5`, `kit.logger("c").level`, 5],
  "what a registration gave": [`const foot = kit.unit("foot", "0.3"); foot.size = 2`, `kit.unit("foot")`],
  "a switch that says where it stands": [`kit.toggle()`, `kit.format(0)`],
  "a tagged template": ["kit.zeroFrom`tag${data.a}`", `kit.format(0)`],
  "a bare tag": ["const { zeroFrom } = kit; zeroFrom`bare`", `kit.format(0)`],
  "many objects that are made on first use": [
    `for (let i = 1; i <= 30; i++) { const each = kit.logger("n" + i); each.level = i; }`,
    `kit.logger("n30").level`,
    30,
  ],
  "a pattern with a default": [`({ digits: Decimal.precision = _.sum([9, 10]) } = {})`, `Decimal.precision`],
  "the head of a loop": [`for (Decimal.precision of [20, 21]) noop()`, `Decimal.precision`],
  "an object that is then used often": [
    `const busy = kit.logger("d"); busy.setLevel(2); for (let i = 0; i < 900; i++) busy.debug("step " + i)`,
    `kit.logger("d").level`,
    2,
  ],
  "a typed array": [`kit.tables.bytes[1] = 4`, `kit.tables.bytes`],
  "a deep member": [`kit.tables.a.b.c.d.e.f.g = 2`, `kit.tables.a`],
  "a borrowed method": [`Array.prototype.push.apply(kit.defaults.tags, ["y"])`, `kit.defaults.tags`],
  "a new prototype": [`Object.setPrototypeOf(kit.tables, { inherited: 1 })`, `kit.tables.inherited`],
  "an option of Node's": [
    `require("util").inspect.defaultOptions.depth = 0`,
    `require("util").inspect({ a: [1] })`,
  ],
  "a setter of Node's": [
    `require("stream").setDefaultHighWaterMark(true, 5)`,
    `require("stream").getDefaultHighWaterMark(true)`,
  ],
  "another package's merge": [`const deep = _.merge(kit.defaults, { d: { e: 1 } })`, `kit.defaults.d`],
  "a setter that says it is deprecated": [`kit.oldZero("old")`, `kit.format(0)`],
  "a module that passes the package on": [
    `const { Exact } = require("./passes-on.cjs"); Exact.set({ maxE: 9 })`,
    `Decimal.maxE`,
  ],
  "a module that makes the setting": [`require("./zone.cjs")`, `DateTime.fromMillis(0).hour`],
  "a built-in's prototype": [
    `Float64Array.prototype.toJSON = function () { return [...this]; }`,
    `JSON.stringify(Float64Array.of(1))`,
  ],
  "a global that is then changed by its bare name": [`globalThis.rate = 1; rate = 2`, `globalThis.rate`],
  "a global that is set in a long loop": [
    `for (let i = 0; i < 2000; i++) globalThis.last = i`,
    `globalThis.last`,
  ],
};

const compare = (name, [statement, expression, answer]) => [
  `out[${JSON.stringify(name)}] = [${answer ? "0" : `JSON.stringify([${expression}])`}];\n${statement};`,
  `out[${JSON.stringify(name)}].push(JSON.stringify([${expression}]), await app(() => JSON.stringify([${expression}]), { cache: true })().catch(String));`,
];

const CELLS = [
  "const out = {};",
  ...Object.entries(SETTINGS).flatMap(([name, parts]) => compare(name, parts)),
];

const HOSTS = {
  "a script": () => run([...CELLS, "console.log(JSON.stringify(out));"].join("\n")),
  async "a notebook"() {
    const kernel = await Kernel.start(project(FILES, PACKAGES));
    return kernel.run(
      ...[HEAD, ...CELLS, "console.log(JSON.stringify(out));"].map((cell) => `// @ts-nocheck\n${cell}`),
    );
  },
};

describe.each(Object.entries(HOSTS))("in %s, workers repeat a setting", (_, host) => {
  let out;
  beforeAll(async () => {
    const { stdout, stderr } = await host();
    expect(stderr).toBe("");
    out = JSON.parse(stdout);
  });

  test.each(Object.keys(SETTINGS))("by %s", (name) => {
    const [before, direct, inApp] = out[name];
    expect(inApp).toBe(direct);
    expect(direct).not.toBe(before);
  });
});

test.each([
  [`[require("dayjs/plugin/utc")].forEach(dayjs.extend);`, "typeof dayjs.utc", "function"],
  [`[require("dayjs/plugin/utc")].map(dayjs.extend);`, "typeof dayjs.utc", "function"],
  [`Reflect.construct(kit.Zero, ["none"]);`, "kit.format(0)", "none"],
])("%s is repeated in a notebook, and asks for setup in a script", async (statement, expression, value) => {
  const use = `console.log(await app(() => ${expression})().catch(String));`;
  const kernel = await Kernel.start(project(FILES, PACKAGES));
  expect((await kernel.run(HEAD, statement, use)).stdout).toBe(`${value}\n`);
  expect((await run(statement + use)).stdout).toMatch(/^SerializationError.*The setting `.*setup\(/s);
});

test.each(["await kit.tick(); kit.zeroAs('none')", "kit.tryFirst('none')"])(
  "a script's setting is seen in time: %s",
  async (statements) => {
    const { stdout } = await run(`await new Promise(setImmediate);
    ${statements};
    console.log(await app(() => kit.format(0))());`);
    expect(stdout).toBe("none\n");
  },
);

test("a setting that also writes a file asks for setup", async () => {
  const use = `console.log(await app(() => kit.format(0))().catch(String));`;
  expect((await run(`kit.logTo("a.log");${use}`)).stdout).toMatch(/`kit.logTo`.*also writes.*setup\(/s);
  expect((await run(`setup(() => kit.logTo("a.log"));${use}`)).stdout).toBe("a.log\n");
});

test("calls that have another purpose are not repeated, and leave keys as they were", async () => {
  const { stdout, stderr } = await run(`
    const all = app(() => [kit, dayjs, Decimal, _, DateTime, z, aq].length, { cache: true });
    await all();
    const parts = kit.parse("a,b"), limit = kit.limit("s");
    kit.log("out.txt", " once "); _.set(data, "b.c", 1); _.merge(data, { d: 1 }); _.pull(list, 1);
    const day = dayjs("2020", "YYYY", "en"), months = Info.months("long"), sum = Decimal.sum(1, 2);
    DateTime.fromISO("2020", { zone: "Europe/Paris" }).toISO();
    z.set(z.string()).parse(new Set()); aq.from([data]).objects();
    const own = { lib: Decimal }; own.lib = null; new Map().set("a", 1);
    function never() { Decimal.set({ precision: 2 }); }
    const again = all();
    await again, await all.with({ cache: false })();
    console.log(again.origin, fs.readFileSync("out.txt", "utf8"));`);
  expect(stdout + stderr).toBe("cache once\n");
});

test("a global that changes between calls needs no new worker", async () => {
  const { stdout } = await run(`configure({ executors: { one: processes({ workers: 1 }) } });
    const [look, seen] = [app(() => [globalThis.state.n, process.pid]), []];
    globalThis.state = { n: 0 };
    for (; state.n < 3; state.n++) seen.push(await look());
    console.log(seen.map(([n]) => n).join(), new Set(seen.map(([, pid]) => pid)).size);`);
  expect(stdout).toBe("0,1,2 1\n");
});

test("what one app sets on its worker does not reach another", async () => {
  const { stdout, stderr } = await run(`configure({ executors: { one: processes({ workers: 1 }) } });
    const rough = app(() => { Decimal.set({ precision: 3 }); return String(new Decimal(1).div(3)); });
    const third = app(() => String(new Decimal(1).div(3)).length, { cache: true });
    console.log(await rough(), await third(), await rough());`);
  expect(stdout + stderr).toBe("0.333 22 0.333\n");
});

test("an app that counts with a package's counter fails, unless it runs in the kernel or that is scratch", async () => {
  const { stdout } = await run(`const id = () => _.uniqueId("row");
    for (const options of [{ executor: "inline" }, { scratch: true }, {}]) console.log(await app(id, options)().catch(String));`);
  expect(stdout).toMatch(/^row1\nrow1\nConfigError: "id" takes a value from the counter of uniqueId/);
});

test("a setting that cannot be sent fails the apps that may depend on it, with the line to write", async () => {
  const { stdout } = await run(`const socket = new (require("net").Socket)();
    kit.listen(() => socket.destroyed);
    console.log(await app(() => dayjs(0).year())(), await app(() => kit.fire())().catch(String));`);
  expect(stdout).toMatch(
    /^1970 SerializationError.*`kit\.listen` \(main\.cjs:\d+\) holds a Socket.*setup\(/s,
  );
});

test("so does one that a script made before it loaded the library", async () => {
  const { stdout } = await runScript(
    `const Decimal = require("decimal.js");
    Decimal.set({ precision: 5 });
    require("tslab-flow").app(() => Decimal.precision)().catch(String).then(console.log);`,
    { folder: project(FILES, PACKAGES), name: "main.cjs" },
  );
  expect(stdout).toMatch(/`Decimal\.set` \(main\.cjs:2\) was made before.*Import tslab-flow first/s);
});

test("a result that was made from the home folder is not reused under another", async () => {
  const folder = project(FILES, PACKAGES);
  const under = async (home) => {
    const { stdout } = await run(
      `process.env.HOME = "${home}"; const os = require("os");
      const made = app(() => os.homedir(), { cache: true })(); console.log(await made, made.origin);`,
      folder,
    );
    return stdout.trim();
  };
  expect([await under("/a"), await under("/b"), await under("/a")]).toEqual(["/a ran", "/b ran", "/a cache"]);
});
