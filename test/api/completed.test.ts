import { app, completed, ConfigError, joinApp } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { currentEngine } from "../../dist/api/engine.js";
import { EVERYWHERE, gate, open, rejection, useFlow } from "../helpers/flow";

const double = app((x) => 2 * x);
const after = app(async (name) => (await gate(name), name));
const broken = app(() => Promise.reject(new RangeError("no")));

async function all(outcomes) {
  const list = [];
  for await (const outcome of outcomes) list.push(outcome);
  return list;
}

describe.each(Object.keys(EVERYWHERE))("completed under %s", (kind) => {
  const { at } = useFlow(EVERYWHERE[kind]);

  test("gives each future as it ends, and a failure there is caught", async () => {
    const seen = [];
    for await (const outcome of completed([after(at("last")), broken()])) {
      seen.push(outcome);
      open(at("last"));
    }
    expect(seen).toEqual([
      { index: 1, status: "rejected", reason: expect.any(RangeError) },
      { index: 0, status: "fulfilled", value: at("last") },
    ]);
    expect(currentEngine().failures.unseen.size).toBe(0);
  });

  test("works on promises inside an app, and on futures inside a join app", async () => {
    const inApp = app(() => all(completed([Promise.resolve(1), 2])));
    expect((await inApp()).map(({ value }) => value)).toEqual([2, 1]);
    const inJoin = joinApp(async () =>
      (await all(completed([double(1), broken()]))).map((o) => o.status).sort(),
    );
    expect(await inJoin()).toEqual(["fulfilled", "rejected"]);
  });
});

describe("completed", () => {
  const { at } = useFlow();

  test("keeps the order of those that ended before it was called", async () => {
    const futures = [after(at("go")), double(1)];
    await futures[1];
    open(at("go"));
    await futures[0];
    expect((await all(completed(new Set(futures)))).map(({ index }) => index)).toEqual([1, 0]);
  });

  test("starts lazy futures, and takes promises, values, repeats and nothing", async () => {
    const lazy = double.with({ lazy: true })(2);
    const outcomes = completed([lazy, lazy, Promise.reject("why"), undefined]);
    expect(lazy.state).not.toBe("deferred");
    expect((await all(outcomes)).map(({ value, reason }) => value ?? reason)).toEqual([
      undefined,
      "why",
      4,
      4,
    ]);
    expect(await all(completed([]))).toEqual([]);
  });

  test("leaving the loop cancels nothing, and hides no failure that it did not give", async () => {
    const [slow, failing] = [after(at("go")), broken()];
    for await (const { index } of completed([slow, failing, 1])) if (index === 2) break;
    open(at("go"));
    expect(await slow).toBe(at("go"));
    await expect.poll(() => currentEngine().failures.unseen.size).toBe(1);
    await rejection(failing);
  });

  test("unpacks a result only when the loop asks for it", async () => {
    const futures = [1, 2, 3].map(app(() => new Uint8Array(4e6)));
    await Promise.all(futures);
    let unpacked = 0;
    for (const future of futures) {
      const then = future.then.bind(future);
      future.then = (...handlers) => (unpacked++, then(...handlers));
    }
    const counts = [];
    for await (const { value } of completed(futures)) counts.push([unpacked, value.length]);
    expect(counts).toEqual([1, 2, 3].map((count) => [count, 4e6]));
  });

  test("goes through 100,000 futures", async () => {
    let sum = 0;
    for await (const { index, value } of completed(Array.from({ length: 1e5 }, (_, i) => double(i))))
      sum += value - index;
    expect(sum).toBe((1e5 * (1e5 - 1)) / 2);
  });

  test("says what to do with one future, and names a join app that waits for itself", async () => {
    expect(() => completed(double.map([1]))).toThrow(/items\.map\(anApp\)/);
    expect(() => completed("ab")).toThrow(ConfigError);
    const itself = joinApp(async () => (await null, all(completed([future]))));
    const future = itself();
    expect((await rejection(future)).message).toMatch(/itself|cycle/);
  });
});
