import fs from "node:fs";
import fc from "fast-check";
import { app, configure, seq, tasks, waitAll } from "tslab-flow";
import { expect, test } from "vitest";
import { gate, open, rejection, useFlow } from "../helpers/flow";
import { linesOf } from "../helpers/folders";
import { runScript } from "../helpers/processes";

const context = useFlow();
const range = (length) => [...Array(length).keys()];
const chunks = (list, size) =>
  range(Math.ceil(list.length / size)).map((i) => list.slice(i * size, (i + 1) * size));
const key = (item) => JSON.stringify(item).length % 3;
const index = fc.integer({ min: -12, max: 12 });

/** Each is an operation on a sequence, and the same on an array. */
const operation = fc.oneof(
  fc.constant([(s) => s.map((x, i) => [x, i]), (a) => a.map((x, i) => [x, i])]),
  fc.constant([(s) => s.map(async (x) => `${x}!`), (a) => a.map((x) => `${x}!`)]),
  fc
    .tuple(index, index, fc.integer({ min: 1, max: 3 }))
    .map(([from, to, step]) => [
      (s) => s.slice(from, to, step),
      (a) => a.slice(from, to).filter((_, i) => i % step === 0),
    ]),
  fc.constant([(s) => s.concat([7], s), (a) => [...a, 7, ...a]]),
  fc.nat(2).map((times) => [(s) => s.repeat(times), (a) => range(times).flatMap(() => a)]),
  fc.constant([(s) => s.zip(range(5)), (a) => a.slice(0, 5).map((x, i) => [x, i])]),
  fc.integer({ min: 1, max: 4 }).map((size) => [(s) => s.batch(size), (a) => chunks(a, size)]),
  fc.constant([
    (s) => s.batch(2, { dropLast: true }),
    (a) => chunks(a, 2).filter(({ length }) => length === 2),
  ]),
  fc.constant([(s) => s.sortBy(key, { descending: true }), (a) => a.toSorted((x, y) => key(y) - key(x))]),
  fc.constant([
    (s) => s.groupBy(key),
    (a) => [...new Set(a.map(key))].map((k) => [k, a.filter((x) => key(x) === k)]),
  ]),
  fc.integer({ min: 1, max: 9 }).map((buffer) => [(s) => s.prefetch({ buffer }), (a) => a]),
  fc.constant([(s) => s.checkpoint(), (a) => a]),
);

test("any chain of operations gives what it gives on an array", async () => {
  const property = fc.asyncProperty(
    fc.nat(9),
    fc.boolean(),
    fc.array(operation, { maxLength: 5 }),
    index,
    async (length, isStream, operations, at) => {
      const sequence = operations.reduce(
        (s, [apply]) => apply(s),
        seq(isStream ? () => range(length).values() : range(length)),
      );
      const array = operations.reduce((a, [, apply]) => apply(a), range(length));
      expect([undefined, array.length]).toContain(sequence.length);
      expect(await sequence.at(at).catch((error) => error)).toEqual(array.at(at) ?? expect.any(RangeError));
      expect(await sequence.toArray()).toEqual(array);
    },
  );
  await fc.assert(property, { numRuns: 250 });
});

test("nothing is computed until it is read, and then only that", async () => {
  const seen = [];
  const sequence = seq(range(100))
    .map((x) => seen.push(x))
    .repeat(3)
    .slice(150)
    .batch(2)
    .checkpoint();
  expect([sequence.length, seen]).toEqual([75, []]);
  await sequence.at(1);
  expect(seen).toEqual([52, 53]);
});

test("prefetch computes in parallel, no further than its buffer, and stops with the reader", async () => {
  const log = context.at("log");
  const slowFirst = async (x) => (
    fs.appendFileSync(log, `${x}\n`),
    x === 1 && open(`${log}.1`),
    x === 0 && (await gate(`${log}.1`)),
    x
  );
  for await (const item of seq(range(1000)).map(slowFirst).prefetch({ buffer: 8 })) {
    await waitAll();
    expect(linesOf(log).length).toBeLessThanOrEqual(item + 1 + 8);
    if (item === 20) break;
  }
  await waitAll();
  expect(linesOf(log).length).toBeLessThanOrEqual(29);
});

test.each(["before", "after"])(
  "a checkpoint %s a prefetch keeps a random mapping from being computed twice",
  async (place) => {
    const log = context.at("log");
    const random = seq(range(10)).map(
      () => (fs.appendFileSync(log, `${process.env.TSLAB_FLOW_WORKER_RANK}\n`), Math.random()),
    );
    const twice =
      place === "before"
        ? random.checkpoint().repeat(2).prefetch()
        : random.prefetch().checkpoint().repeat(2);
    const [third, all] = [await twice.at(3), await twice.toArray()];
    expect([all.slice(0, 10), all[3], linesOf(log).length]).toEqual([all.slice(10), third, 10]);
    expect(linesOf(log)).not.toContain("undefined");
  },
);

test("an app may be the mapping, and its cache then applies", async () => {
  const double = app((x) => 2 * x, { cache: true });
  expect(
    await seq([1, 2, double(1)])
      .map(double)
      .prefetch()
      .toArray(),
  ).toEqual([2, 4, 4]);
  expect(tasks({ name: "double" }).filter(({ origin }) => origin === "ran")).toHaveLength(2);
});

test("a worker that dies costs only its item", async () => {
  const sequence = seq(range(200))
    .map((x) => (x === 150 ? process.exit(1) : x))
    .prefetch();
  expect(await rejection(sequence.toArray())).toMatchObject({
    code: "EvaluationError",
    index: 150,
    cause: { code: "WorkerLost" },
  });
});

test("errors may pass through unwrapped", async () => {
  configure({ evaluationErrors: "passthrough" });
  const bad = seq([0]).map((x) => x.a.b);
  for (const sequence of [bad, bad.prefetch()])
    expect(await rejection(sequence.at(0))).toBeInstanceOf(TypeError);
});

test("an iterator can be read once, unless it has a checkpoint", async () => {
  const [once, kept] = [seq(range(3).values()), seq(range(3).values()).checkpoint()];
  expect([await once.toArray(), await kept.at(1), await kept.toArray()]).toEqual([[0, 1, 2], 1, [0, 1, 2]]);
  expect((await rejection(once.toArray())).message).toContain("only once");
});

test("an endless sequence can be sliced, and refuses to be an array", async () => {
  const endless = seq([1, 2]).repeat();
  expect([
    await endless.slice(1e9 + 1, 1e9 + 4).toArray(),
    (await rejection(endless.toArray())).code,
  ]).toEqual([[2, 1, 2], "ConfigError"]);
});

test("ten million items, mapped and prefetched, are read in constant memory", async () => {
  const { stdout } = await runScript(
    `import { seq } from "tslab-flow";
    let sum = 0; const held = [];
    for await (const x of seq({ length: 1e7 }).map((_, i) => i + 1).prefetch({ buffer: 4096 })) {
      sum += x;
      if (x % 2e6 === 0) { gc(); held.push(process.memoryUsage().heapUsed); }
    }
    console.log(JSON.stringify([sum, held.at(-1) - held[1]]));`,
    { flags: ["--expose-gc", "--max-old-space-size=200"] },
  );
  const [sum, growth] = JSON.parse(stdout);
  expect(sum).toBe(50_000_005_000_000);
  expect(growth).toBeLessThan(15e6);
});
