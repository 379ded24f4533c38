import fs from "node:fs";
import net from "node:net";
import * as flow from "tslab-flow";
import { describe, expect, test } from "vitest";
import { gate, open, rejection, useFlow } from "../helpers/flow";
import { linesOf } from "../helpers/folders";
import { isAlive } from "../helpers/processes";

const { app, bashApp, configure, failed, file, gather, joinApp, maybe, output, seq, sh, share } = flow;

const add = app((a, b) => a + b);
const sub = app((a, b) => a - b);
const mul = app((a, b) => a * b);
const sum = app((numbers) => numbers.reduce((a, b) => a + b, 0));
const identity = app((value) => value);

function tutorials(context) {
  test("the diamond gives 42", async () => {
    const u = add(5, 4);
    expect(await mul(sub(u, 3), sub(u, 2))).toBe(42);
  });

  test("a value that is used three times is computed once", async () => {
    const counted = app((log, x, y) => (fs.appendFileSync(log, "ran\n"), x + y));
    const a = counted(context.at("log"), 1, 1);
    expect(await mul(mul(a, 2), add(a, a))).toBe(16);
    expect(linesOf(context.at("log"))).toEqual(["ran"]);
  });

  test("doubling 0 to 9 sums to 90", async () => {
    const digits = [...Array(10).keys()];
    expect(await sum(digits.map((x) => mul(x, 2)))).toBe(90);
    expect(await sum(app((x) => x * 2).map(digits))).toBe(90);
  });

  test("two slow tasks overlap, and the third starts after both", async () => {
    const meet = app(async (own, other) => (open(own), await gate(other), open(`${own}.done`), own));
    const both = app((a, b) => fs.existsSync(`${a}.done`) && fs.existsSync(`${b}.done`));
    const [a, b] = [context.at("a"), context.at("b")];
    expect(await both(meet(a, b), meet(b, a))).toBe(true);
  });

  test("three Monte Carlo estimates differ", async () => {
    const estimate = app(
      (n) =>
        (4 * Array.from({ length: n }).reduce((total) => total + Math.sqrt(1 - Math.random() ** 2), 0)) / n,
    );
    const estimates = await gather([estimate(20_000), estimate(20_000), estimate(20_000)]);
    expect(new Set(estimates).size).toBe(3);
    expect((await sum(estimates)) / 3).toBeCloseTo(Math.PI, 1);
  });

  test("word sizes share the call for the repeated word", async () => {
    const size = app((word) => word.length, { cache: true });
    const sizes = ["Row", "row", "row", "boat"].map((word) => size(word));
    expect(await app(([a, b, c, d]) => `${a} ${b} ${c}, ${d}`)(sizes)).toBe("3 3 3, 4");
    expect(sizes.map(({ origin }) => origin)).toEqual(["ran", "ran", "attached", "ran"]);
  });

  test("promised objects have their getters and setters", async () => {
    class Side {
      constructor(value) {
        this.value = value;
      }
      get square() {
        return this.value ** 2;
      }
      set square(area) {
        this.value = Math.sqrt(area);
      }
    }
    const side = app((value) => new Side(value));
    const [u, v] = [side(3), side(4)];
    expect(await u.set("square", add(u.get("square"), v.get("square"))).get("value")).toBe(5);
    expect(await u.get("value")).toBe(3);
  });

  test.each(["maybe(app)", "app(maybe)"])("%s traces failures as values", async (form) => {
    const wrap = (fn) => (form === "maybe(app)" ? maybe(app(fn)) : app(maybe(fn)));
    const reciprocal = wrap(function reciprocal(x) {
      if (x === 0) throw new RangeError("division by zero");
      return 1 / x;
    });
    const root = wrap(function root(x) {
      if (x < 0) throw new RangeError("negative");
      return Math.sqrt(x);
    });
    const [a, b, c, d] = await gather([2, 1, 0, -1].map((x) => root(reciprocal(x))));
    expect([a, b, failed(c), failed(d)]).toEqual([0.7071067811865476, 1, true, true]);
    expect(String(c)).toBe(
      "Fail: root was skipped because\n  reciprocal failed: RangeError: division by zero",
    );
    expect(c.failedArguments[0].error).toBeInstanceOf(RangeError);
    expect([String(d), d.failedArguments]).toEqual(["Fail: root failed: RangeError: negative", []]);
  });

  test("a failure skips what depends on it, and nothing else", async () => {
    const a = add(1, 1);
    const [b, c] = [add(a, 1), app(() => JSON.parse("{"))(a)];
    const [d, e] = [add(b, 1), add(c, 1)];
    const f = add(d, e);
    const error = await rejection(f);
    expect([a, b, c, d, e, f].map(({ state }) => state)).toEqual([
      "done",
      "done",
      "failed",
      "done",
      "skipped",
      "skipped",
    ]);
    expect(error).toBeInstanceOf(flow.DependencyError);
    expect(error.roots).toEqual([await rejection(c)]);
  });

  test.each([false, true])("a bad item of a sequence fails alone (prefetched: %s)", async (isPrefetched) => {
    const mapped = seq([...Array(20).keys()]).map((x) => (x === 7 ? null.y : x));
    const items = isPrefetched ? mapped.prefetch({ buffer: 16 }) : mapped;
    const seen = [];
    const error = await rejection(
      (async () => {
        for await (const item of items) seen.push(item);
      })(),
    );
    expect(seen).toEqual([0, 1, 2, 3, 4, 5, 6]);
    expect(error).toBeInstanceOf(flow.EvaluationError);
    expect(error).toMatchObject({
      index: 7,
      cause: expect.any(TypeError),
      message: expect.stringMatching(/mapped at .*suite\.ts:\d+/),
    });
    expect([await items.at(8), await items.at(-1)]).toEqual([8, 19]);
  });
}

function values(context) {
  test("a factory's apps keep their own constants, cached or not", async () => {
    for (const cache of [false, true]) {
      const make = (k) => app((x) => x * k, { cache });
      expect(await gather([make(2)(3), make(5)(3)])).toEqual([6, 15]);
    }
  });

  test("a call sees a variable as it was at the call", async () => {
    let k = 2;
    const scale = app((x) => x * k);
    const first = scale(3);
    k = 5;
    expect(await gather([first, scale(3)])).toEqual([6, 15]);
  });

  test("every kind of value survives both ways and the store", async () => {
    const cycle = { name: "loop" };
    cycle.self = cycle;
    const value = [
      new Map([[1, new Set([2n])]]),
      new Date(5),
      Buffer.from("ab"),
      new Float32Array([1.5]),
      undefined,
      NaN,
      -0,
      cycle,
    ];
    const stored = identity.with({ cache: true });
    expect(await stored(value)).toStrictEqual(value);
    await flow.shutdown();
    configure({ dir: context.at(".flow") });
    const again = stored(value);
    expect([await again, again.origin]).toStrictEqual([value, "cache"]);
  });

  test("an instance keeps its class through a chain of tasks and the store", async () => {
    class Point {
      constructor(x) {
        this.x = x;
      }
      twice() {
        return 2 * this.x;
      }
    }
    const make = app((x) => new Point(x), { cache: true });
    for (const origin of ["ran", "cache"]) {
      const point = make(4);
      expect(await app((p) => [p instanceof Point, p.twice()])(identity(point))).toEqual([true, 8]);
      expect(await point).toBeInstanceOf(Point);
      expect(point.origin).toBe(origin);
    }
  });

  test("a socket is refused by its path, and the pool carries on", async () => {
    const error = await rejection(identity({ opts: { sock: new net.Socket() } }));
    expect(error).toBeInstanceOf(flow.SerializationError);
    expect(error).toMatchObject({
      code: "SerializationError",
      path: "args[0].opts.sock",
      message: expect.stringContaining("a Socket"),
    });
    expect((await rejection(app(() => ({ s: new net.Socket() }))())).path).toBe("result.s");
    expect(await add(1, 2)).toBe(3);
  });

  test("futures inside arrays, objects, maps and sets are resolved, and each is an edge", async () => {
    const [a, b, c, d] = [1, 2, 3, 4].map((x) => add(x, 0));
    const all = identity([a, { b }, new Map([["c", [c]]]), new Set([d]), Promise.resolve(5)]);
    expect(await all).toEqual([1, { b: 2 }, new Map([["c", [3]]]), new Set([4]), 5]);
    for (const { id } of [a, b, c, d]) expect(flow.graph(all).dot()).toContain(`t${id} -> t${all.id}`);
  });

  test("a list may take its own sum", async () => {
    const xs = [add(1, 0), add(2, 0)];
    xs.push(sum(xs));
    expect(await gather(xs)).toEqual([1, 2, 3]);
  });

  test("no mutation reaches another task or the cache", async () => {
    const load = app(() => [3, 1, 2], { cache: true });
    (await load()).push(99);
    const [loaded, shared] = [load(), share([3, 1, 2])];
    const sortInPlace = app((list) => list.sort());
    for (const list of [loaded, shared, shared, shared]) {
      expect(await sortInPlace(list)).toEqual([1, 2, 3]);
      expect([await identity(list), await list]).toEqual([
        [3, 1, 2],
        [3, 1, 2],
      ]);
    }
  });

  test("calling an app inside an app says to use joinApp", async () => {
    expect((await rejection(app((x) => add(x, 1))(1))).message).toMatch(
      /"add" was called inside another app.*\n.*joinApp/,
    );
    expect((await rejection(app(() => app((x) => x)(1))())).message).toContain("joinApp");
  });

  test("an error keeps its class, fields and causes", async () => {
    class Refused extends Error {
      constructor(status, options) {
        super("refused", options);
        this.status = status;
      }
    }
    const error = await rejection(
      app(() =>
        Promise.reject(new Refused(403, { cause: new AggregateError([new RangeError("inner")], "many") })),
      )(),
    );
    expect(error).toBeInstanceOf(Refused);
    expect(error).toMatchObject({ status: 403, cause: expect.any(AggregateError) });
    expect(error.cause.errors[0]).toBeInstanceOf(RangeError);
    expect(error.stack).toMatch(
      /Refused: refused[^]*Caused by: AggregateError: many[^]*Error 1 of 1: RangeError: inner/,
    );
    for (const thrown of ["text", undefined, { code: 7 }])
      expect(await rejection(app((x) => Promise.reject(x))(thrown))).toEqual(thrown);
    expect(await rejection(app(() => fs.readFileSync("/no/such/file"))())).toMatchObject({
      code: "ENOENT",
      syscall: "open",
    });
  });

  test("an error that holds a socket, a cycle and a getter that throws still arrives", async () => {
    const awkward = app(function awkward() {
      const error = Object.assign(new Error("still here"), { socket: new net.Socket() });
      error.self = error;
      throw Object.defineProperty(error, "trap", { enumerable: true, get: () => null.x });
    });
    const error = await rejection(awkward());
    expect(error.self).toBe(error);
    expect(error.stack).toMatch(/^Error: still here[^]*at awkward \(.*suite\.ts/);
  });
}

function control(context, makeExecutor) {
  test("recursive fib(10) needs only one worker", async () => {
    configure({ executors: { one: makeExecutor(1) } });
    const fib = joinApp((n) => (n < 2 ? n : add(fib(n - 1), fib(n - 2))));
    expect(await fib(10)).toBe(55);
  });

  test("a cached join app that needs its own result names the cycle", async () => {
    const ping = joinApp((n) => add(pong(n), 1), { cache: true });
    const pong = joinApp(async (n) => await ping(n), { cache: true });
    expect((await rejection(ping(1))).message).toMatch(/A cycle: .*p[io]ng\(1\) → .*p[io]ng\(1\)/);
    const self = joinApp((n) => self(n), { cache: true });
    expect((await rejection(self(1))).message).toContain("A cycle: self(1) → self(1)");
  });

  test("retries wait, ask their predicate, and end", async () => {
    const flaky = app((log, needed) => {
      fs.appendFileSync(log, "try\n");
      if (linesOf(log).length < needed) throw new Error(`try ${linesOf(log).length}`);
      return "ok";
    });
    const delays = [];
    expect(
      await flaky.with({ retries: { count: 3, delay: (n) => delays.push(n) } })(context.at("a"), 3),
    ).toBe("ok");
    expect(delays).toEqual([1, 2]);
    expect((await rejection(flaky.with({ retries: 1 })(context.at("b"), 9))).message).toBe("try 2");
    const picky = flaky.with({ retries: { count: 9, when: (error) => error.message !== "try 3" } });
    expect((await rejection(picky(context.at("c"), 9))).message).toBe("try 3");
  });

  test("a busy loop stops at its timeout", async () => {
    const spin = app(() => {
      for (;;);
    });
    const error = await rejection(spin.with({ timeout: 200 })());
    expect(error).toBeInstanceOf(flow.TaskTimeout);
    expect(await add(1, 2)).toBe(3);
  });

  test.each(["cancel", "timeout"])("%s ends a shell app's children", async (how) => {
    const pids = context.at("pids");
    const future = bashApp(
      (log) => sh`sleep 600 & echo $! >> ${log}; (sleep 600 & echo $! >> ${log}; wait) | cat`,
      { timeout: how === "timeout" ? 2500 : undefined },
    )(pids);
    await expect.poll(() => linesOf(pids).length).toBe(2);
    if (how === "cancel") expect(future.cancel()).toBe(true);
    expect(await rejection(future)).toBeInstanceOf(how === "cancel" ? flow.TaskCancelled : flow.TaskTimeout);
    await expect.poll(() => linesOf(pids).filter(isAlive)).toEqual([]);
  });

  test("of 100 identical calls one runs, and cancelling it does not cancel the rest", async () => {
    const slow = app(async (log, door) => (fs.appendFileSync(log, "ran\n"), await gate(door), 7), {
      cache: true,
    });
    const futures = Array.from({ length: 101 }, () => slow(context.at("log"), context.at("door")));
    await expect.poll(() => futures[0].state).toBe("running");
    futures.shift().cancel();
    // A door that opens during the task's first look at it is an input that has changed.
    await expect.poll(() => fs.existsSync(context.at("log"))).toBe(true);
    open(context.at("door"));
    expect(await sum(futures)).toBe(700);
    expect(futures.map(({ origin }) => origin)).toEqual(["ran", ...Array(99).fill("attached")]);
    expect(linesOf(context.at("log"))).toHaveLength(1);
  });

  test("progress reaches the kernel while the task runs", async () => {
    const seen = [];
    const unsubscribe = flow.events.subscribe(
      (event) => event.type === "progress" && seen.push(event.progress),
    );
    const future = app(async (door) => (flow.progress(3, 10), gate(door)))(context.at("door"));
    await expect.poll(() => seen).toEqual([{ done: 3, total: 10 }]);
    open(context.at("door"));
    await future.finally(unsubscribe);
  });

  test("file names with spaces, quotes, substitutions and a leading dash stay file names", async () => {
    const copy = bashApp((from, to) => sh`cat ${from} > ${to}`, { cwd: context.folder });
    const read = app((data) => fs.readFileSync(data.path, "utf8"));
    for (const name of ["a b", `it's "q"`, "$(touch pwned)", "-n", "new\nline", "*"]) {
      fs.writeFileSync(context.at(name), name);
      expect(await read(copy(file(context.at(name)), output(context.at(`out/${name}`))).outputs[0])).toBe(
        name,
      );
    }
    expect(fs.existsSync(context.at("pwned"))).toBe(false);
  });

  test("a chain of 50,000 tasks whose first fails settles", async () => {
    let last = app(() => null.x)();
    for (let i = 0; i < 50_000; i++) last = add(last, 1);
    expect((await rejection(last)).roots).toEqual([expect.any(TypeError)]);
  });
}

/** What only an executor with workers can do. */
function isolation(context) {
  test("cancelling stops a busy loop, and frees its worker", async () => {
    const spin = app((mark) => {
      open(mark);
      for (;;);
    });
    const futures = [spin(context.at("a")), spin(context.at("b"))];
    await Promise.all(["a", "b"].map((name) => gate(context.at(name))));
    const queued = add(1, 2);
    for (const future of futures) future.cancel();
    expect([await queued, futures[0].state, futures[0].cancel()]).toEqual([3, "cancelled", false]);
  });

  test("an app that exits loses only itself, or is tried again", async () => {
    const exitOnce = app((mark) => (fs.existsSync(mark) ? "second try" : (open(mark), process.exit(3))));
    const futures = [
      add(1, 1),
      exitOnce(context.at("a")),
      exitOnce.with({ retries: 1 })(context.at("b")),
      add(2, 2),
    ];
    const outcomes = await Promise.all(futures.map((future) => future.catch((error) => error)));
    expect(outcomes).toEqual([2, expect.any(flow.WorkerLost), "second try", 4]);
    expect(outcomes[1].message).toContain("exited with code 3");
  });

  test("workers know their rank and count", async () => {
    const rank = app(
      async (own, other) => (
        open(own),
        await gate(other),
        `${process.env.TSLAB_FLOW_WORKER_RANK}/${process.env.TSLAB_FLOW_WORKER_COUNT}`
      ),
    );
    const [a, b] = [context.at("a"), context.at("b")];
    expect((await gather([rank(a, b), rank(b, a)])).sort()).toEqual(["0/2", "1/2"]);
  });

  test("a timer that throws while its task runs fails that task", async () => {
    const error = await rejection(app(() => new Promise(() => setTimeout(() => null.late)))());
    expect(error).toBeInstanceOf(TypeError);
  });

  test("a capture that cannot be sent is named, with the remedy", async () => {
    const db = new net.Socket();
    const helper = () => db.readyState;
    const load = app(() => helper());
    const error = await rejection(load());
    expect(error.message).toMatch(
      /^app "load" uses `db` \(.*suite\.ts\) through `helper`, a Socket, which cannot be sent to a worker\.\nHave each worker make its own: `const db = resource\(.*\nOpen it inside/,
    );
    expect(await load.with({ executor: "inline" })()).toBe(db.readyState);
  });
}

/** What every executor must do. `makeExecutor(workers = 2)` describes one. */
export function executorSuite(name, makeExecutor, use = useFlow) {
  describe(name, () => {
    const context = use(makeExecutor);
    tutorials(context);
    values(context);
    control(context, makeExecutor);
    if (name !== "inline") isolation(context);
  });
}
