import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { readRunView, readTraceback } from "../../labextension/payloads";
import { project } from "../support/folders";
import { ERROR_MIME, RUN_MIME } from "../support/kernel";
import { cli, run } from "../support/processes";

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
