// Side files, links and the locale.
import fs from "node:fs";
import Database from "libsql";
import { DuckDBInstance } from "@duckdb/node-api";
import { app, bashApp, file, setup } from "tslab-flow";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { useFlow } from "../helpers/flow";
import { project, writeFiles } from "../helpers/folders";
import { runScript } from "../helpers/processes";

const home = process.cwd();
const cache = { cache: true };
const told = async (future) => [
  String(await future.then((value) => value?.stdout ?? value)).trim(),
  future.origin,
];

describe("a cached task", () => {
  const context = useFlow();
  beforeEach(() => process.chdir(context.folder));
  afterEach(() => (process.chdir(home), vi.unstubAllEnvs()));

  test("sees rows that are only in SQLite's log, and leaves the writer its locks", async () => {
    const writer = new Database("rows.db");
    writer.exec("PRAGMA journal_mode = wal; CREATE TABLE t (a)");
    const count = (name) => {
      const reader = new Database(name);
      const [{ n }] = reader.prepare("SELECT count(*) n FROM t").all();
      reader.close();
      return n;
    };
    const program =
      "import sqlite3, sys; print(*sqlite3.connect(sys.argv[1]).execute('SELECT count(*) FROM t').fetchone())";
    const calls = [
      () => app(count, cache)("rows.db"),
      () => app(({ path }) => count(path), cache)(file("rows.db")),
      () => bashApp(() => `python3 -c "${program}" rows.db`, cache)(),
    ];
    for (const call of calls) {
      writer.exec("INSERT INTO t VALUES (1)");
      const before = Number((await told(call()))[0]);
      writer.exec("INSERT INTO t VALUES (1)");
      expect([await told(call()), await told(call())]).toEqual([
        [`${before + 1}`, "ran"],
        [`${before + 1}`, "cache"],
      ]);
    }
    writer.close();
  });

  test("sees rows that are only in DuckDB's log", async () => {
    const instance = await DuckDBInstance.create("rows.duckdb");
    const writer = await instance.connect();
    await writer.run("CREATE TABLE t (a INT)");
    const count = app(async ({ path }) => {
      const reader = await DuckDBInstance.create(path, { access_mode: "READ_ONLY" });
      const rows = (await (await reader.connect()).runAndReadAll("FROM t")).getRows();
      return (reader.closeSync(), rows.length);
    }, cache);
    for (const rows of [1, 2]) {
      await writer.run("INSERT INTO t VALUES (1)");
      for (const ending of ["", ".wal"]) fs.copyFileSync(`rows.duckdb${ending}`, `copy.duckdb${ending}`);
      expect(await count(file("copy.duckdb"))).toBe(rows);
    }
    instance.closeSync();
  });

  test("sees that a link leads elsewhere", async () => {
    writeFiles(".", { "v1/data": "x", "v22/data": "x" });
    const looks = [
      () => fs.readlinkSync("latest"),
      () => fs.realpathSync("latest/data"),
      () => fs.realpathSync.native("latest/data"),
      () => fs.promises.realpath("latest"),
      () => fs.lstatSync("latest").size,
      () => fs.readlinkSync("dangling"),
    ];
    const declared = app(({ path }) => fs.readlinkSync(path), cache);
    const command = bashApp(() => "readlink latest", cache);
    for (const [target, origin] of [
      ["v1", "ran"],
      ["v1", "cache"],
      ["v22", "ran"],
    ]) {
      for (const [link, to] of [
        ["latest", target],
        ["dangling", `no-${target}`],
      ]) {
        fs.rmSync(link, { force: true });
        fs.symlinkSync(to, link);
      }
      for (const look of looks)
        expect(await told(app(look, cache)())).toEqual([String(await look()), origin]);
      for (const future of [declared(file("latest")), command()])
        expect(await told(future)).toEqual([target, origin]);
    }
  });

  test("runs a command again in another locale", async () => {
    const length = bashApp(() => "printf é | wc -m", cache);
    vi.stubEnv("LC_ALL", "C");
    expect(await told(length())).toEqual(["2", "ran"]);
    vi.stubEnv("LC_ALL", "C.UTF-8");
    expect([await told(length()), await told(length())]).toEqual([
      ["1", "ran"],
      ["1", "cache"],
    ]);
  });

  test("depends on a variable that a setup reads", async () => {
    const unit = app(() => globalThis.unitOfSetup, cache);
    for (const [value, origin] of [
      ["m", "ran"],
      ["ft", "ran"],
      ["m", "cache"],
    ]) {
      vi.stubEnv("UNIT", value);
      setup(() => void (globalThis.unitOfSetup = process.env.UNIT));
      expect(await told(unit())).toEqual([value, origin]);
    }
  });
});

test("the locale is in the key of code that can see it, and a worker has the kernel's", async () => {
  const source = `import { app, configure, processes } from "tslab-flow";
    configure({ cache: true, executors: { main: processes() } });
    process.env.LC_ALL = "fr_FR.UTF-8";
    const futures = [(x) => x.toLocaleString(), (x) => x.toLocaleString("en-US"), () => "ä".localeCompare("z")].map((fn) => app(fn)(1234.5));
    const values = await Promise.all(futures);
    console.log(...futures.map(({ origin }, at) => values[at] + " " + origin), await app(() => process.env.LC_ALL, { cache: false })());`;
  const folder = project();
  const under = async (LC_ALL) => (await runScript(source, { folder, env: { LC_ALL } })).stdout.trim();
  expect(await under("C")).toBe("1,234.5 ran 1,234.5 ran -1 ran fr_FR.UTF-8");
  expect(await under("sv_SE.UTF-8")).toBe("1\u00a0234,5 ran 1,234.5 cache 1 ran fr_FR.UTF-8");
  expect(await under("en_US.UTF-8")).toBe("1,234.5 cache 1,234.5 cache -1 cache fr_FR.UTF-8");
});
