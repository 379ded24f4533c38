import fs from "node:fs";
import { inspect } from "node:util";
import * as flow from "tslab-flow";
import { describe, expect, test } from "vitest";
import { gate, open, rejection, useFlow } from "../helpers/flow";
import { linesOf } from "../helpers/folders";

const {
  app,
  configure,
  explain,
  gather,
  inline,
  joinApp,
  maybe,
  processes,
  share,
  tasks,
  threads,
  unpack,
  waitAll,
  workflow,
} = flow;
const context = useFlow();
const add = app((a, b) => a + b);
const never = app(() => new Promise(() => setInterval(() => {}, 1000)));

test("an app is named by its option, its function, or its variable", () => {
  const byVariable = app(() => 1);
  const holder = { byKey: app(() => 1) };
  const names = [
    app(() => 1, { name: "given" }),
    app(function own() {}),
    byVariable,
    holder.byKey,
    [app(() => 1)][0],
  ].map(({ name }) => name);
  expect(names).toEqual(["given", "own", "byVariable", "byKey", "app"]);
});

describe("a future", () => {
  test("goes through its states", async () => {
    const first = app((door) => gate(door), { lazy: true })(context.at("door"));
    expect([first.state, first.done]).toEqual(["deferred", false]);
    const second = add(first, 1);
    expect([first.state, second.state]).toEqual(["queued", "waiting"]);
    await expect.poll(() => first.state).toBe("running");
    open(context.at("door"));
    await waitAll();
    expect([second.state, second.done, second.origin, inspect(second)]).toEqual([
      "done",
      true,
      "ran",
      `Future<add#${second.id} done: NaN>`,
    ]);
  });

  test("says to await it when it is used as a value", () => {
    for (const misuse of [(f) => f + 1, (f) => `${f}`, (f) => JSON.stringify({ f })])
      expect(() => misuse(add(1, 2))).toThrow(/"add".*Await it first/);
  });

  test("has get, set, call and pipe", async () => {
    const record = app(() => ({ list: [3, 1], names: new Map([["a", 1]]) }))();
    const results = [
      record.get("names").set("b", add(1, 1)).get("b"),
      record.get("list").call("concat", add(2, 2)),
      record.pipe(({ list }) => add(...list)),
      record
        .get("list")
        .get(0)
        .pipe(app((x) => -x)),
    ];
    expect(await gather(results)).toEqual([2, [3, 1, 4], 4, -3]);
    expect((await rejection(record.call("nope"))).message).toContain("has no method nope");
  });

  test("can be unpacked", async () => {
    const pair = app((a, b) => [Math.floor(a / b), a % b])(7, 2);
    expect(await add(...unpack(pair, 2))).toBe(4);
    expect((await rejection(unpack(pair, 3)[0])).message).toContain("expected at least 3 items");
  });

  test("may be captured, and awaited inside an app", async () => {
    const [sum, table] = [add(1, 2), share({ factor: 10 })];
    expect(await app(async () => (await sum) * (await table).factor)()).toBe(30);
  });
});

test("map takes any iterable or a future of one, and cancels as a whole", async () => {
  const negate = app((x) => -x);
  expect(
    await gather([negate.map(new Set([1, add(1, 1)])), negate.map(app(() => [3])()), negate.map([])]),
  ).toEqual([[-1, -2], [-3], []]);
  never.map([1, 2, 3]).cancel();
  expect(tasks({ name: "never" }).map(({ state }) => state)).toEqual(Array(3).fill("cancelled"));
});

test("a shared value keeps its classes", async () => {
  class Table {
    rows = new Float64Array([1, 2]);
  }
  const shared = share(new Table());
  const [isTable, back] = await app((table) => [table instanceof Table, table])(shared);
  expect([isTable, back]).toStrictEqual([true, new Table()]);
});

describe("a join app", () => {
  test("may await, and return futures anywhere in its result", async () => {
    const grow = joinApp(async (n) => ({
      sums: Array.from({ length: await add(n, 1) }, (_, i) => add(i, i)),
    }));
    expect(await grow(2)).toEqual({ sums: [0, 2, 4] });
  });

  test("may recurse 20,000 deep", async () => {
    const down = joinApp((n) => (n === 0 ? "bottom" : down(n - 1)));
    expect(await down(20_000)).toBe("bottom");
  });

  test("fails with its child's error, and takes its children along when cancelled", async () => {
    expect(await rejection(joinApp(() => app(() => null.x)())())).toBeInstanceOf(TypeError);
    joinApp(() => [joinApp(() => never())()])().cancel();
    await waitAll();
    expect(tasks({ name: "never" })[0].state).toBe("cancelled");
  });

  test("that waits for its own future is a cycle", async () => {
    const own = joinApp(async () => (await add(1, 1), add(own, 1)))();
    expect((await rejection(own)).message).toContain("A cycle");
  });
});

describe("laziness", () => {
  test("steps on a lazy future do not start it; awaiting does", async () => {
    const lazy = add.with({ lazy: true })([1], [2]);
    const derived = gather([lazy.get("length")]);
    await waitAll();
    expect([lazy.state, derived.state, await derived]).toEqual(["deferred", "deferred", [2]]);
  });

  test("a workflow records its calls, runs them all, and can run again", async () => {
    const log = context.at("log");
    const note = app((text) => fs.appendFileSync(log, `${text}\n`));
    const plan = workflow(() => (note("side effect"), { total: add(add(1, 2), 3) }));
    await waitAll();
    expect([
      linesOf(log),
      flow
        .graph(plan)
        .dot()
        .match(/will run"/g).length,
    ]).toEqual([[], 3]);
    expect([await plan.run(), await plan.run(), linesOf(log).length]).toEqual([
      { total: 6 },
      { total: 6 },
      2,
    ]);
  });

  test("a workflow may be async", async () => {
    expect(await workflow(async () => add(await Promise.resolve(1), 2)).run()).toBe(3);
  });

  test("explain says what a lazy future would do, and runs nothing", async () => {
    const [kept, lazy] = [add.with({ cache: true }), add.with({ cache: true, lazy: true })];
    await kept(kept(1, 1), 1);
    const futures = [
      lazy(gather([lazy(1, 1)]).get(0), 1),
      lazy(lazy(1, 1), 5),
      lazy(lazy(4, 4), 1),
      add.with({ lazy: true })(1, 1),
      lazy.with({ refresh: true })(1, 1),
    ];
    expect((await Promise.all(futures.map(explain))).map(({ reason }) => reason)).toEqual([
      "hit",
      "argument",
      "argument",
      "uncached",
      "refresh",
    ]);
    expect(tasks({ state: "done" })).toHaveLength(2);
  });
});

describe("executors", () => {
  const where = app(() => `${process.pid}/${process.env.TSLAB_FLOW_WORKER_COUNT}`);
  const size = async (future) => (await future).split("/")[1];

  test("the nearest option wins: with, the app, the run, the workflow, configure", async () => {
    configure({
      executors: Object.fromEntries([1, 2, 3, 4, 5].map((workers) => [`p${workers}`, threads({ workers })])),
      executor: "p5",
    });
    const own = app(() => `/${process.env.TSLAB_FLOW_WORKER_COUNT}`, { executor: "p2" });
    const plan = workflow(() => [own.with({ executor: "p1" })(), own(), where(), joinApp(() => where())()], {
      executor: "p4",
    });
    const sizes = async (options) => Promise.all((await plan.run(options)).map(size));
    expect([await sizes({ executor: "p3" }), await sizes(), await size(where())]).toEqual([
      ["1", "2", "3", "3"],
      ["1", "2", "4", "4"],
      "5",
    ]);
  });

  test("several kinds work at once, and a task with several labels takes the least busy", async () => {
    configure({ executors: { t: threads({ workers: 1 }), p: processes({ workers: 1 }), here: inline() } });
    const pids = await gather(["t", "p", "here"].map((executor) => where.with({ executor })()));
    expect(pids.map((text) => text.startsWith(`${process.pid}/`))).toEqual([true, false, true]);
    never();
    expect(await where.with({ executor: ["t", "p"] })()).toBe(pids[1]);
  });

  test("an unknown label fails the task and lists the known", async () => {
    expect((await rejection(where.with({ executor: "gpu" })())).message).toMatch(
      /"gpu", which is not configured. There are: "main", "inline"/,
    );
  });
});

test("failFast cancels the other tasks, and the failure stays the root", async () => {
  configure({ failFast: true });
  const others = [never(), app(() => null.x)(), never(), never()];
  expect((await rejection(gather(others))).roots).toEqual([expect.any(TypeError)]);
  expect(others.map(({ state }) => state)).toEqual(["cancelled", "failed", "cancelled", "cancelled"]);
});

test("maybe wraps plain functions too, and a Fail shows every root cause", async () => {
  const check = maybe(function check(x) {
    if (x < 0) throw new RangeError(`${x} is negative`);
    return x;
  });
  const both = await maybe(add)(check(-1), check(-2));
  expect(String(both)).toBe(
    "Fail: add was skipped because\n  check failed: RangeError: -1 is negative\n  check failed: RangeError: -2 is negative",
  );
  expect([check(1), flow.failed(await maybe(() => Promise.reject(new Error()))())]).toEqual([1, true]);
  expect((await maybe(never.with({ timeout: 50 }))()).error).toBeInstanceOf(flow.TaskTimeout);
});

test("retryFailed rescues a task that is still waiting", async () => {
  const flaky = app((mark) => (fs.existsSync(mark) ? 1 : (open(mark), null.x)))(context.at("mark"));
  const waiting = add(gather([flaky]).get(0), app(async (door) => (await gate(door), 2))(context.at("door")));
  await rejection(flaky);
  flow.retryFailed();
  open(context.at("door"));
  expect(await waiting).toBe(3);
});

test("shutdown cancels what is under way, and returns to the defaults", async () => {
  configure({ lazy: true });
  const running = never.with({ lazy: false })();
  await flow.shutdown();
  configure({ history: false });
  const next = add(1, 1);
  expect([running.state, next.state, await next]).toEqual(["cancelled", "queued", 2]);
});

test("events tell each state in order, and a listener that throws stops nobody", async () => {
  const unsubscribe = flow.events.subscribe(() => null.x);
  const states = (async () => {
    const seen = [];
    for await (const { state } of flow.events) if (seen.push(state) && state === "done") return seen;
  })();
  add(1, 1);
  expect(await states.finally(unsubscribe)).toEqual(["queued", "running", "done"]);
  expect(context.warnings).toHaveLength(1);
});

test("the log is silent until it is given a stream or a file", async () => {
  const lines = [];
  configure({ log: { write: (line) => lines.push(JSON.parse(line).msg) } });
  await add(1, 1);
  configure({ log: context.at("logs/flow.log") });
  await add(1, 1);
  configure({ log: false });
  await add(1, 1);
  expect([lines, linesOf(context.at("logs/flow.log")).length]).toEqual([
    ["task queued", "worker started", "task running", "task done"],
    3,
  ]);
});

test.each([
  [() => configure({ cahce: true }), 'has no option "cahce"'],
  [() => configure({ display: "big" }), '"display" must be one of "graph", "progress", "none", not "big"'],
  [() => configure({ executors: { a: threads } }), '"executors.a" must be an executor'],
  [() => configure({ executors: {} }), "at least one executor"],
  [() => configure({ retries: { count: -1 } }), '"retries.count" must be a whole number'],
  [() => configure({ retries: { count: 1, dealy: 1 } }), 'no option "retries.dealy"'],
  [() => configure({ checkpoints: ["/no/such"] }), "holds no cache"],
  [() => threads({ workers: 0 }), '"workers" must be a whole number, from 1 to 1024'],
  [() => app(() => 1, { timeout: NaN }), '"timeout" must be a number of milliseconds'],
  [() => app(() => 1, { cwd: "." }), 'has no option "cwd"'],
  [() => app(5), "takes a function, not 5"],
  [() => app(add), "an app already"],
  [() => gather(1, 2), "takes one value"],
  [() => flow.file(""), "takes a path or a URL"],
  [() => flow.replay(3), "takes a future"],
  [() => flow.seq(3), "takes an array"],
])("bad input %# is a ConfigError that names it", (misuse, message) => {
  expect(misuse).toThrow(flow.ConfigError);
  expect(misuse).toThrow(message);
});
