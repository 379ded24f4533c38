// Quick tasks on small values take short cuts, which nobody must be able to tell from the long way.
import fs from "node:fs";
import fc from "fast-check";
import {
  app,
  configure,
  events,
  lastFailure,
  maybe,
  processes,
  retryFailed,
  tasks,
  threads,
  timeline,
  waitAll,
  WorkerLost,
} from "tslab-flow";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { open, rejection, useFlow } from "../helpers/flow";
import { runScript } from "../helpers/processes";

const context = useFlow();
const range = (length) => [...Array(length).keys()];

const work = app((n, oddity = "") => {
  if (oddity === "prints") console.log(`line ${n}`);
  else if (oddity === "large") return "x".repeat(5000);
  else if (oddity === "function") return () => n;
  else if (oddity === "exits") process.exit(1);
  else if (oddity.startsWith("/") && !fs.existsSync(oddity)) throw new Error("not yet");
  return n;
});

describe("one of thousands", () => {
  // Past the tasks that are kept in detail.
  beforeEach(() => work.map(range(3000)));

  const amongOthers = (make) => range(100).map((n) => (n === 50 ? make() : work(n)))[50];

  test("names its arguments and its call when it fails", async () => {
    const { stderr } = await runScript(`import { app } from "tslab-flow";
      const check = app((n) => { if (n === 2900) throw new Error("odd one"); });
      const numbers = [...Array(3000).keys()];
      for (const n of numbers) check(n);
      const vet = app((n) => { if (n === 2901) throw new RangeError("other one"); });
      Array.from(numbers, vet);`);
    expect(stderr).toMatch(
      /odd one[^]*Called at script.mjs:4:[^]*Task: check\(2900\), attempt 1, on processes/,
    );
    expect(stderr).toMatch(/other one[^]*Called at script.mjs:6:[^]*Task: vet\(2901, 2901\)/);
  });

  test("can be mended, and so can one that was cancelled on its way", async () => {
    const odd = amongOthers(() => work(50, context.at("door")));
    const cancelled = work(7);
    const both = app((a, b) => a + b)(odd, cancelled);
    cancelled.cancel();
    await rejection(both);
    expect(lastFailure()).toBe(odd);
    open(context.at("door"));
    expect(await retryFailed().at(-1)).toBe(57);
  });

  test("has its retries, and counts them", async () => {
    const when = vi.fn((_, attempt) => (attempt === 2 && open(context.at("door")), true));
    const patient = work.with({ retries: { count: 5, when } });
    expect(await amongOthers(() => patient(50, context.at("door")))).toBe(50);
    expect(when.mock.calls.map(([, attempt]) => attempt)).toEqual([1, 2]);
  });

  test("can give a Fail or a function", async () => {
    expect(String(await amongOthers(() => maybe(work)(50, context.at("door"))))).toContain("not yet");
    expect((await amongOthers(() => work(50, "function")))()).toBe(50);
  });

  test("is seen in every state, even by a listener who comes late", async () => {
    const odd = amongOthers(() => work(50));
    const states = [];
    const unsubscribe = events.subscribe(
      ({ id, state, worker }) => id === odd.id && states.push([state, worker]),
    );
    await waitAll().finally(unsubscribe);
    const worker = expect.stringMatching(/^main\/\d$/);
    expect(states).toEqual([
      ["running", worker],
      ["done", worker],
    ]);
  });

  test("is listed, and on the timeline", async () => {
    const last = amongOthers(() => work.with({ name: "needle" })(50));
    expect(tasks({ state: "queued" })).toContain(last);
    await waitAll();
    expect(tasks({ name: "needle", state: "done" })).toEqual([last]);
    // Bars this short are merged, and which of them names the whole is chance.
    expect(await timeline().svg()).toContain("3,100 attempts");
  });
});

describe.each([threads, processes])("a batch of calls on objects", (executor) => {
  beforeEach(() => configure({ executors: { main: executor({ workers: 2 }) } }));

  const inBatches = async (fn, items) => {
    const each = app(fn);
    // Until it is known to be quick, an app is sent one call at a time.
    await each(items[0]);
    return Promise.all(items.map((item) => each(item)));
  };

  test(`gives each what it was called with, under ${executor.name}`, async () => {
    const items = fc.sample(
      fc.anything({ withBigInt: true, withDate: true, withMap: true, withSet: true, withSparseArray: true }),
      { seed: 7, numRuns: 1500 },
    );
    const texts = ["a\nb", "\r\u2028", '["object",0]', "\ud800", "x".repeat(40_000)];
    items.push(...texts, ...texts.map((text) => ({ [text]: [text] })));
    const suffix = { text: "\n" };
    expect(await inBatches((item) => item, items)).toEqual(items);
    expect(await inBatches((item) => [item, suffix.text], items)).toEqual(items.map((item) => [item, "\n"]));
  });

  test(`keeps apart calls whose data is alike and whose classes are not, under ${executor.name}`, async () => {
    class Metres {
      n = 2;
      scaled() {
        return this.n;
      }
    }
    class Kilometres {
      n = 2;
      scaled() {
        return this.n * 1000;
      }
    }
    const lengths = range(600).map((n) => (n % 7 < 4 ? new Metres() : new Kilometres()));
    expect(await inBatches((length) => length.scaled(), lengths)).toEqual(
      lengths.map((each) => each.scaled()),
    );
  });

  test(`has each argument and capture as it was at the call, under ${executor.name}`, async () => {
    const [row, rate] = [{ n: 0, tags: [] }, { factor: 0 }];
    row.self = row;
    const plain = app((a, b) => [a.n, a === b.self, a.tags.push("seen")]);
    const scaled = app((a) => a.n * rate.factor);
    await plain(row, row);
    const calls = [plain, scaled].map((each) =>
      range(500).map((n) => ((row.n = rate.factor = n), each(row, row))),
    );
    expect(await Promise.all(calls[0])).toEqual(range(500).map((n) => [n, true, 1]));
    expect(await Promise.all(calls[1])).toEqual(range(500).map((n) => n * n));
  });

  test(`lets one that fails be mended, under ${executor.name}`, async () => {
    const enter = app(({ id, door }) => (id === 2500 ? fs.readFileSync(door).length + id : id));
    const futures = range(2600).map((id) => enter({ id, door: context.at("door") }));
    await rejection(futures[2500]);
    fs.writeFileSync(context.at("door"), "ab");
    expect(await Promise.all(retryFailed())).toEqual([2502]);
  });
});

describe("one after another", () => {
  test("whatever a task says or gives arrives whole and in order", async () => {
    const printed = [];
    vi.spyOn(process.stdout, "write").mockImplementation((text) => printed.push(text) > 0);
    for (const n of range(1500)) {
      const oddity = { 10: "prints", 20: "large", 30: "y".repeat(5000) }[n % 50] ?? "";
      expect(await work(n, oddity)).toBe(oddity === "large" ? "x".repeat(5000) : n);
      if (oddity === "prints") expect(printed.at(-1)).toContain(`line ${n}\n`);
    }
  });

  test("a worker that dies costs one task", async () => {
    for (const n of range(500)) await work(n);
    expect([await rejection(work(0, "exits")), await work(1)]).toEqual([expect.any(WorkerLost), 1]);
  });

  test("the event loops of the kernel and of the worker still turn", async () => {
    configure({ executors: { one: threads({ workers: 1 }) } });
    const callsThisTurn = () => {
      if (!process.calls) setImmediate(() => (process.calls = 0));
      return (process.calls = (process.calls ?? 0) + 1);
    };
    const inWorker = app(callsThisTurn);
    let most = 0;
    for (let n = 0; n < 20_000; n++) most = Math.max(most, await inWorker(), callsThisTurn());
    // A turn is due every millisecond, in which no machine makes this many round trips.
    expect(most).toBeLessThan(500);
  });

  test("a task that changes its process's folder does not change the next one's", async () => {
    configure({ executors: { one: processes({ workers: 1 }) } });
    const wander = app((to) => [process.cwd(), process.chdir(to)][0]);
    expect(await wander.map(range(3).map(() => context.folder))).toEqual(Array(3).fill(process.cwd()));
  });
});

test("a task that has ended keeps neither the object that it was called on nor the future that it came from", async () => {
  const { stdout } = await runScript(
    `import { app } from "tslab-flow"; import { setTimeout as sleep } from "node:timers/promises";
    const size = app(function () { return this.size; });
    const large = app(() => new Uint8Array(40e6));
    function begin() {
      const [box, source] = [{ size: 3, measure: size }, large()];
      return [[new WeakRef(box), new WeakRef(source)], [box.measure(), source.pipe((bytes) => bytes.length)]];
    }
    const [references, futures] = begin();
    await Promise.all(futures);
    // These push the first out of the list of recent tasks.
    await large.map([1, 2]);
    await sleep(1);
    gc();
    console.log(references.map((reference) => reference.deref() === undefined), futures.length);`,
    { flags: ["--expose-gc"] },
  );
  expect(stdout).toBe("[ true, true ] 2\n");
});
