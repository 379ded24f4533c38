import { expect, test } from "vitest";
import { comparePrograms } from "./programs.mjs";

test("in scripts and kernels, programs give what direct calls give or a named error, through changes, edits, restarts and a copy", async () => {
  const { calls, hits, refusals, wrong } = await comparePrograms(120, Number(process.env.SEED ?? 20261220));
  expect(wrong).toEqual([]);
  expect([calls > 1800, hits > calls / 10, refusals > 50, refusals < calls / 3]).not.toContain(false);
});
