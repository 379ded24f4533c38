import fs from "node:fs";
import fc from "fast-check";
import { app, configure, events, gather, share, tasks, threads, waitAll, WorkerLost } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { crossingsDuring } from "../helpers/crossings.mjs";
import { gate, open, useFlow } from "../helpers/flow";
import { linesOf } from "../helpers/folders";

const context = useFlow();
const range = (length) => [...Array(length).keys()];

/** Quick, unless `oddity` says otherwise. Each run leaves a line in the log. */
const work = app((n, log, oddity) => {
  if (log) fs.appendFileSync(log, `${n}\n`);
  if (oddity === "slow") while (!fs.existsSync(`${log}.door`));
  if (oddity === "throws") throw new Error("odd one");
  if (oddity === "exits") process.exit(1);
  return n;
});

/** Submits 600 tasks that will be batched, with one odd one among them. */
async function crowd(oddity) {
  await gather(range(2000).map((n) => work(n, "", "")));
  const futures = range(600).map((n) => work(n, context.at("log"), n === 100 ? oddity : ""));
  return { odd: futures[100], mates: futures.toSpliced(100, 1), expected: range(600).toSpliced(100, 1) };
}

const expectOneRunEach = () =>
  expect(
    linesOf(context.at("log"))
      .map(Number)
      .sort((a, b) => a - b),
  ).toEqual(range(600));

describe("batch mates are not delayed, failed or run again by a task that", () => {
  test("is slow", async () => {
    const { odd, mates, expected } = await crowd("slow");
    expect([await gather(mates), odd.state]).toEqual([expected, "running"]);
    open(context.at("log.door"));
    expect(await odd).toBe(100);
    expectOneRunEach();
  });

  test("is slow, even while the other worker is never free", async () => {
    const { odd, mates, expected } = await crowd("slow");
    const pause = app((ms) => new Promise((resolve) => setTimeout(resolve, ms)));
    const later = range(5000).map(() => pause(20));
    expect([await gather(mates), odd.state, later.at(-1).state]).toEqual([expected, "running", "queued"]);
    expectOneRunEach();
  });

  test("is cancelled while it runs, with no other worker to turn to", async () => {
    configure({ executors: { one: threads({ workers: 1 }) } });
    const { odd, mates, expected } = await crowd("slow");
    await expect.poll(() => odd.state).toBe("running");
    expect(mates.slice(0, 100).every(({ done }) => done)).toBe(true);
    odd.cancel();
    expect(await gather(mates)).toEqual(expected);
    expectOneRunEach();
  });

  test.each([
    ["throws", Error],
    ["exits", WorkerLost],
  ])("%s", async (oddity, kind) => {
    const { odd, mates, expected } = await crowd(oddity);
    expect([await gather(mates), await odd.catch((error) => error)]).toEqual([expected, expect.any(kind)]);
    expectOneRunEach();
  });
});

test("tasks that are cancelled in the middle of batches leave the rest whole", async () => {
  const { mates } = await crowd("");
  const unsubscribe = events.subscribe(
    ({ id, state }) =>
      state === "done" &&
      id % 40 === 0 &&
      tasks({ state: "queued" })
        .slice(0, 3)
        .forEach((future) => future.cancel()),
  );
  await waitAll().finally(unsubscribe);
  const runs = linesOf(context.at("log"));
  expect([new Set(mates.map(({ state }) => state)), new Set(runs).size]).toEqual([
    new Set(["done", "cancelled"]),
    runs.length,
  ]);
});

test("a function that is kept between tasks carries nothing from one to the next", async () => {
  configure({ executors: { one: threads({ workers: 1 }) } });
  let count = 0;
  const tally = () => (tally.count = (tally.count ?? 0) + 1);
  const seen = [];
  const selfish = () => (selfish.count = (selfish.count ?? 0) + 1);
  const named = async function self() {
    return (self.count = (self.count ?? 0) + 1);
  };
  const apps = [() => ++count, () => tally(), (n) => seen.push(n), selfish, named].map((fn) =>
    app(fn, { scratch: true }),
  );
  for (const each of apps) expect(new Set(await each.map(range(50)))).toEqual(new Set([1]));
});

test("a snapshot that is kept between calls still sees every change", async () => {
  let step = 1;
  const helper = (x) => x + step + (helper.bonus ?? 0);
  class Unit {
    size() {
      return 0;
    }
  }
  const total = app((x) => helper(x) + new Unit().size());
  const changes = [
    () => {},
    () => (step = 2),
    () => (Unit.prototype.size = () => 10),
    () => (helper.bonus = 100),
    () => (helper.bonus = 200),
  ];
  expect(await gather(changes.map((change) => (change(), total(0))))).toEqual([1, 2, 12, 112, 212]);
});

test("a shared value crosses to each worker once", async () => {
  const [table, pick] = [
    share(new Uint8Array(1e6).fill(7)),
    app(async (bytes, door) => (await gate(door), bytes[0])),
  ];
  const crossings = await crossingsDuring(async () => {
    const picks = await gather(range(200).map(() => pick(table, ".")));
    expect(new Set(picks)).toEqual(new Set([7]));
  });
  expect([1, 2]).toContain(crossings);
});

test("a large captured value gets one hint to share it", async () => {
  const weights = new Float64Array(200_000);
  const weigh = app((n) => weights[n]);
  await gather(range(20).map((n) => weigh(n)));
  expect(context.warnings).toEqual([
    expect.stringContaining("copies `weights` (about 1.6 MB) on every call. Call share(weights)"),
  ]);
});

test("any mix of quick, slow, failing and cancelled tasks settles, and none runs twice", async () => {
  const mixed = app(async (n, log, kind) => {
    fs.appendFileSync(log, `${n}\n`);
    if (kind === "blocks") for (const end = performance.now() + 8; performance.now() < end;);
    if (kind === "waits") await new Promise((resolve) => setTimeout(resolve, 8));
    if (kind === "throws") throw new Error("odd one");
    return kind === "bytes" ? Uint16Array.of(n) : [n];
  });
  const oddity = fc.tuple(
    fc.nat(299),
    fc.constantFrom("blocks", "waits", "throws", "bytes", "cancelled", "awaited"),
  );
  let round = 0;
  const property = fc.asyncProperty(fc.array(oddity, { maxLength: 25, size: "max" }), async (list) => {
    const [kinds, log, futures] = [new Map(list), context.at(`log${round++}`), []];
    for (const n of range(300)) {
      futures.push(mixed(n, log, kinds.get(n) ?? ""));
      if (kinds.get(n) === "awaited") await futures[n >> 1].catch(() => {});
    }
    await futures[10].catch(() => {});
    const cancelled = range(300).filter((n) => kinds.get(n) === "cancelled" && futures[n].cancel());
    const outcomes = await Promise.all(
      futures.map((future) =>
        future.then(
          (value) => value[0],
          () => future.state,
        ),
      ),
    );
    expect(outcomes).toEqual(
      range(300).map((n) => (cancelled.includes(n) ? "cancelled" : kinds.get(n) === "throws" ? "failed" : n)),
    );
    expect(new Set(linesOf(log)).size).toBe(linesOf(log).length);
  });
  await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 25) });
});
