import pLimit from "p-limit";
import { app, SerializationError } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { EXECUTORS, rejection, times, useFlow } from "../helpers/flow";

/** The most calls that were under way at once. */
async function peakOf(call) {
  const counts = { now: 0, peak: 0 };
  const work = async () => {
    counts.peak = Math.max(counts.peak, ++counts.now);
    await new Promise((resolve) => setTimeout(resolve, 5));
    counts.now--;
  };
  await Promise.all([1, 2, 3].map(() => call(work)));
  return counts.peak;
}

describe("a limiter of p-limit", () => {
  useFlow();

  test.each([0, 1, 2])("with %i calls under way is refused, with the option to use", async (calls) => {
    const limit = pLimit(1);
    void times(calls, () => limit(() => new Promise(() => {})));
    await new Promise(setImmediate);
    for (const future of [app(() => limit(() => 1))(), app((given) => given(() => 1))(limit)]) {
      const error = await rejection(future);
      expect(error).toBeInstanceOf(SerializationError);
      expect(error.message).toMatch(/a limiter of p-limit.*\n.*concurrency: n.*inside the app/);
    }
  });

  test("works when the app makes it", async () => {
    expect(await app(() => peakOf(pLimit(1)))()).toBe(1);
  });
});

describe("a limiter of p-limit under inline", () => {
  useFlow(EXECUTORS.inline);

  test("is the one that was captured, and limits all the tasks", async () => {
    const limit = pLimit(1);
    expect(await peakOf(app((work) => limit(work)))).toBe(1);
  });
});
