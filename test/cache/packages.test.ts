import fs from "node:fs";
import path from "node:path";
import Database from "libsql";
import { describe, expect, test } from "vitest";
import { checksumOf } from "../../dist/cache/entry.js";
import { copyOf, project, writeFiles } from "../helpers/folders";
import { Kernel } from "../helpers/kernel";
import { runScript } from "../helpers/processes";

const manifest = (name, more) => JSON.stringify({ name, version: "1.0.0", ...more });

const installed = () =>
  writeFiles(project(), {
    "node_modules/outer/package.json": manifest("outer", { dependencies: { inner: "*" } }),
    "node_modules/outer/index.js": `
      const word = require("fs").readFileSync(__dirname + "/word.txt", "utf8");
      exports.say = () => ["a", require("inner"), require("./lib/table.json")[0], word].join("");
      exports.load = (file) => require("fs").readFileSync(file, "utf8");`,
    "node_modules/outer/lib/table.json": '["c"]',
    "node_modules/outer/word.txt": "d",
    "node_modules/inner/package.json": manifest("inner"),
    "node_modules/inner/index.js": 'module.exports = "b";',
    "node_modules/datasets/package.json": manifest("datasets"),
    "node_modules/datasets/rows.json": "[1]",
  });

const HEAD = `import fs from "node:fs"; import outer from "outer";
  import { app, bashApp, configure, explain, joinApp, resource, threads } from "tslab-flow";
  const ROWS = "node_modules/datasets/rows.json";
  const say = app(() => outer.say());
  const tell = async (future) => console.log(JSON.stringify([await future, (await explain(future)).reason]));`;

async function told(folder, body) {
  const { stdout, stderr } = await runScript(`${HEAD}\n${body}`, { folder });
  expect(stderr).toBe("");
  return stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
}

function edit(folder, file, from, to) {
  const place = path.join(folder, "node_modules", file);
  fs.writeFileSync(place, fs.readFileSync(place, "utf8").replace(from, to));
}

describe.concurrent("a package that changes and keeps its version", () => {
  test.each([
    ["its code", "outer/index.js", '"a"', '"A"', "Abcd", "code"],
    ["a dependency", "inner/index.js", '"b"', '"B"', "aBcd", "code"],
    ["a module of JSON", "outer/lib/table.json", "c", "C", "abCd", "code"],
    ["a file that it reads", "outer/word.txt", "d", "D", "abcD", "file"],
  ])("in %s makes its tasks run again", async (_, file, from, to, value, reason) => {
    const folder = installed();
    const body = `await tell(app(() => outer.say(), { cache: true })());
      await tell(joinApp(() => say(), { cache: true })());`;
    await told(folder, body);
    expect(await told(copyOf(folder), body)).toEqual(Array(2).fill(["abcd", "hit"]));
    edit(folder, file, from, to);
    expect(await told(folder, body)).toEqual(Array(2).fill([value, reason]));
    expect(await told(folder, body)).toEqual(Array(2).fill([value, "hit"]));
  });

  test("keeps the results of an app with a version", async () => {
    const [folder, body] = [
      installed(),
      "await tell(app(() => outer.say(), { cache: true, version: 1 })());",
    ];
    await told(folder, body);
    edit(folder, "outer/index.js", '"a"', '"A"');
    expect(await told(folder, body)).toEqual([["abcd", "hit"]]);
  });

  test("after a worker has loaded it leaves no result of the old code", async () => {
    const folder = installed();
    const call = "await tell(app(() => outer.say(), { cache: true })());";
    const patch = `const file = "node_modules/inner/index.js"; fs.writeFileSync(file, 'module.exports = "B";');`;
    await told(
      folder,
      `configure({ executors: { one: threads({ workers: 1 }) } }); await say(); ${patch} ${call}`,
    );
    expect(await told(folder, call)).toEqual([["aBcd", "new"]]);
  });

  test("ends the hits of an entry that has no hash of it, which a new install does not", async () => {
    const [folder, body] = [installed(), "await tell(app(() => outer.say(), { cache: true })());"];
    await told(folder, body);
    const database = new Database(path.join(folder, ".tslab-flow/cache/store.db"));
    const [entry] = database.prepare("SELECT key, files, CAST(body AS TEXT) AS text FROM entries").all();
    const files = JSON.stringify({ ...JSON.parse(entry.files), packages: undefined });
    expect(files).not.toBe(entry.files);
    database
      .prepare("UPDATE entries SET files = ?, checksum = ?")
      .run(files, checksumOf(entry.key, files, entry.text));
    database.close();
    expect(await told(copyOf(folder), body)).toEqual([["abcd", "hit"]]);
    edit(folder, "inner/index.js", '"b"', '"B"');
    expect(await told(folder, body)).toEqual([["aBcd", "code"]]);
  });

  test("makes a cached cell run again, and is not taken for the code that a kernel has loaded", async () => {
    const folder = installed();
    const said = async (between = () => {}) => {
      const kernel = await Kernel.start(folder);
      try {
        await kernel.run('import "tslab-flow"; const outer = require("outer");');
        between();
        const { note } = await kernel.run("// @cache\nconst word = outer.say();");
        return [await kernel.value("word"), /^(Ran|Restored|Not stored)/.exec(note)?.[0]];
      } finally {
        await kernel.stop();
      }
    };
    expect([await said(), await said()]).toEqual([
      ["abcd", "Ran"],
      ["abcd", "Restored"],
    ]);
    expect(await said(() => edit(folder, "outer/index.js", '"a"', '"A"'))).toEqual(["abcd", "Not stored"]);
    expect([await said(), await said()]).toEqual([
      ["Abcd", "Ran"],
      ["Abcd", "Restored"],
    ]);
  });

  test.each([
    ["the app", `app(() => fs.readFileSync(ROWS, "utf8"))()`],
    ["another package", "app(() => outer.load(ROWS))()"],
    ["a command", "app((ran) => ran.stdout)(bashApp(() => `cat ${ROWS}`)())"],
    ["a resource", `(await app((rows) => rows)(rows), app((rows, _) => rows)(rows, 1))`],
  ])("in a file that %s reads makes its tasks run again", async (_, call) => {
    const folder = installed();
    const body = `configure({ cache: true, executors: { one: threads({ workers: 1 }) } });
      const rows = resource(() => fs.readFileSync(ROWS, "utf8")); await tell(${call});`;
    await told(folder, body);
    expect(await told(folder, body)).toEqual([["[1]", "hit"]]);
    edit(folder, "datasets/rows.json", "1", "2");
    expect((await told(folder, body))[0][0]).toBe("[2]");
  });
});

describe.concurrent("a module that no text or manifest names", () => {
  const packageOf = (name, text, more) => ({
    [`node_modules/${name}/package.json`]: manifest(name, more),
    [`node_modules/${name}/index.js`]: text,
  });
  const FILES = {
    "own.cjs": 'module.exports = require("./behind.json");',
    "behind.json": '"old"',
    "loader.cjs": "exports.load = (name) => require(name);",
    "node_modules/.generated/client/index.js": 'module.exports = "old";',
    ...packageOf("leaf", 'module.exports = "old";'),
    ...packageOf("plugin", 'module.exports = require("leaf");'),
    ...packageOf("host", "exports.use = (name) => require(name);"),
    ...packageOf("careless", 'exports.value = require("leaf");'),
    ...packageOf("client", 'exports.value = require(".generated/client");'),
    ...packageOf("modern", "export const use = async (name) => (await import(name)).default;", {
      type: "module",
    }),
  };
  const LEAF = "node_modules/leaf/index.js";
  /** What a task does with `name`, that name, and the file that is edited. */
  const CASES = {
    "a computed require": ["require(name)", "leaf", LEAF],
    "a computed import": ["(await import(name)).default", "leaf", LEAF],
    "a file behind a computed name": ["require(`./${name}.cjs`)", "own", "behind.json"],
    "a require of its own": [
      'require("module").createRequire(process.cwd() + "/node_modules")(name)',
      "leaf",
      LEAF,
    ],
    "a local module's computed name": ['(await import("./loader.cjs")).load(name)', "leaf", LEAF],
    "a plugin's undeclared dependency": ['require("host").use(name)', "plugin", LEAF],
    "the plugin of an ES module": ['require("modern").use(name)', "leaf", LEAF],
    "an undeclared dependency": ['require("careless").value', "", LEAF],
    "generated code": ['require("client").value', "", "node_modules/.generated/client/index.js"],
  };
  const change = (folder, file) =>
    writeFiles(folder, { [file]: fs.readFileSync(path.join(folder, file), "utf8").replace("old", "new") });

  test.for(Object.keys(CASES).flatMap((name) => ["processes", "inline"].map((executor) => [name, executor])))(
    "counts, as %s on %s, also for a task that finds it loaded",
    async ([title, executor]) => {
      const [code, name, file] = CASES[title];
      const folder = writeFiles(project(), FILES);
      const source = `const flow = require("tslab-flow");
        flow.configure({ cache: true, executors: { one: flow.${executor}(${executor === "inline" ? "" : "{ workers: 1 }"}) } });
        const load = flow.app(async (name, _) => ${code});
        (async () => {
          const told = [];
          for (const n of [1, 2]) told.push(await ((future) => future.then((value) => value + " " + future.origin))(load("${name}", n)));
          console.log(told.join());
        })();`;
      const said = async () => {
        const { stdout, stderr } = await runScript(source, { folder, name: "script.cjs" });
        return stdout.trim() + stderr;
      };
      expect([await said(), await said()]).toEqual(["old ran,old ran", "old cache,old cache"]);
      change(folder, file);
      expect(await said()).toBe("new ran,new ran");
    },
  );

  test.for([
    ["extra", packageOf("extra", 'module.exports = "new";')],
    ["./extra", { "extra.js": 'module.exports = "new";' }],
  ])("counts when it is missing, as %s, and then added", async ([name, files]) => {
    const folder = project();
    const source = `const { app } = require("tslab-flow");
      const future = app((name) => { try { return require(name); } catch { return "none"; } }, { cache: true })("${name}");
      future.then((value) => console.log(value, future.origin));`;
    const said = async () => (await runScript(source, { folder, name: "script.cjs" })).stdout.trim();
    expect([await said(), await said()]).toEqual(["none ran", "none cache"]);
    writeFiles(folder, files);
    expect(await said()).toBe("new ran");
  });

  test("counts for a cached cell", async () => {
    const folder = writeFiles(project(), { ...FILES, "rate.ts": 'export const rate: string = "old";' });
    const said = async () => {
      const kernel = await Kernel.start(folder);
      await kernel.run('import "tslab-flow"; const careless = require("careless"), name = "rate";');
      const notes = [];
      for (const cell of [
        "const a = careless.value + String(careless)[0];",
        "const b = require(`./${name}`).rate;",
      ])
        notes.push((await kernel.run(`// @cache\n${cell}`)).note.split(/\W/)[0]);
      return kernel
        .value("[a, b]")
        .then((values) => [...values, ...notes])
        .finally(() => kernel.stop());
    };
    expect([await said(), await said()]).toEqual([
      ["old[", "old", "Ran", "Ran"],
      ["old[", "old", "Restored", "Restored"],
    ]);
    for (const file of [LEAF, "rate.ts"]) change(folder, file);
    expect(await said()).toEqual(["new[", "new", "Ran", "Ran"]);
  });
});

describe.concurrent("a hit is not stale after an edit to", () => {
  const FILES = {
    "node_modules/kit/package.json": manifest("kit"),
    "node_modules/kit/index.js": `let plugin; exports.use = (next) => { plugin = next; }; exports.run = () => plugin();
      exports.hidden = () => require("./.generated/word.js"); exports.bare = () => require("./word");`,
    "node_modules/kit/.generated/word.js": 'module.exports = "old";',
    "node_modules/kit/word": 'module.exports = "old";',
    "node_modules/plugin/package.json": manifest("plugin"),
    "node_modules/plugin/index.js":
      'exports.say = () => "old"; exports.Sayer = class { say() { return "old"; } };',
    "node_modules/patch/package.json": manifest("patch", { peerDependencies: { kit: "*" } }),
    "node_modules/patch/index.js": 'require("kit").use(() => "old");',
    "tools/word.cjs": 'module.exports = "old";',
    "tools/thread.cjs": 'require("worker_threads").parentPort.postMessage(require("./word.cjs"));',
    "tools/print.cjs": 'process.stdout.write(require("./word.cjs"));',
    ".env": "WORD=old",
  };
  const PLUGIN = "node_modules/plugin/index.js";
  /** The file, a statement, and a call. */
  const CASES = {
    "a package that a setting passes": [PLUGIN, "kit.use(plugin.say);", "app(() => kit.run())()"],
    "a package that is imported for its effect": [
      "node_modules/patch/index.js",
      'require("patch");',
      "app(() => kit.run())()",
    ],
    "a package of a setup": [
      PLUGIN,
      "setup(() => { globalThis.word = plugin.say(); });",
      "app(() => globalThis.word)()",
    ],
    "the package of a shared value": [PLUGIN, "", "app((sayer) => sayer.say())(share(new plugin.Sayer()))"],
    "a package's hidden folder": ["node_modules/kit/.generated/word.js", "", "app(() => kit.hidden())()"],
    "a module with no extension": ["node_modules/kit/word", "", "app(() => kit.bare())()"],
    "what the script of a thread loads": [
      "tools/word.cjs",
      "",
      'app(() => new Promise((resolve) => new (require("worker_threads").Worker)("./tools/thread.cjs").on("message", resolve)))()',
    ],
    "what a program's script loads, in a task that uses a package": [
      "tools/word.cjs",
      "",
      'app(() => kit && String(require("child_process").execFileSync("node", ["tools/print.cjs"])))()',
    ],
    "the file of process.loadEnvFile": [".env", "", "app(() => (process.loadEnvFile(), process.env.WORD))()"],
  };

  test.for(Object.keys(CASES))("%s", async (title) => {
    const [file, statement, call] = CASES[title];
    const folder = writeFiles(project(), FILES);
    const source = `const { app, configure, setup, share } = require("tslab-flow");
      const kit = require("kit"), plugin = require("plugin");
      configure({ cache: true });
      ${statement}
      const future = ${call};
      future.then((value) => console.log(value, future.origin));`;
    const said = async () => {
      const { stdout, stderr } = await runScript(source, { folder, name: "script.cjs" });
      return stdout.trim() + stderr;
    };
    expect([await said(), await said()]).toEqual(["old ran", "old cache"]);
    writeFiles(folder, { [file]: FILES[file].replaceAll("old", "new") });
    expect(await said()).toBe("new ran");
  });
});
