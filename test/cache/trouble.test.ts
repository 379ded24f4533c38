import fs from "node:fs";
import path from "node:path";
import { app, cache, configure, shutdown } from "tslab-flow";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { Sqlite } from "../../dist/support/sqlite/sqlite.js";
import { useFlow } from "../helpers/flow";
import { project, tempFolder } from "../helpers/folders";
import { canMount, cli, lacks, run, runScript, startScript } from "../helpers/processes";

const STORE = ".tslab-flow/cache/store.db";
const SQLITE = 'import { Sqlite } from "./node_modules/tslab-flow/dist/support/sqlite/sqlite.js";';
const THREE_CALLS = `import { app } from "tslab-flow"; const same = app((n) => n, { cache: true });
  for (const n of [1, 2, 3]) { const future = same(n); console.log(await future, future.origin); }`;
const three = (origin) => [1, 2, 3].map((n) => `${n} ${origin}\n`).join("");
const oneWarning = (pattern) => expect.stringMatching(new RegExp(`^tslab-flow warning: .*${pattern}.*\n$`));

function ask(file, sql) {
  const database = new Sqlite(file, { version: Infinity });
  try {
    return database.get(sql)?.[0];
  } finally {
    database.close();
  }
}

describe.skipIf(!canMount())("on a real small disk", () => {
  function onSmallDisk(script) {
    const mounting = 'mount -t tmpfs -o size=8m none .tslab-flow && exec "$0" script.mjs';
    const cwd = project({ ".tslab-flow/.keep": "", "script.mjs": script });
    return run("unshare", ["-rm", "/bin/sh", "-c", mounting, process.execPath], { cwd });
  }

  test.each([
    ["rows", 600, 3000],
    ["files", 12, 200_000],
  ])("that is full, removing %s frees space and keeps the rest whole", async (_, count, size) => {
    const { stdout, stderr } = await onSmallDisk(`import fs from "node:fs"; ${SQLITE}
        import { execFileSync } from "node:child_process"; import { app, cache, configure, shutdown } from "tslab-flow";
        const [a, b] = ["a", "b"].map((name) => app((n) => name + String(n).padEnd(${size}), { name, cache: true }));
        const numbers = [...Array(${count / 2}).keys()];
        const command = (...args) => execFileSync(process.execPath, ["node_modules/tslab-flow/dist/cli/main.js", "cache", ...args]);
        function whenFull(remove) {
          try { fs.appendFileSync(".tslab-flow/filler", Buffer.alloc(9e6)); } catch {}
          const before = fs.statfsSync(".tslab-flow").bavail;
          remove();
          console.log(before, fs.statfsSync(".tslab-flow").bavail > 0, cache.stats().entries,
            new Sqlite("${STORE}", { version: Infinity }, true).get("PRAGMA integrity_check")[0]);
        }
        configure({ history: false });
        await Promise.all(numbers.flatMap((n) => [a(n), b(n)]));
        await shutdown();
        configure({ history: false });
        whenFull(() => cache.clear(a));
        const kept = numbers.map((n) => b(n));
        console.log((await Promise.all(kept)).every((text, n) => text.trim() === "b" + n && kept[n].origin === "cache"));
        cache.checkpoint();
        whenFull(() => command("prune", "--max-entries", "${count / 3}"));
        whenFull(() => cache.prune({ maxEntries: ${count / 6} }));
        whenFull(() => command("clear"));`);
    const left = (entries) => `0 true ${entries} ok\n`;
    expect([stderr, stdout]).toEqual([
      "",
      `${left(count / 2)}true\n${[count / 3, count / 6, 0].map(left).join("")}`,
    ]);
  });

  test("that is read-only, the advice is not to free space", async () => {
    const { stdout, stderr } = await onSmallDisk(`import { execSync } from "node:child_process";
        import { cache, shutdown } from "tslab-flow"; ${THREE_CALLS}
        await shutdown();
        execSync("mount -o bind,ro .tslab-flow .tslab-flow");
        await same(4);
        try { cache.clear(); } catch (error) { console.log(error.message); }`);
    expect(stderr).toEqual(oneWarning("is read-only.*Mount it for writing"));
    expect(stdout).toContain(`${STORE} cannot be changed: the file system is read-only.\nMount it`);
  });
});

describe("a store", () => {
  const context = useFlow();
  const echo = app((value) => value, { name: "echoing", cache: true });
  const edit = (name, change) =>
    fs.writeFileSync(context.at(name), change(fs.readFileSync(context.at(name))));
  const garble = (text) => (bytes) =>
    Buffer.from(bytes.toString("latin1").replaceAll(text, "\xff".repeat(text.length)), "latin1");

  async function fill() {
    await echo.map([...Array(50).keys(), "x".repeat(200_000)]);
    await shutdown();
    configure({ dir: context.at(".flow") });
  }

  test.each([
    ["overwritten", () => "junk".repeat(2000)],
    ["cut short", (bytes) => bytes.subarray(0, 6000)],
    ["zeroed after its first page", (bytes) => bytes.fill(0, 4096)],
    ["garbled in its text", garble("echoing")],
  ])("that is %s is named with a remedy, which works", async (_, damage) => {
    await fill();
    edit(".flow/cache/store.db", damage);
    for (const use of [() => cache.stats(), () => cache.clear(echo), () => cache.prune({ maxEntries: 1 })])
      expect(use).toThrow(/\.flow\/cache\/store\.db cannot be read: it is damaged.*\n.*cache clear --dir/);
    cache.clear();
    expect([cache.stats().entries, fs.readdirSync(context.at(".flow/cache/values"))]).toEqual([0, []]);
    await echo(1);
    expect([cache.stats().entries, context.warnings]).toEqual([1, [oneWarning("was damaged")]]);
  });

  test("that is damaged is explained by the commands", async () => {
    await fill();
    edit(".flow/cache/store.db", () => "junk".repeat(2000));
    edit(".flow/history/history.db", garble('"ran"'));
    const command = (...args) => cli(context.folder, [...args, "--dir", ".flow"]);
    const history = /history\.db cannot be read: it is damaged.*\n.*delete the folder .*history/;
    expect(await Promise.all([command("cache", "list"), command("runs"), command("report")])).toMatchObject(
      [/store\.db cannot be read: it is damaged.*\n.*cache clear/, history, history].map((pattern) => ({
        code: 1,
        stderr: expect.stringMatching(pattern),
      })),
    );
    expect((await command("cache", "clear")).code).toBe(0);
  });

  test("that is damaged and of a newer format is left as it is", async () => {
    await fill();
    edit(".flow/cache/store.db", (bytes) => (bytes.writeInt32BE(99, 60), bytes.subarray(0, 6000)));
    const before = fs.readFileSync(context.at(".flow/cache/store.db"));
    expect(() => cache.clear()).toThrow("has format 99");
    await expect(echo(1)).rejects.toThrow("has format 99");
    expect(fs.readFileSync(context.at(".flow/cache/store.db")).equals(before)).toBe(true);
  });

  test("that another connection keeps locked is waited for once, and used again afterwards", async () => {
    await fill();
    const holder = new Sqlite(context.at(".flow/cache/store.db"), { version: Infinity });
    holder.run("BEGIN EXCLUSIVE");
    // Each wait moves the clock by a second.
    const now = performance.now.bind(performance);
    const wait = vi.spyOn(Atomics, "wait").mockReturnValue("timed-out");
    vi.spyOn(performance, "now").mockImplementation(() => now() + 1000 * wait.mock.calls.length);
    const waits = () => {
      const before = wait.mock.calls.length;
      expect(() => cache.stats()).toThrow(/another process keeps it locked\.\nWait for it/);
      return wait.mock.calls.length - before;
    };
    expect(waits()).toBeGreaterThan(1);
    expect(waits()).toBeLessThanOrEqual(1);
    holder.close();
    expect(cache.clear().entries).toBe(51);
  });
});

describe.skipIf(lacks("gcc", "gcc libc6-dev"))("where the system refuses", () => {
  let shim;
  const fault = (FAULT, folder = "") => ({
    LD_PRELOAD: shim,
    FAULT,
    FAULT_DIR: path.join(folder, ".tslab-flow"),
  });
  beforeAll(async () => {
    shim = path.join(tempFolder(), "faults.so");
    const source = path.join(import.meta.dirname, "faults.c");
    expect(await run("gcc", ["-shared", "-fPIC", "-o", shim, source, "-ldl"])).toMatchObject({ code: 0 });
  });

  test("locks, results and runs are stored and reused, even after a kernel dies in its turn", async () => {
    const options = { folder: project(), env: fault("locks") };
    const stderr = oneWarning("gives no locks.*mounted with locking");
    expect(await runScript(THREE_CALLS, options)).toMatchObject({ stdout: three("ran"), stderr });
    const dying = `${SQLITE} const database = new Sqlite("${STORE}", { version: Infinity });
      database.run("PRAGMA cache_size = 1");
      database.transaction(() => {
        database.run("UPDATE entries SET body = zeroblob(1e5)");
        process.kill(process.pid, "SIGKILL");
      });`;
    expect((await runScript(dying, options)).signal).toBe("SIGKILL");
    expect(await runScript(THREE_CALLS, options)).toMatchObject({ stdout: three("cache"), stderr });
    expect(JSON.parse((await cli(options.folder, ["runs", "--json"], options.env)).stdout)).toHaveLength(2);
  });

  test("locks to some kernels only, all take turns", async () => {
    const folder = project();
    await runScript(THREE_CALLS, { folder, env: fault("locks") });
    const counting = `${SQLITE} import fs from "node:fs";
      const database = new Sqlite("${STORE}", { version: Infinity });
      fs.appendFileSync("ready", ".");
      while (fs.statSync("ready").size < 3);
      for (let n = 0; n < 100; n++) database.transaction(() =>
        database.run("INSERT INTO hashes VALUES (?, '', '')", String(database.get("SELECT COUNT(*) FROM hashes")[0])));`;
    const writers = [fault("locks"), fault("locks"), {}].map(
      (env, n) => startScript(counting, { folder, env, name: `${n}.mjs` }).ended,
    );
    expect((await Promise.all(writers)).map(({ stderr }) => stderr)).toEqual(["", "", ""]);
    expect(
      ["SELECT COUNT(*) FROM hashes", "PRAGMA integrity_check"].map((sql) =>
        ask(path.join(folder, STORE), sql),
      ),
    ).toEqual([300, "ok"]);
  });

  test("locks, a store that depends on them is only read, until it is cleared", async () => {
    const options = { folder: project(), env: fault("locks") };
    await runScript(THREE_CALLS, { folder: options.folder });
    const before = fs.readFileSync(path.join(options.folder, STORE));
    expect(await runScript(`${THREE_CALLS} await same(4);`, options)).toMatchObject({
      stdout: three("cache"),
      stderr: oneWarning("cannot be written: its file system gives no locks.*cache clear"),
    });
    expect(fs.readFileSync(path.join(options.folder, STORE)).equals(before)).toBe(true);
    expect((await cli(options.folder, ["cache", "clear"], options.env)).stdout).toMatch(/^Removed 3 results/);
    expect((await runScript(THREE_CALLS, options)).stderr).toEqual(oneWarning("gives no locks"));
    expect(ask(path.join(options.folder, STORE), "SELECT COUNT(*) FROM entries")).toBe(3);
  });

  test.each([
    ["quota", "quota is used up.*larger quota", 0],
    ["denied", "permission is denied.*owner and mode", 1],
  ])("writes (%s), the advice fits", async (kind, advice, codeOfClear) => {
    const folder = project();
    await runScript(THREE_CALLS, { folder });
    const env = fault(kind, folder);
    expect(await runScript(`${THREE_CALLS} await same(4);`, { folder, env })).toMatchObject({
      stdout: three("cache"),
      stderr: oneWarning(advice),
    });
    expect((await cli(folder, ["cache", "prune", "--max-entries", "1"], env)).code).toBe(1);
    expect(ask(path.join(folder, STORE), "SELECT COUNT(*) FROM entries")).toBe(3);
    expect((await cli(folder, ["cache", "clear"], env)).code).toBe(codeOfClear);
  });
});
