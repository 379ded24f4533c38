// An app finds the environment, folder and time zone of its call, under every executor.
import { execSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { env } from "node:process";
import { app, bashApp, gather, joinApp, setup } from "tslab-flow";
import { afterEach, describe, expect, test, vi } from "vitest";
import { EXECUTORS, gate, localCluster, open, rejection, useFlow } from "../helpers/flow";
import { writeFiles } from "../helpers/folders";
import { lacks } from "../helpers/processes";

const home = process.cwd();
afterEach(() => (process.chdir(home), vi.unstubAllEnvs()));

const ALL = {
  ...EXECUTORS,
  ...(!lacks("redis-server") && { cluster: () => localCluster({ workersPerNode: 1 }) }),
};
const later = app((value) => new Promise((resolve) => setTimeout(resolve, 20, value)));

describe.each(Object.entries(ALL))("under %s", (name, makeExecutor) => {
  const context = useFlow(() => makeExecutor(1));

  test("variables are those of the call, however they are read", async () => {
    const readers = [
      app(() => process.env.STAGE),
      app(() => env.STAGE),
      app(() => globalThis["process"]["env"]["STAGE"]),
      app(() => execSync("printf %s $STAGE").toString()),
      joinApp(() => process.env.STAGE),
      (input) => bashApp(() => "printf %s $STAGE")(input).get("stdout"),
    ];
    for (const read of readers) {
      const stages = ["a", "b", undefined].map((stage) => (vi.stubEnv("STAGE", stage), read(later(0))));
      vi.stubEnv("STAGE", "too late");
      expect((await gather(stages)).map((stage) => stage || "none")).toEqual(["a", "b", "none"]);
    }
  });

  test("so are the arguments of the process", async () => {
    const args = app(() => process.argv.slice(2));
    await args();
    process.argv.push("--more");
    const [direct, future] = [process.argv.slice(2), args()];
    process.argv.pop();
    expect(await future).toEqual(direct);
  });

  test("so they are in a long run of calls", async () => {
    const read = app(() => process.env.STAGE);
    const stages = Array.from({ length: 1000 }, (_, n) => String(n >> 3));
    expect(await gather(stages.map((stage) => (vi.stubEnv("STAGE", stage), read())))).toEqual(stages);
  });

  test("the time zone is that of the call", async () => {
    const hours = app((date) => [date.getHours(), String(date)]);
    const noon = new Date("2024-01-01T13:00Z");
    await hours(noon);
    const [direct, futures] = [[], []];
    for (const zone of ["Asia/Shanghai", "America/Lima", undefined]) {
      vi.stubEnv("TZ", zone);
      direct.push([noon.getHours(), String(noon)]);
      futures.push(hours(later(noon)));
    }
    expect(await gather(futures)).toEqual(direct);
    expect(direct[0][0]).toBe(21);
  });

  test("the folder is that of the call", async () => {
    writeFiles(context.folder, { "a/name": "a", "b/name": "b" });
    const read = app(() => [fs.readFileSync("name", "utf8"), path.basename(process.cwd())]);
    const cat = bashApp(() => "cat name");
    const futures = ["a", "b"].map(
      (folder) => (process.chdir(context.at(folder)), [read(later(0)), cat(later(0)).get("stdout")]),
    );
    process.chdir(home);
    expect((await gather(futures)).flat(2).join("")).toBe("aaabbb");
  });

  if (name === "inline") return;

  test("what a task changes does not reach the next", async () => {
    const look = app(() => [process.env.STAGE, process.env.TZ, process.cwd(), os.tmpdir()]);
    const before = await look();
    await app(() => void Object.assign(process.env, { STAGE: "leaked", TMPDIR: "/leaked" }))();
    expect(await look()).toEqual(before);
    await app(() => ((process.env.TZ = "Asia/Tokyo"), process.chdir("/")))();
    expect(await look()).toEqual(before);
  });

  test("a setup runs once on a worker, before its next task", async () => {
    const count = app(() => globalThis.timesSetUp);
    expect(await count()).toBe(undefined);
    await setup(async () => void (globalThis.timesSetUp = (globalThis.timesSetUp ?? 0) + 1));
    expect([globalThis.timesSetUp, await count(), await count(), context.warnings]).toEqual([1, 1, 1, []]);
    delete globalThis.timesSetUp;
  });

  test("a setup that fails on a worker fails the task, and is tried again", async () => {
    const file = context.at("settings");
    open(file);
    setup(() => fs.readFileSync(file));
    fs.rmSync(file);
    expect((await rejection(later(1))).code).toBe("ENOENT");
    open(file);
    expect(await later(1)).toBe(1);
  });
});

describe("a thread", () => {
  const context = useFlow();

  test("keeps its folder when the kernel moves in the middle of its task", async () => {
    writeFiles(context.folder, { "a/name": "a", "b/name": "b" });
    process.chdir(context.at("a"));
    const read = app(async (started, door) => {
      open(started);
      await gate(door);
      return [await fs.promises.readFile("name", "utf8"), path.resolve("x"), process.pid];
    });
    const reading = read(context.at("started"), context.at("door"));
    await gate(context.at("started"));
    process.chdir(context.at("b"));
    open(context.at("door"));
    expect(await reading).toEqual(["a", context.at("a/x"), process.pid]);
  });

  test("sees the folders that variables name", async () => {
    const folders = app(() => [os.tmpdir(), os.homedir()]);
    await folders();
    vi.stubEnv("TMPDIR", "/elsewhere");
    vi.stubEnv("HOME", "/home/other");
    const future = folders();
    vi.unstubAllEnvs();
    expect(await future).toEqual(["/elsewhere", "/home/other"]);
  });
});
