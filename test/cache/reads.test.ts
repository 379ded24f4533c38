// The cache knows what a task read, with no marking.
import { exec, execFile, execFileSync, execSync, spawn, spawnSync } from "node:child_process";
import fs from "node:fs";
import { readFile } from "node:fs/promises";
import { promisify } from "node:util";
import { DuckDBInstance } from "@duckdb/node-api";
import { app, bashApp, configure, explain, file, joinApp, sh, shutdown } from "tslab-flow";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { USES } from "../../dist/workers/reads/watch-files.js";
import { EXECUTORS, gate, localCluster, open, useFlow } from "../helpers/flow";
import { writeFiles } from "../helpers/folders";
import { lacks } from "../helpers/processes";

const home = process.cwd();
afterEach(() => (process.chdir(home), vi.unstubAllEnvs()));

const cache = { cache: true };
const text = (name) => fs.readFileSync(name, "utf8");
const told = async (future) => [
  String(await future.then((value) => value?.stdout ?? value)).trim(),
  future.origin,
];
const ALL = { ...EXECUTORS, ...(!lacks("redis-server") && { cluster: () => localCluster() }) };

test("each of this Node's file bindings is watched, or is known to need no watching", () => {
  const ofDescriptors =
    /^(close|f(chmod|chown|datasync|stat|sync|truncate|utimes)|read(Buffers)?|write(Buffers?|String))$/;
  const ofNode =
    /^(FSReqCallback|FileHandle|StatWatcher|getFormatOfExtensionlessFile|internalModule\w+|legacyMainResolve)$/;
  const names = Object.entries(process.binding("fs")).flatMap(([name, value]) =>
    typeof value === "function" ? name : [],
  );
  expect(names.filter((name) => !(name in USES) && !ofDescriptors.test(name) && !ofNode.test(name))).toEqual(
    [],
  );
});

describe.each(Object.entries(ALL))("under %s", (_, makeExecutor) => {
  const context = useFlow(makeExecutor);
  beforeEach(() => process.chdir(context.folder));

  test("an edit to a file is a miss, however the file was read", async () => {
    const query = async (name) => {
      const connection = await (await DuckDBInstance.create()).connect();
      return (await connection.runAndReadAll(`SELECT content FROM read_text('${name}')`)).getRows()[0][0];
    };
    const inner = app((name) => text(name));
    const readers = {
      sync: () => app(() => text("in/data.txt"), cache)(),
      handed: () => app((name) => readFile(name, "utf8"), cache)(context.at("in/data.txt")),
      callback: () =>
        app(
          () => new Promise((resolve) => fs.readFile("in/data.txt", "utf8", (_, data) => resolve(data))),
          cache,
        )(),
      stream: () =>
        app(
          async () => (await fs.createReadStream(["in", "data.txt"].join("/")).toArray()).join(""),
          cache,
        )(),
      copied: () => app(() => (fs.copyFileSync("in/data.txt", "copy"), text("copy")), cache)(),
      "copied with its folder": () =>
        app(() => (fs.cpSync("in", "cp1", { recursive: true }), text("cp1/data.txt")), cache)(),
      "copied with its folder, later": () =>
        app(
          async () => (
            fs.rmSync("cp2", { recursive: true, force: true }),
            await fs.promises.cp("in", "cp2", { recursive: true }),
            text("cp2/data.txt")
          ),
          cache,
        )(),
      native: () => app(query, cache)("in/data.txt"),
      "native, by pattern": () => app(query, cache)("*/**/d*.txt"),
      "opened for both": () => app(() => fs.readFileSync("in/data.txt", { flag: "a+" }), cache)(),
      braces: () => bashApp(() => "cat $PWD/in/{data,other}.txt || true", cache)(),
      variable: () => bashApp(() => 'cat "$IN"', { cache: true, env: { IN: "in/data.txt" } })(),
      loop: () => bashApp(() => "for folder in in; do cat $folder/data.txt; done", cache)(),
      search: () => bashApp(() => "grep -rh o", { cache: true, cwd: "in" })(),
      child: () => app(() => execFileSync("cat", ["in/data.txt"]).toString(), cache)(),
      "child's shell": () => app(() => execSync("cd in && cat data.txt").toString(), cache)(),
      exec: () => app(async () => (await promisify(exec)("cat in/data.txt")).stdout, cache)(),
      execFile: () => app(async () => (await promisify(execFile)("cat", ["in/data.txt"])).stdout, cache)(),
      "execFile, in a folder by its URL": () =>
        app(
          async (url) => (await promisify(execFile)("cat", ["data.txt"], { cwd: new URL(url) })).stdout,
          cache,
        )(`file://${context.at("in")}`),
      spawn: () =>
        app(
          async () => (await spawn("cat", ["in/data.txt"], { cwd: null }).stdout.toArray()).join(""),
          cache,
        )(),
      spawnSync: () => app(() => String(spawnSync("cat", ["in/data.txt"], { cwd: null }).stdout), cache)(),
      join: () => joinApp(() => text("in/data.txt"), cache)(),
      "join's task": () => joinApp(() => inner("in/data.txt"), cache)(),
      command: () => bashApp(() => sh`cat in/data.txt`, cache)(),
      redirection: () => bashApp((name) => sh`cat < ${name}`, cache)("in/data.txt"),
      option: () => bashApp(() => "dd if=in/data.txt status=none", cache)(),
      pattern: () => bashApp(() => "cat in/*.txt", cache)(),
      folder: () => bashApp(() => "grep -rh . in", cache)(),
      cwd: () => bashApp(() => "cat data.txt", { cache: true, cwd: "in" })(),
    };
    const all = async () => {
      const found = {};
      for (const [name, read] of Object.entries(readers)) found[name] = await told(read());
      return found;
    };
    const each = (...wanted) => Object.fromEntries(Object.keys(readers).map((name) => [name, wanted]));
    writeFiles(".", { "in/data.txt": "one" });
    expect(await all()).toEqual(each("one", "ran"));
    expect(await all()).toEqual(each("one", "cache"));
    writeFiles(".", { "in/data.txt": "two" });
    expect(await all()).toEqual(each("two", "ran"));
    expect(context.warnings).toEqual([]);
  });
});

describe("a cached task", () => {
  const context = useFlow();
  beforeEach(() => process.chdir(context.folder));

  test("runs again after its script is edited, and says so, after a restart too", async () => {
    const fit = bashApp(() => sh`python3 fit.py`, cache);
    writeFiles(".", { "fit.py": "print(1)" });
    await fit();
    await shutdown();
    configure({ dir: context.at(".flow") });
    expect(await told(fit())).toEqual(["1", "cache"]);
    writeFiles(".", { "fit.py": "print(2)" });
    const again = fit();
    expect([await told(again), await explain(again)]).toEqual([
      ["2", "ran"],
      { reason: "file", detail: `${context.at("fit.py")} changed` },
    ]);
  });

  test("depends on a file whose name it made up for native code, and on no other", async () => {
    const count = app(async (year) => {
      const connection = await (await DuckDBInstance.create()).connect();
      return (
        await connection.runAndReadAll(`SELECT count(*) FROM '${["in", year + 2000].join("/")}.csv'`)
      ).getRows()[0][0];
    }, cache);
    writeFiles(".", { "in/2020.csv": "n\n1", "in/2021.csv": "n\n1" });
    await count.map([20, 21]);
    writeFiles(".", { "in/2021.csv": "n\n1\n2" });
    expect([await told(count(20)), await told(count(21))]).toEqual([
      ["1", "cache"],
      ["2", "ran"],
    ]);
  });

  test("depends on what it listed, measured and looked for", async () => {
    const apps = [
      () => fs.readdirSync("in").length,
      () => fs.readdirSync("in", { recursive: true }).length,
      () => fs.statSync("in/a").size,
      () => fs.existsSync("in/b"),
      () => readFile("in/b", "utf8").catch(() => "default"),
      () => (fs.existsSync("in/c") ? text("in/c") : "default"),
    ];
    for (const change of [
      { "in/a": "", "in/c": "c", "in/sub/x": "" },
      { "in/sub/y": "" },
      { "in/a": "a", "in/b": "b" },
      {},
    ]) {
      writeFiles(".", change);
      if (Object.keys(change).length === 0) fs.rmSync("in/c");
      for (const fn of apps) expect(await app(fn, cache)()).toBe(await fn());
    }
  });

  test("does not depend on what it wrote itself, and does on what is gone", async () => {
    writeFiles(".", { download: "x", log: "" });
    const own = app(
      () => (
        fs.writeFileSync("scratch", "s"),
        fs.appendFileSync("log", "ran"),
        text("scratch") + text("download")
      ),
      cache,
    );
    const command = bashApp(() => "echo ran >> log; echo again | tee -a log; cp download made", cache);
    await Promise.all([own(), command()]);
    writeFiles(".", { scratch: "other", log: "other", made: "other" });
    expect([await told(own()), await told(command())]).toEqual([
      ["sx", "cache"],
      ["again", "cache"],
    ]);
    fs.rmSync("download");
    await expect(own()).rejects.toMatchObject({ code: "ENOENT" });
    await expect(command()).rejects.toMatchObject({ code: "ShellError" });
  });

  test.runIf(process.getBuiltinModule("node:sqlite"))(
    "a change to a database of node:sqlite is a miss",
    async () => {
      const { DatabaseSync } = process.getBuiltinModule("node:sqlite");
      const using = (work) => ((db) => [work(db), db.close()][0])(new DatabaseSync(["my", "db"].join(".")));
      const count = app(() => using((db) => db.prepare("select count(*) n from t").get().n), cache);
      using((db) => db.exec("create table t (x)"));
      const seen = [await told(count()), await told(count())];
      using((db) => db.exec("insert into t values (1)"));
      expect([...seen, await told(count())]).toEqual([
        ["0", "ran"],
        ["0", "cache"],
        ["1", "ran"],
      ]);
    },
  );

  test("is not shared between working folders or time zones", async () => {
    writeFiles(".", { "a/name": "a", "b/name": "b" });
    const inner = app((data) => text(data.path));
    const apps = [app(() => text("name"), cache), joinApp(() => inner(file("name")), cache)];
    for (const folder of ["a", "b"]) {
      process.chdir(context.at(folder));
      for (const read of apps) expect(await read()).toBe(folder);
    }
    const hours = app((ms) => new Date(ms).getHours(), cache);
    for (const zone of ["Asia/Tokyo", "America/Lima"]) {
      vi.stubEnv("TZ", zone);
      expect(await hours(0)).toBe(new Date(0).getHours());
    }
  });

  test.each([
    ["declared", file],
    ["plain", (name) => ({ path: name })],
  ])("is not stored if its %s input changes and changes back while it runs", async (_, mark) => {
    writeFiles(".", { data: "A" });
    const read = app(async (data) => {
      text(data.path);
      open("begun");
      await gate("changed");
      const seen = text(data.path);
      open("read");
      await gate("restored");
      return seen;
    }, cache);
    const first = read(mark("data"));
    await gate("begun");
    writeFiles(".", { data: "B", changed: "" });
    await gate("read");
    writeFiles(".", { data: "A", restored: "" });
    expect([await first, await read(mark("data"))]).toEqual(["B", "A"]);
  });

  test.each([
    ["declared", file],
    ["plain", (name) => ({ path: name })],
  ])("sees an edit to a file whose name is not UTF-8, in a %s folder", async (_, mark) => {
    fs.mkdirSync("in");
    const read = app(
      ({ path }) =>
        fs.readdirSync(path, "buffer").map((name) => text(Buffer.concat([Buffer.from(`${path}/`), name]))),
      cache,
    );
    for (const [content, origin] of [
      ["one", "ran"],
      ["one", "cache"],
      ["two", "ran"],
    ]) {
      fs.writeFileSync(Buffer.from("in/caf\xe9", "latin1"), content);
      expect(await told(read(mark("in")))).toEqual([content, origin]);
    }
  });

  test.each(["STAGE", "API_TOKEN", "DEBUG_LEVEL", "MAX_TOKEN_LENGTH", "LOW_PASS", "COLOR_SPACE"])(
    "depends on the variable %s, however it is read",
    async (name) => {
      const calls = [
        () => app(() => process.env[name], cache)(),
        () => app(() => ({ ...process.env })[name], cache)(),
        () => app((given) => given[name], cache)(process.env),
        () => app(() => execSync(`echo $${name}`), cache)(),
        () => bashApp(() => `echo $${name}`, cache)(),
      ];
      for (const [value, origin] of [
        ["a", "ran"],
        ["a", "cache"],
        ["b", "ran"],
      ]) {
        vi.stubEnv(name, value);
        for (const call of calls) expect(await told(call()), String(call)).toEqual([value, origin]);
      }
    },
  );

  test("does not depend on a variable that it does not read, or that is in `ignoreEnv`", async () => {
    const [length, ignoring] = [{}, { ignoreEnv: ["API_KEY"] }].map((options) =>
      app(() => process.env.API_KEY.length, { cache: true, ...options }),
    );
    vi.stubEnv("API_KEY", "old");
    await Promise.all([length(1), ignoring(2)]);
    vi.stubEnv("OTHER", "x");
    expect(await told(length(1))).toEqual(["3", "cache"]);
    vi.stubEnv("API_KEY", "newer");
    expect([await told(length(1)), await told(ignoring(2))]).toEqual([
      ["5", "ran"],
      ["3", "cache"],
    ]);
  });

  test("does not share the work of a call that read a file or a variable before it changed", async () => {
    writeFiles(".", { data: "A" });
    vi.stubEnv("STAGE", "1");
    const read = app(async () => {
      const seen = text("data") + process.env.STAGE;
      open("begun");
      await gate("changed");
      return seen;
    }, cache);
    const futures = [read()];
    await gate("begun");
    writeFiles(".", { data: "BB" });
    futures.push(read(), read());
    vi.stubEnv("STAGE", "2");
    futures.push(read());
    open("changed");
    expect(await Promise.all(futures)).toEqual(["A1", "BB1", "BB1", "BB2"]);
  });

  test("depends on the modules beside its Python script", async () => {
    writeFiles(".", { "tools/main.py": "import rates; print(rates.RATE)" });
    const run = bashApp(() => "python3 -B tools/main.py", cache);
    for (const [rate, origin] of [
      ["1", "ran"],
      ["1", "cache"],
      ["22", "ran"],
    ]) {
      writeFiles(".", { "tools/rates.py": `RATE = ${rate}` });
      expect(await told(run())).toEqual([rate, origin]);
    }
  });

  test("with a version tells apart where its captured values are", async () => {
    const scale = (k) => (x) => x * k;
    const shift = (k) => (x) => x + k;
    const [double, negate] = [
      (x) => 2 * x,
      function less(x) {
        return x - 1;
      },
    ];
    const apply = (steps) =>
      app(() => steps.reduce((x, step) => step(x), 10), { cache: true, version: 1, name: "apply" })();
    const lists = [
      [scale(2), shift(3)],
      [scale(3), shift(2)],
      [double, negate],
      [negate, double],
    ];
    expect(await Promise.all(lists.map(apply))).toEqual([23, 32, 19, 18]);
    const pair = (first, second) => app(() => second(first(10)), { cache: true, version: 1, name: "pair" })();
    expect([await pair(scale(2), shift(3)), await pair(scale(3), shift(2))]).toEqual([23, 32]);
    expect(await told(apply([scale(2), shift(3)]))).toEqual(["23", "cache"]);
  });

  test("that calls one with refresh runs it every time", async () => {
    const count = app((log) => (fs.appendFileSync(log, "x"), text(log).length), cache);
    const always = count.with({ refresh: true });
    const inner = joinApp(() => always("one"), cache);
    for (const outer of [
      joinApp(() => inner(), cache),
      joinApp(() => count.with({ refresh: true })("two"), cache),
    ])
      expect([await outer(), await outer()]).toEqual([1, 2]);
  });
});
