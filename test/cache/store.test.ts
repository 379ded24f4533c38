import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { app, cache, configure, explain, file, shutdown } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { Sqlite } from "../../dist/support/sqlite/sqlite.js";
import { rejection, useFlow } from "../helpers/flow";
import { project, tempFolder } from "../helpers/folders";
import { cli, runScript } from "../helpers/processes";

const context = useFlow();
const echo = app((value) => value, { cache: true });
const originOf = async (future) => (await future, future.origin);
const onDisk = async (dir = context.at(".flow")) =>
  JSON.parse((await cli(".", ["cache", "stats", "--json", "--dir", dir])).stdout).entries;

async function restart(settings) {
  await shutdown();
  configure({ dir: context.at(".flow"), ...settings });
}

describe("options", () => {
  test("refresh runs again and replaces the result", async () => {
    let origins = [
      await originOf(echo(1)),
      await originOf(echo.with({ refresh: true })(1)),
      await originOf(echo(1)),
    ];
    expect(origins).toEqual(["ran", "ran", "cache"]);
    configure({ caching: false });
    origins = [await originOf(echo(1)), await explain(echo(1))];
    expect(origins).toEqual(["ran", { reason: "uncached", detail: "caching is off" }]);
  });

  test("ignoreForCache leaves arguments out of the key", async () => {
    const first = echo.with({ ignoreForCache: [1] });
    expect([
      await originOf(first(1, "a")),
      await originOf(first(1, "b")),
      await originOf(first(1)),
      await originOf(first(2, "a")),
    ]).toEqual(["ran", "cache", "cache", "ran"]);
  });

  test("a function that is passed to a versioned app still counts", async () => {
    const apply = app((fn) => fn(3), { cache: true, version: "1" });
    expect([await apply((x) => x + 1), await apply((x) => x * 2), await apply(Math.sign)]).toEqual([4, 6, 1]);
  });

  test("code in the kernel whose captures changed while it waited is not stored", async () => {
    let k = 1;
    const late = app((x) => x * k, { cache: true, executor: "inline" });
    const waiting = late(echo(10));
    k = 2;
    expect(await waiting).toBe(20);
    k = 1;
    expect(await late(10)).toBe(10);
  });

  test("a result whose input changed while it ran is not stored", async () => {
    const racy = app(
      (data, text) => (fs.writeFileSync(data.path, text), fs.readFileSync(data.path, "utf8")),
      { cache: true, ignoreForCache: [1] },
    );
    for (const text of ["x", "y"]) {
      fs.writeFileSync(context.at("data"), "before");
      expect(await racy(file(context.at("data")), text)).toBe(text);
    }
  });
});

test("a file is not hashed again while it is provably unchanged, even by a later process", async () => {
  const hashed = [];
  const log = { write: (line) => line.includes("hashed a file") && hashed.push(line) };
  fs.writeFileSync(context.at("data"), "content");
  await sleep(150);
  for (const n of [1, 2]) {
    await restart({ log });
    await echo.map([
      [file(context.at("data")), n],
      [file(context.at("data")), -n],
    ]);
  }
  expect(hashed).toHaveLength(1);
});

describe("checkpoint modes", () => {
  test.each([
    ["task", 1, 1],
    ["periodic", 0, 1],
    ["exit", 0, 1],
    ["manual", 0, 0],
    ["off", 0, 0],
  ])("%s has %i results on disk at once, and %i at the end", async (checkpoint, atOnce, atEnd) => {
    configure({ checkpoint });
    await echo(1);
    expect([await onDisk(), await originOf(echo(1)), cache.stats().entries]).toEqual([atOnce, "cache", 1]);
    await shutdown();
    expect(await onDisk()).toBe(atEnd);
  });

  test("manual writes when asked, periodic when it is time, and exit when a script ends", async () => {
    configure({ checkpoint: "manual" });
    await echo(1);
    cache.checkpoint();
    expect(await onDisk()).toBe(1);
    configure({ checkpoint: { every: 50 } });
    await echo(2);
    await expect.poll(onDisk).toBe(2);
    const folder = project();
    await runScript(
      `import { app, configure } from "tslab-flow";
      const large = () => new Uint8Array(3e6);
      // The files of large values are there before the cache is opened, and must outlast it.
      await app(large)();
      configure({ checkpoint: "exit", cache: true });
      await app(large)();`,
      { folder },
    );
    expect(await onDisk(path.join(folder, ".tslab-flow"))).toBe(1);
  });

  test("other folders are read and not written to, and the newest entry wins", async () => {
    const stamp = app((_, text) => text, { cache: true, ignoreForCache: [1] });
    const dirs = [tempFolder(), tempFolder(), tempFolder()];
    for (const [position, dir] of dirs.entries()) {
      await restart({ dir });
      await stamp(0, `from ${position}`);
    }
    await restart({ dir: dirs[0], checkpoints: [dirs[2], dirs[1]] });
    const content = () => fs.readFileSync(path.join(dirs[2], "cache/store.db"), "hex");
    const before = content();
    expect([await stamp(0, "new"), await stamp(1, "new")]).toEqual(["from 2", "new"]);
    await shutdown();
    expect(content()).toBe(before);
  });
});

describe("limits", () => {
  const large = app((n) => new Uint8Array(200_000).fill(n), { cache: true });
  const valueFiles = () => fs.readdirSync(context.at(".flow/cache/values"));

  test.each([
    ["disk", "task"],
    ["memory", "off"],
  ])("on %s, what was used longest ago goes first", async (limit, checkpoint) => {
    configure({ checkpoint, cacheLimits: { memory: limit === "memory" ? 700_000 : 0, disk: 700_000 } });
    for (const n of [1, 2, 3, 1, 4]) {
      await large(n);
      cache.checkpoint();
    }
    expect([await originOf(large(1)), await originOf(large(4)), await originOf(large(2))]).toEqual([
      "cache",
      "cache",
      "ran",
    ]);
  });

  test("large values are files, which go with their entries", async () => {
    await Promise.all([large.map([1, 2, 3]), echo(1)]);
    cache.checkpoint();
    expect(valueFiles()).toHaveLength(3);
    expect(fs.statSync(context.at(".flow/cache/store.db")).size).toBeLessThan(100_000);
    expect([
      cache.prune({ maxBytes: 450_000 }).entries > 0,
      cache.clear(large).entries,
      valueFiles(),
    ]).toEqual([true, 2, []]);
  });

  test("a value file that is cut short is a miss and one warning", async () => {
    await large.map([1, 2]);
    await restart();
    for (const name of valueFiles()) fs.truncateSync(context.at(`.flow/cache/values/${name}`), 1000);
    expect([(await large.map([1, 2])).map((bytes) => bytes.at(-1)), context.warnings.length]).toEqual([
      [1, 2],
      1,
    ]);
  });
});

describe("the folder", () => {
  test("is private, ignored by git, and has no write-ahead log", async () => {
    await echo(1);
    const modes = [".flow", ".flow/cache/store.db"].map((name) => fs.statSync(context.at(name)).mode & 0o777);
    expect([modes, fs.readFileSync(context.at(".flow/.gitignore"), "utf8")]).toEqual([[0o700, 0o600], "*\n"]);
    expect(fs.readFileSync(context.at(".flow/cache/store.db"))[18], "1 is a rollback journal").toBe(1);
  });

  test("is not claimed if it is the user's own", async () => {
    fs.writeFileSync(context.at("notes.txt"), "");
    configure({ dir: context.folder });
    await echo(1);
    expect([".gitignore", "cache/.gitignore"].map((name) => fs.existsSync(context.at(name)))).toEqual([
      false,
      true,
    ]);
  });

  test("may be impossible to make, at the cost of one warning", async () => {
    fs.writeFileSync(context.at("file"), "");
    configure({ dir: context.at("file/dir") });
    expect([await echo(1), await echo(2), await originOf(echo(1)), context.warnings.length]).toEqual([
      1,
      2,
      "cache",
      1,
    ]);
  });

  test.each(["cleared", "deleted"])("may be %s from outside", async (how) => {
    await echo(1);
    if (how === "cleared") await cli(".", ["cache", "clear", "--dir", context.at(".flow")]);
    else fs.rmSync(context.at(".flow"), { recursive: true });
    await sleep(20);
    expect([await originOf(echo(1)), await onDisk(), context.warnings]).toEqual(["ran", 1, []]);
  });

  test("with a ruined database gets a new one", async () => {
    await echo(1);
    await restart();
    fs.writeFileSync(context.at(".flow/cache/store.db"), "junk".repeat(2000));
    expect([await originOf(echo(1)), await onDisk(), context.warnings]).toEqual([
      "ran",
      1,
      [expect.stringContaining("damaged")],
    ]);
  });

  test("of a newer format is refused, and left as it is", async () => {
    await echo(1);
    await restart();
    const database = new Sqlite(context.at(".flow/cache/store.db"), { version: 2 });
    database.run("PRAGMA user_version = 99");
    database.close();
    const before = fs.readFileSync(context.at(".flow/cache/store.db"));
    expect((await rejection(echo(1))).message).toMatch(
      /has format 99, and this tslab-flow reads formats up to 3/,
    );
    expect((await cli(".", ["cache", "clear", "--dir", context.at(".flow")])).code).toBe(1);
    expect(fs.readFileSync(context.at(".flow/cache/store.db")).equals(before)).toBe(true);
  });
});

test("the command lists, prunes and clears", async () => {
  const other = app((x) => -x, { cache: true });
  for (const future of [() => echo(1), () => echo(2), () => other(1)]) await future();
  await shutdown();
  const command = async (...args) => cli(context.folder, ["cache", ...args], { TSLAB_FLOW_DIR: ".flow" });
  expect((await command("stats")).stdout).toMatch(/^\.flow: 3 results[^]*echo +2[^]*other +1/);
  expect((await command("list")).stdout.match(/echo|other/g)).toEqual(["other", "echo", "echo"]);
  expect((await command("prune", "--max-age", "soon")).stderr).toContain("Write it as 90s");
  expect((await command("prune", "--max-entries", "2", "--max-age", "1d")).stdout).toMatch(
    /^Removed 1 result,/,
  );
  expect([(await command("clear", "other")).stdout, await onDisk()]).toEqual([
    expect.stringMatching(/^Removed 1 result,/),
    1,
  ]);
});

describe("many small results, read back", () => {
  const values = Array.from({ length: 300 }, (_, i) => [i, `é ${i}`, { i }, Uint8Array.of(255, i)][i % 4]);

  test.each([
    ["in order", values],
    ["in another order", values.map((_, i) => values[(i * 7) % 300])],
    ["twice", [...values, ...values]],
  ])("%s", async (_, asked) => {
    await echo.map(values);
    await restart();
    const futures = asked.map((value) => echo(value));
    expect(await Promise.all(futures)).toEqual(asked);
    expect(new Set(futures.map(({ origin }) => origin))).toEqual(new Set(["cache"]));
  });

  test("explain a later miss by the code that was last used, not the code that last ran", async () => {
    const scaled = (factor, offset) => app((x) => x * factor + offset, { name: "scaled", cache: true });
    const numbers = [...values.keys()];
    await scaled(2, 0).map(numbers);
    await scaled(3, 1).map(numbers);
    await restart();
    await scaled(2, 0).map(numbers);
    const { detail } = await explain(scaled(3, 0)(200));
    expect([detail.includes("factor"), detail.includes("offset")]).toEqual([true, false]);
  });
});
