import { expect, test } from "vitest";
import { comparePrograms } from "./programs.mjs";

test("small programs give what direct calls give, through changes, edits, restarts and a copy", async () => {
  const { calls, hits, wrong } = await comparePrograms(200, Number(process.env.SEED ?? 20261220));
  expect(wrong).toEqual([]);
  expect([calls > 3000, hits > calls / 5]).toEqual([true, true]);
});
