// One measurement in a process of its own: node measure.mjs WHO CASE [NUMBER]. Prints a number or an object, as JSON.
import { createRequire } from "node:module";
import { ms, range, twoWorkers } from "./measuring.mjs";

const require = createRequire(import.meta.url);
const work = require("./work.cjs");
const [who, name, given] = process.argv.slice(2);
const number = Number(given);

async function contender() {
  if (who === "piscina") {
    const { Piscina } = require("piscina");
    const pool = new Piscina({ filename: require.resolve("./work.cjs"), minThreads: 2, maxThreads: 2 });
    return { appOf: (fn) => (arg) => pool.run(arg, { name: fn }) };
  }
  if (who === "poolifier") {
    const { FixedThreadPool } = require("poolifier");
    const pool = new FixedThreadPool(2, require.resolve("./poolifier-worker.cjs"));
    return { appOf: (fn) => (arg) => pool.execute(arg, fn) };
  }
  const flow = require("../../dist/index.js");
  flow.configure({ executors: { executor: twoWorkers(flow, who === "flow" ? "threads" : who) } });
  return { flow, appOf: (fn, options) => flow.app(work[fn], { name: fn, ...options }) };
}

function heap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

const { flow, appOf } = await contender();
const small = appOf("small");
const calls = (count, app = small) => Promise.all(range(count).map((x) => app(x)));
// Workers are started, and the code is warm, for every contender alike.
await calls(5000);

async function oneByOne() {
  const time = await ms(async () => {
    for (let x = 0; x < number; x++) await small(x);
  });
  return (1000 * time) / number;
}

const CASES = {
  calls: async () => (1000 * number) / (await ms(() => calls(number))),
  map: async () => (1000 * number) / (await ms(() => small.map(range(number)))),
  async records(reshape = appOf("reshape")) {
    const each = (id) => reshape({ id, name: `row ${id}`, tags: ["a", "b"] });
    await calls(5000, each);
    return (1000 * number) / (await ms(() => calls(number, each)));
  },
  roundTrip: oneByOne,
  warmRoundTrip: async () => (await oneByOne(), oneByOne()),
  cached: async () => (1000 * number) / (await ms(() => calls(number, appOf("small", { cache: true })))),
  heavy: (spin = appOf("spin")) => ms(() => Promise.all(range(200).map(() => spin(number)))),
  mixed: (spin = appOf("spin")) =>
    ms(() => Promise.all(range(10_200).map((i) => spin(i % 51 === 0 ? number : 1)))),
  bytes: (same = appOf("same"), bytes = new Uint8Array(100e6).fill(1)) => ms(() => same(bytes)),
  async shared() {
    const { crossingsDuring } = await import("../helpers/crossings.mjs");
    const [table, pick] = [flow.share(new Uint8Array(100e6).fill(1)), flow.app((bytes, i) => bytes[i])];
    let crossings;
    const time = await ms(async () => {
      crossings = await crossingsDuring(() => Promise.all(range(1000).map((i) => pick(table, i))));
    });
    return { ms: time, crossings };
  },
  async scale() {
    const before = heap();
    let futures;
    const time = await ms(() => ((futures = range(number).map((x) => small(x))), flow.waitAll()));
    return { ms: time, bytesEach: (heap() - before) / futures.length };
  },
  async dropped() {
    const sizes = [];
    for (let round = 1; round <= 100; round++) {
      await calls(10_000);
      if (round === 10 || round === 100) sizes.push(heap());
    }
    return sizes;
  },
};

console.log(JSON.stringify(await CASES[name]()));
await flow?.shutdown();
process.exit();
