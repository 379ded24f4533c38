import fs from "node:fs";
import path from "node:path";
import { beforeEach, describe, expect, test } from "vitest";
import { applyParameters } from "../../dist/cli/jobs/parameters.js";
import { readEarlier, readRunView, readTable, readTraceback } from "../../labextension/outputs/payloads";
import { copyOf, project, writeFiles } from "../helpers/folders";
import { ERROR_MIME, RUN_MIME } from "../helpers/kernel";
import { cli, run } from "../helpers/processes";

// What a release stored. These files are never changed: a later release must open them as they are.
const FIXTURE = path.resolve(import.meta.dirname, "../fixtures/format-1");

function restored() {
  const folder = project({ "program.cjs": fs.readFileSync(path.join(FIXTURE, "program.cjs")) });
  fs.cpSync(path.join(FIXTURE, "store"), path.join(folder, ".tslab-flow"), { recursive: true });
  return folder;
}

test("a cache of format 1 gives every one of its results", async () => {
  const { stdout, stderr } = await run(process.execPath, ["program.cjs"], { cwd: restored() });
  expect([stdout.replace(/\s+/g, " "), stderr]).toEqual([
    "cache cache cache cache cache cache cache [ 3, [ Map(1) { 1n => Set(1) { NaN } }, 1970-01-01T00:00:00.000Z, <Buffer 61 62>, -0, undefined, /a/g ], " +
      "980000, 42, 'v3', [ Point { x: 15 }, Point { x: 18 } ], 6 ] ",
    "",
  ]);
});

test("a history of format 1 is listed and reported", async () => {
  const folder = restored();
  expect(JSON.parse((await cli(folder, ["runs", "--json"])).stdout)).toMatchObject([
    { label: "program.cjs", counts: { ran: 9 } },
  ]);
  await cli(folder, ["report"]);
  expect(fs.readFileSync(path.join(folder, "report.html"), "utf8").match(/class="tf-Task"/g)).toHaveLength(
    18,
  );
});

test("outputs of format 1 are read whole by the extension", () => {
  const outputs = JSON.parse(fs.readFileSync(path.join(FIXTURE, "outputs.json"), "utf8"));
  expect(outputs[RUN_MIME].map(readRunView)).toEqual(outputs[RUN_MIME]);
  expect(outputs[ERROR_MIME].map(readTraceback)).toEqual(outputs[ERROR_MIME]);
});

describe("a cache of format 1, with files and commands,", () => {
  const [SAMPLE, FOLDER] = [path.join(FIXTURE, "../format-1-files"), "/tmp/tslab-flow-sample"];
  const FILES = { "data.txt": "one", "out.txt": "ONE", "said.txt": "hello\n", "fit.sh": "echo fitted" };
  const printed = async (cwd) =>
    (await run(process.execPath, ["program.cjs"], { cwd })).stdout.trim().split("\n");

  beforeEach(() => {
    const made = project({ ...FILES, "program.cjs": fs.readFileSync(path.join(SAMPLE, "program.cjs")) });
    fs.cpSync(path.join(SAMPLE, "store"), path.join(made, ".tslab-flow"), { recursive: true });
    fs.rmSync(FOLDER, { recursive: true, force: true });
    fs.cpSync(made, FOLDER, { recursive: true, verbatimSymlinks: true });
    fs.utimesSync(path.join(FOLDER, "fit.sh"), 1, 1);
    return () => fs.rmSync(FOLDER, { recursive: true });
  });

  test("gives every result but the one that may have read anything, before and after it is added to", async () => {
    const hits = [
      "input cache one",
      "versioned cache one",
      "output cache ONE",
      "shell cache hello",
      "script cache fitted",
      "join cache one",
    ];
    expect(await printed(FOLDER)).toEqual([...hits, "plain ran one"]);
    expect(await printed(FOLDER)).toEqual([...hits, "plain cache one"]);
  });

  test("gives none that an edited script or an edited copy makes wrong", async () => {
    const copy = writeFiles(copyOf(FOLDER), { "data.txt": "two" });
    expect((await printed(copy)).filter((line) => / one$/i.test(line))).toEqual([]);
    writeFiles(FOLDER, { "fit.sh": "echo edited" });
    fs.utimesSync(path.join(FOLDER, "fit.sh"), 4e9, 4e9);
    expect(await printed(FOLDER)).toContain("script ran edited");
  });
});

test.each(["format-1-large", "format-2-large"])(
  "the long lists, texts and bytes of %s are all reused",
  async (name) => {
    const cwd = project({
      "program.cjs": fs.readFileSync(path.join(FIXTURE, "../format-1-large/program.cjs")),
    });
    fs.cpSync(path.join(FIXTURE, "..", name, "store"), path.join(cwd, ".tslab-flow"), { recursive: true });
    const { stdout, stderr } = await run(process.execPath, ["program.cjs"], { cwd });
    expect(stdout + stderr).toBe(
      ["row 3", 2999, 1999, 999, 3000, 400000, 65, 300000].map((value) => `${value} cache\n`).join(""),
    );
  },
);

test("a cache of format 2 gives every one of its results in any folder, and its outputs are known for ours", async () => {
  const sample = path.join(FIXTURE, "../format-2");
  const files = { "data.txt": "1", "parts/1": "", "parts/2": "", "parts/3": "" };
  const cwd = project({ ...files, "program.cjs": fs.readFileSync(path.join(sample, "program.cjs")) });
  fs.cpSync(path.join(sample, "store"), path.join(cwd, ".tslab-flow"), { recursive: true });
  const first = await run(process.execPath, ["program.cjs"], { cwd });
  expect(first.stdout + first.stderr).toBe(
    "1m cache\ndata.txt cache\ntrue cache\n7,7,true,false cache\n1,2,3 cache\n",
  );
  expect((await run(process.execPath, ["program.cjs", "2"], { cwd })).stdout).toMatch(/\n1,2 ran\n$/);
});

test("a cache of format 3 gives its result with the secret that it refers to", async () => {
  const sample = path.join(FIXTURE, "../format-3");
  const cwd = project({ "program.cjs": fs.readFileSync(path.join(sample, "program.cjs")) });
  fs.cpSync(path.join(sample, "store"), path.join(cwd, ".tslab-flow"), { recursive: true });
  const { stdout, stderr } = await run(process.execPath, ["program.cjs"], {
    cwd,
    env: { SAMPLE_API_KEY: 'sample/"key"-1234' },
  });
  expect(stdout + stderr).toBe('Bearer sample/"key"-1234 ?key=sample%2F%22key%22-1234 cache\n');
});

test("a cached cell of format 1 is restored whole, and an error output of format 2 is read whole", async () => {
  const sample = path.join(FIXTURE, "../cells-1");
  const cwd = project({
    "data.txt": "data",
    "cells.ipynb": fs.readFileSync(path.join(sample, "cells.ipynb")),
  });
  fs.cpSync(path.join(sample, "store"), path.join(cwd, ".tslab-flow"), { recursive: true });
  expect(await cli(cwd, ["run", "cells.ipynb"])).toMatchObject({
    stdout: "printed 6\ndata true 3 40000 1 1 12 1 2\n",
    stderr: expect.stringContaining("Restored from the cache"),
  });
  const traceback = JSON.parse(fs.readFileSync(path.join(sample, "error-2.json"), "utf8"));
  expect(readTraceback(traceback)).toEqual(traceback);
});

test.each([
  ["notebook-1", "that tslab's compiler had compiled"],
  ["notebook-2", "of format 2"],
])("%s: the apps and cells %s all hit, and each name has one value", async (name) => {
  const [sample, cwd] = [path.join(FIXTURE, "../notebook-1"), project()];
  fs.cpSync(sample, cwd, { recursive: true });
  fs.cpSync(path.join(sample, "packages"), path.join(cwd, "node_modules"), { recursive: true });
  fs.cpSync(path.join(FIXTURE, "..", name, "store"), path.join(cwd, ".tslab-flow"), { recursive: true });
  const { stdout, stderr } = await cli(cwd, ["run", "cells.ipynb"]);
  expect(stdout.trim().split("\n").slice(1)).toEqual([
    "2",
    "shown 11 B",
    '[1,2,[3],{"rate":3,"level":2},9,11,13,11,1,15,9,11,12,"\\n"]',
    Array(12).fill("cache").join(),
  ]);
  expect(stderr.match(/Restored from the cache/g)).toHaveLength(3);
});

test("an output of earlier tasks of format 1 is read whole, and a newer one is refused", () => {
  const sample = JSON.parse(fs.readFileSync(path.join(FIXTURE, "../earlier-1.json"), "utf8"));
  expect(readEarlier(sample)).toEqual(sample);
  expect(() => readEarlier({ ...sample, version: 2 })).toThrow(/has format 2.*Upgrade/);
});

test("a table of format 1 is read whole, and a newer one is refused", () => {
  const sample = JSON.parse(fs.readFileSync(path.join(FIXTURE, "../table-1.json"), "utf8"));
  expect(readTable(sample)).toEqual(sample);
  expect(() => readTable({ ...sample, version: 2 })).toThrow(/has format 2.*Upgrade/);
});

test("a cluster that a newer release keeps is refused, and left as it is", async () => {
  const plan = ".tslab-flow/clusters/big/plan.json";
  const cwd = project({ [plan]: '{ "version": 2, "name": "big" }' });
  expect((await cli(cwd, ["clusters"])).stderr).toContain('"big" is kept by a newer tslab-flow');
  expect(fs.existsSync(path.join(cwd, plan))).toBe(true);
});

test("an injected cell of format 1 is made again after an edit to its defaults, and a newer one is refused", () => {
  const sample = fs.readFileSync(path.join(FIXTURE, "../injected-1.ipynb"), "utf8");
  const apply = (text) => applyParameters(JSON.parse(text), [], project({}), "tslab");
  const [injected] = apply(sample.replace("const year = 2023;", "const year = 2023, last = year - 1;"));
  expect(injected.source.join("")).toMatch(/year = 2024 as number, last = year - 1;[^]*"Lima"/);
  expect(() => apply(sample.replace('"version": 1', '"version": 2'))).toThrow(/has format 2.*Upgrade/);
});
