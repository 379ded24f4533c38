// What a package or a resource has read once counts for every later task that uses it.
import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { project, writeFiles } from "../helpers/folders";
import { Kernel } from "../helpers/kernel";
import { runScript } from "../helpers/processes";

const PACKAGES = {
  eager: `const rate = require("fs").readFileSync("eager.txt", "utf8"); exports.get = () => rate;`,
  lazy: `let rate; exports.get = () => { if (!rate) rate = require("fs").readFileSync("lazy.txt", "utf8"); return rate; };`,
  loader: `exports.get = () => require(require("path").resolve("loaded.json")).rate;`,
  pages: `const cache = {};
    const read = (name) => Promise.resolve().then(() => require("fs").promises.readFile(name, "utf8"));
    exports.get = (name) => (cache[name] ??= read(name));`,
  plain: `exports.read = (name) => require("fs").readFileSync(name, "utf8");`,
  stage: `const [stage, token] = [process.env.STAGE, process.env.API_TOKEN]; process.env.MODE ||= "plain";
    exports.get = () => stage; exports.region = () => process.env.REGION; exports.copy = (name) => ({ ...process.env })[name];`,
  flags: `const flags = process.argv.slice(2); exports.get = () => flags.join();`,
};

const withPackages = () =>
  project(
    Object.fromEntries(
      Object.entries(PACKAGES).flatMap(([name, text]) => [
        [`node_modules/${name}/index.js`, text],
        [`node_modules/${name}/package.json`, JSON.stringify({ name, version: "1.0.0" })],
      ]),
    ),
  );

const inputs = (rate) => ({
  ...Object.fromEntries(
    ["eager", "lazy", "page", "memo", "map", "global", "local"].map((name) => [`${name}.txt`, rate]),
  ),
  "loaded.json": JSON.stringify({ rate }),
});

/** Runs the body of an async function, and gives what it returns. */
async function resultOf(folder, executor, body, { env = {}, warning = /^$/ } = {}) {
  const source = `const { app, configure, explain, inline, processes, resource } = require("tslab-flow");
    const fs = require("fs");
    ${Object.keys(PACKAGES)
      .map((name) => `const ${name} = require("${name}");`)
      .join("")}
    configure({ cache: true, executors: { main: ${executor} } });
    const told = async (future) => (await future) + " " + future.origin;
    (async () => { ${body} })().then((value) => console.log(JSON.stringify(value)));`;
  const { stdout, stderr } = await runScript(source, { folder, name: "script.cjs", env });
  expect(stderr).toMatch(warning);
  return JSON.parse(stdout);
}

const WORKER = "processes({ workers: 1 })";

describe.each([WORKER, "inline()"])("under %s", (executor) => {
  test("a file that was read once counts for the later tasks", async () => {
    const body = `const [memo, map, early] = [resource(() => ({})), resource(() => new Map()), resource(() => ({ isEarly: true }))];
      await app(async () => void (await early), { cache: false })();
      const readers = {
        eager: () => eager.get(),
        lazy: () => lazy.get(),
        loader: () => loader.get(),
        pages: () => pages.get("page.txt"),
        memo: async () => ((await memo).rate ??= fs.readFileSync("memo.txt", "utf8")),
        // The promise is in its place before the file is read.
        early: async () => ((await early).rate ??= new Promise((go) => setTimeout(go, 5)).then(() => fs.readFileSync("memo.txt", "utf8"))),
        map: async () => {
          const table = await map;
          if (!table.has("rate")) {
            const text = await fs.promises.readFile("map.txt", "utf8");
            table.set("rate", text.trim());
          }
          return table.get("rate");
        },
        ...(${executor === WORKER} && {
          global: () => (globalThis.rate ??= fs.readFileSync("global.txt", "utf8")),
          local: async () => (await import("./local.mjs")).rate,
        }),
      };
      const found = [];
      for (const [name, read] of Object.entries(readers)) {
        await app(read, { cache: false })();
        found.push([name, await told(app(read)())]);
      }
      return found;`;
    const folder = writeFiles(withPackages(), {
      "local.mjs": `import fs from "fs"; export const rate = fs.readFileSync("local.txt", "utf8");`,
    });
    for (const [rate, origin] of [
      ["1", "ran"],
      ["1", "cache"],
      ["22", "ran"],
    ]) {
      const found = await resultOf(writeFiles(folder, inputs(rate)), executor, body);
      expect(found).toEqual(found.map(([name]) => [name, `${rate} ${origin}`]));
      expect(found.length).toBeGreaterThan(5);
    }
  });

  test("a task's own input counts for no other", async () => {
    const body = `const model = resource(() => ({ calls: 0, score: (text) => text.length }));
      const apps = [
        app(async (name) => {
          const [own, rows] = [await model, {}];
          own.calls++;
          [name].forEach((each) => { rows[each] = fs.readFileSync(each, "utf8"); });
          return own.score(rows[name]) + eager.get();
        }),
        app((name) => plain.read(name)),
        app((name) => pages.get(name)),
      ];
      const ran = [];
      for (const each of apps) {
        ran.push([]);
        for (let at = 0; at < 30; at++) if (/ran$/.test(await told(each("in/" + at + ".txt")))) ran.at(-1).push(at);
      }
      return ran;`;
    const folder = writeFiles(withPackages(), inputs("1"));
    for (let at = 0; at < 30; at++) writeFiles(folder, { [`in/${at}.txt`]: "a" });
    await resultOf(folder, executor, body);
    writeFiles(folder, { "in/14.txt": "b", "in/20.txt": "b" });
    // One of a few pages may include another.
    expect(await resultOf(folder, executor, body)).toEqual([
      [14, 20],
      [14, 15, 20],
      [14, 15, 20],
    ]);
  });

  test("a variable that a package has read counts, and is not written down", async () => {
    const body = `const futures = [];
      for (const fn of [() => stage.get(), () => stage.get() + stage.region(), () => stage.copy("COPIED")]) await futures[futures.push(app(fn)()) - 1];
      return [...(await Promise.all(futures.map(told))), (await explain(futures[1])).detail];`;
    const folder = writeFiles(withPackages(), inputs("1"));
    const under = (env) =>
      resultOf(folder, executor, body, {
        env: { STAGE: "staging", REGION: "1", COPIED: "c", API_TOKEN: "first secret", ...env },
      });
    await under({});
    expect(await under({ REGION: "2", OTHER: "x" })).toEqual([
      "staging cache",
      "staging2 ran",
      "c ran",
      "process.env.REGION changed",
    ]);
    expect((await under({ API_TOKEN: "second secret" })).at(-1)).toBe("process.env.API_TOKEN changed");
    expect((await under({ STAGE: "live" })).slice(0, 2)).toEqual(["live ran", "live1 ran"]);
    expect((await under({ STAGE: "live", COPIED: "d" }))[2]).toBe("d ran");
    const store = fs.readFileSync(path.join(folder, ".tslab-flow/cache/store.db"), "latin1");
    expect([store.includes('"path":"API_TOKEN"'), store.includes("secret")]).toEqual([true, false]);
  });
});

test("the arguments that a package has read count", async () => {
  const folder = writeFiles(withPackages(), inputs("1"));
  const given = (flag) =>
    resultOf(folder, WORKER, `process.argv.push("${flag}"); return told(app(() => flags.get())());`);
  expect([await given("a"), await given("a"), await given("b")]).toEqual(["a ran", "a cache", "b ran"]);
});

test("a worker that holds an old version gives way to a new one", async () => {
  const body = `const get = app((n) => eager.get() + stage.get() + n);
    const found = [await get(0)];
    fs.writeFileSync("eager.txt", "22");
    found.push(await get.map([0, 1, 2]), await told(get(1)));
    process.env.STAGE = "b";
    return [...found, await get(1)];`;
  const folder = writeFiles(withPackages(), inputs("1"));
  expect(await resultOf(folder, WORKER, body, { env: { STAGE: "a" } })).toEqual([
    "1a0",
    ["22a0", "22a1", "22a2"],
    "22a1 cache",
    "22b1",
  ]);
});

test.each([WORKER, "inline()"])(
  "what a resource holds of an old version is not stored, under %s",
  async (executor) => {
    const start = `const memo = resource(() => ({}));
    const get = app(async (n) => ((await memo).rate ??= fs.readFileSync("memo.txt", "utf8")) + n);`;
    const folder = writeFiles(withPackages(), inputs("1"));
    const edit = `${start} await get(0); fs.writeFileSync("memo.txt", "22"); return get(1);`;
    const warning =
      /^tslab-flow warning: results .* are not cached: memo.txt has changed since .* Restart the kernel.\n$/;
    expect(await resultOf(folder, executor, edit, { warning })).toBe("11");
    expect(await resultOf(folder, executor, `${start} return get(1);`)).toBe("221");
  },
);

test("a cached cell depends on what its packages read in an earlier one", async () => {
  const folder = withPackages();
  const cell = "// @cache\nconst rate = eager.get() + stage.get();";
  const session = async (rate, STAGE) => {
    const kernel = await Kernel.start(writeFiles(folder, inputs(rate)), { env: { STAGE } });
    const { note } = await kernel.run(
      'import "tslab-flow";',
      'const eager = require("eager"), stage = require("stage");',
      cell,
    );
    return { kernel, found: [await kernel.value("rate"), note.split(";")[0]] };
  };
  for (const [rate, stage, note] of [
    ["1", "a", "Ran, since it has no earlier result"],
    ["1", "a", "Restored from the cache"],
    ["1", "b", "Ran, since process.env.STAGE changed"],
  ]) {
    const { kernel, found } = await session(rate, stage);
    expect(found).toEqual([rate + stage, note]);
    if (stage === "b") {
      writeFiles(folder, inputs("22"));
      expect((await kernel.run(cell)).note).toMatch(/^Not stored: eager.txt has changed since a package/);
    }
    await kernel.stop();
  }
});
