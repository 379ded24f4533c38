// One measurement of large data: node data.mjs WHO CASE. Prints { ms } as JSON, and throws if the answer is wrong.
// WHO is threads, processes, cluster, or plain for no library. BENCH_DIR holds the CSV files and the cache.
import assert from "node:assert/strict";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { ITEMS_IN_100_MB, ITEMS_IN_50_MB, scaled } from "./data-sizes.mjs";
import * as work from "./data-work.mjs";
import { range, timed, twoWorkers } from "./measuring.mjs";
import { ensureSales } from "./sales-files.mjs";

const [who, name] = process.argv.slice(2);
const folder = path.resolve(process.env.BENCH_DIR ?? path.join(os.tmpdir(), "flow-bench-data"));
const dir = path.join(folder, "library");
const flow = who === "plain" ? undefined : (await import("../../dist/index.js")).default;
const app = (fn, options) => (flow ? flow.app(fn, options) : fn);

async function start(settings) {
  if (!flow) return;
  flow.configure({ dir, executors: { executor: twoWorkers(flow, who) }, ...settings });
  await onBothWorkers(work.same, 0);
  const same = app(work.same);
  await Promise.all(range(200).map((i) => same(i)));
}

/** A task cannot choose its worker, so slow ones are sent until both have answered. */
async function onBothWorkers(fn, ...args) {
  const visit = app(async (...values) => {
    fn(...values);
    const until = performance.now() + 50;
    while (performance.now() < until);
    return `${process.pid} ${(await import("node:worker_threads")).threadId}`;
  });
  const seen = new Set();
  for (let tries = 0; seen.size < 2; tries++) {
    assert(tries < 100, "The second worker never took a task.");
    for (const worker of await Promise.all(range(2).map(() => visit(...args)))) seen.add(worker);
  }
}

function counting(length) {
  const array = new Float64Array(length);
  for (let i = 0; i < length; i++) array[i] = i;
  return array;
}

async function sumsOfArrays(count, action) {
  const [make, sum] = [app(work.make), app(work.sum)];
  const { ms, answer } = await timed(() => action((i) => make(ITEMS_IN_50_MB, i + 1), sum, range(count)));
  assert.deepEqual(
    answer,
    range(count).map((i) => (i + 1) * ITEMS_IN_50_MB),
  );
  return ms;
}

async function pairs(count) {
  await start();
  return sumsOfArrays(count, (make, sum, all) => Promise.all(all.map((i) => sum(make(i)))));
}

async function sales(origin) {
  const steps = await import("./sales-work.mjs");
  const { parts, totals } = ensureSales(folder);
  await start();
  await (flow ? onBothWorkers(steps.rehearse) : steps.rehearse());
  const [load, group, merge] = [steps.load, steps.group, steps.merge].map((fn) => app(fn, { cache: true }));
  const file = flow?.file ?? ((part) => ({ path: part }));
  let groups, merged;
  const { ms, answer } = await timed(() => {
    groups = parts.map((part) => group(load(file(part))));
    return (merged = merge(groups));
  });
  const found = answer.map(({ region, product, ...total }) => [`${region} ${product}`, total]);
  assert.equal(found.length, Object.keys(totals).length);
  assert.deepEqual(Object.fromEntries(found), totals);
  const advice = `Every task's origin should be "${origin}". csvAgain needs csv just before it, with the same SCALE.`;
  if (flow)
    assert(
      [merged, ...groups].every((future) => future.origin === origin),
      advice,
    );
  return ms;
}

const CASES = {
  async shared() {
    await start();
    const [array, item] = [counting(ITEMS_IN_100_MB), app(work.item)];
    const positions = range(200).map((i) => Math.floor((i * array.length) / 200));
    const { ms, answer } = await timed(() => {
      const shared = flow.share(array);
      return Promise.all(positions.map((i) => item(shared, i)));
    });
    assert.deepEqual(answer, positions);
    return ms;
  },
  async chain() {
    await start();
    const [first, plusOne] = [counting(ITEMS_IN_100_MB), app(work.plusOne)];
    const { ms, answer } = await timed(() => range(10).reduce((array) => plusOne(array), first));
    assert(
      answer.length === first.length && answer.every((x, i) => x === i + 10),
      "The last array is wrong.",
    );
    return ms;
  },
  /** What the memory of the other cases is compared with. */
  idle: async () => (await timed(start)).ms,
  pairs: () => pairs(60),
  manyPairs: () => pairs(200),
  async held() {
    await start({ memory: scaled(1e9) });
    return sumsOfArrays(200, async (make, sum, all) => {
      const arrays = all.map((i) => make(i));
      // Awaiting the futures would bring a copy of each array here.
      await flow.waitAll();
      const sums = await Promise.all(arrays.map((array) => sum(array)));
      // This use keeps every future alive to the end.
      assert(arrays.every((array) => array.state === "done"));
      return sums;
    });
  },
  async records() {
    await start();
    const record = (id) => ({ id, name: `row ${id}`, price: id / 4, isOpen: id % 3 === 0 });
    const rows = Array.from({ length: scaled(500_000) }, (_, id) => record(id));
    const thereAndBack = flow ? app(work.same) : (value) => structuredClone(structuredClone(value));
    const { ms, answer } = await timed(() => thereAndBack(rows));
    assert.equal(answer.length, rows.length);
    // Row by row, so that the check adds little to the peak of memory.
    rows.forEach((row, i) => assert.deepEqual(answer[i], row));
    return ms;
  },
  /** The time is for each task. */
  async matrix() {
    await start();
    const height = scaled(100_000);
    const numberAt = (row, column) => row * 20 + column + 0.5;
    const matrix = range(height).map((row) => range(20).map((column) => numberAt(row, column)));
    const [shared, cell] = [flow.share(matrix, { readonly: true }), app(work.cell)];
    await onBothWorkers(work.cell, shared, 0, 0);
    const places = range(1000).map((i) => [Math.floor((i * height) / 1000), i % 20]);
    const { ms, answer } = await timed(() => Promise.all(places.map((place) => cell(shared, ...place))));
    assert.deepEqual(
      answer,
      places.map((place) => numberAt(...place)),
    );
    return ms / places.length;
  },
  csv() {
    fs.rmSync(dir, { recursive: true, force: true });
    return sales("ran");
  },
  csvAgain: () => sales("cache"),
};

assert(
  Object.hasOwn(CASES, name),
  `There is no case "${name}". Use one of ${Object.keys(CASES).join(", ")}.`,
);
try {
  console.log(JSON.stringify({ ms: await CASES[name]() }));
} finally {
  await flow?.shutdown();
}
process.exit();
