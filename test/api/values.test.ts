// Values come back as from a direct call, or an error says why not.
import { app, bashApp, cached, configure, gather, inline, joinApp, seq, shutdown, threads } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { EXECUTORS, gate, open, rejection, useFlow } from "../helpers/flow";

const range = (length) => [...Array(length).keys()];
const same = app((value) => value);

function generator(seed) {
  return () => (seed = (seed * 48271) % 2147483647);
}

describe.each(Object.entries(EXECUTORS))("under %s", (_, makeExecutor) => {
  const context = useFlow(makeExecutor);

  test("a constant object is itself, in the kernel, in the next task and from the cache", async () => {
    class Level {
      static HIGH = new Level();
      static LOW = new Level();
    }
    const Colour = Object.freeze({ RED: { name: "red" }, BLUE: { name: "blue" } });
    const NOTHING = Object.freeze({});
    const pick = app((isHigh) => [isHigh ? Level.HIGH : Level.LOW, Colour.BLUE, NOTHING], { cache: true });
    const check = app(([level, colour, nothing]) => [
      level === Level.HIGH,
      colour === Colour.BLUE,
      nothing === NOTHING,
    ]);
    for (const origin of ["ran", "cache"]) {
      const future = pick(true);
      const [level, colour, nothing] = await future;
      expect([future.origin, level === Level.HIGH, colour === Colour.BLUE, nothing === NOTHING]).toEqual([
        origin,
        true,
        true,
        true,
      ]);
      expect([await check(future), await check(pick(false))]).toEqual([
        [true, true, true],
        [false, true, true],
      ]);
      await shutdown();
      configure({ dir: context.at(".flow"), executors: { main: makeExecutor() } });
    }
    expect(await same(Level.LOW)).toBe(Level.LOW);
    expect((await gather([same(Level.LOW)]))[0]).toBe(Level.LOW);
    expect(await joinApp(() => same(Level.HIGH))()).toBe(Level.HIGH);
    expect(await cached(() => Level.HIGH)).toBe(Level.HIGH);
  });

  test("a constant that the task has changed comes back with the change", async () => {
    class Settings {
      static current = new Settings();
      name = "old";
    }
    expect(
      (await app(() => Object.assign(Settings.current, { name: "new" }), { scratch: true })()).name,
    ).toBe("new");
  });

  test.each([3, 1000])("a list of %i items keeps its other properties", async (length) => {
    const mark = Symbol.for("mark");
    const holed = range(length);
    delete holed[1];
    for (const list of [
      range(length),
      holed,
      new Float64Array(length),
      Buffer.alloc(length),
      new String("x".repeat(length)),
    ]) {
      for (const [key, enumerable] of [
        ["unit", true],
        ["hidden", false],
        [mark, true],
      ]) {
        Object.defineProperty(list, key, { value: "kept", enumerable, configurable: true });
        const copy = await same(list);
        expect(Object.getOwnPropertyDescriptors(copy)).toEqual(Object.getOwnPropertyDescriptors(list));
        delete list[key];
      }
    }
  });

  test("a date format gives the same text", async () => {
    const options = { year: "numeric", month: "long", day: "numeric", weekday: "short", hour: "numeric" };
    for (const locale of ["ja-JP", "zh-CN", "ko-KR", "de-DE", "en-GB"]) {
      const format = new Intl.DateTimeFormat(locale, options);
      expect(await app(() => format.format(0))()).toBe(format.format(0));
    }
  });

  test("an array that cannot grow can still be written to", async () => {
    const write = app((list) => ((list[0] = 9), [list, Object.isSealed(list), Object.isExtensible(list)]));
    expect(await write(Object.seal([1]))).toEqual([[9], true, false]);
    expect(await write(Object.preventExtensions([1]))).toEqual([[9], false, false]);
  });

  test("views that overlap go on sharing their bytes", async () => {
    const poke = (a, b) => ((a[a.length - 1] = 7), [...a, "|", ...b]);
    const pairs = (all = new Int16Array(40)) => [
      [all.subarray(3, 6), all.subarray(5, 8)],
      [all.subarray(1, 3), all],
      [new Uint8Array(all.buffer, 3, 6), new Float64Array(all.buffer, 8, 1)],
      [all.subarray(20, 22), all.subarray(30, 32)],
    ];
    for (const at of range(4)) expect(await app(poke)(...pairs()[at])).toEqual(poke(...pairs()[at]));
  });

  test("a command's long output is whole", async () => {
    const { stdout, truncated } = await bashApp((n) => `seq ${n}`)(300_000);
    expect([truncated, stdout, context.warnings]).toEqual([
      false,
      `${range(300_001).slice(1).join("\n")}\n`,
      [],
    ]);
  });
});

describe("an app that changes what it captured", () => {
  const context = useFlow();
  const cases = {
    "`counter`":
      (counter = 0) =>
      () =>
        ++counter,
    "`seed` (through `draw`)":
      (draw = generator(1)) =>
      () =>
        draw(),
    "`model`":
      (model = undefined) =>
      async () =>
        (model ??= await Promise.resolve([1])).length,
    "`state`":
      (state = { inner: { next: 1 } }) =>
      () =>
        state.inner.next++,
    "`found`":
      (found = []) =>
      () =>
        found.push(1),
    "`out`":
      (out = new Map()) =>
      (k) =>
        void out.set(k, 1),
    "`seen`":
      (seen = {}) =>
      (k) =>
        (seen[k] = true),
    "`bytes`":
      (bytes = new Uint8Array(1e6)) =>
      (k) =>
        (bytes[k] = 1),
    "`when`":
      (when = new Date(0)) =>
      () =>
        when.setFullYear(2000),
  };

  test.each(Object.keys(cases))("fails, and names %s and the remedies", async (variable) => {
    for (const cache of [false, true, true]) {
      const { code, message } = await rejection(app(cases[variable](), { cache })(1));
      expect([code, message]).toEqual([
        "ConfigError",
        expect.stringContaining(`changes ${variable}, which it captured`),
      ]);
      expect(message).toMatch(/Return the value.*resource\(\).*scratch: true/s);
    }
  });

  test("begins each task with the state of the call if that is `scratch`", async () => {
    const count = app(cases["`counter`"](), { scratch: true });
    expect([await count.map(range(50)), context.warnings]).toEqual([Array(50).fill(1), []]);
  });

  test("does not fail for an assignment that never runs, its own arguments, or what it merely uses", async () => {
    let calls = 0;
    const [note, word, format] = [() => calls++, /\w/g, new Intl.NumberFormat("en")];
    const work = app((item) => {
      if (item.n < 0) note();
      return [++item.n, word.test("a"), format.format(1e3)].join();
    });
    expect(await work.map([{ n: 1 }, { n: 2 }])).toEqual(["2,true,1,000", "3,true,1,000"]);
  });

  test("fails in a sequence too", async () => {
    const draw = generator(1);
    const draws = seq(range(400))
      .map((n) => (n < 100 ? 0 : draw()))
      .prefetch({ buffer: 64 });
    expect((await rejection(draws.toArray())).message).toContain("changes `seed`");
  });
});

describe("an app as a callback", () => {
  const context = useFlow();
  const origins = async (futures) => (await gather(futures), futures.map(({ origin }) => origin).join(" "));

  test("is cached as the arrow function would be", async () => {
    const double = app((x) => 2 * x, { cache: true });
    await gather([1, 2, 3].map(double));
    expect(await origins([1, 2, 3, 4].map(double))).toBe("cache cache cache ran");
    expect(await origins([double(2), ...[0, 3].flatMap(double)])).toBe("cache ran cache");
    const add = app((a, b) => a + b, { cache: true });
    await [1, 2, 3].reduce(add);
    const longer = [1, 2, 3, 0].reduce(add);
    expect([await longer, await origins([add(1, 2), add(3, 3)])]).toEqual([6, "cache cache"]);
  });

  test("gets what it declares", async () => {
    const given = (fn) => gather(["a", "b"].map(app(fn)));
    expect(await given((x, index) => x + index)).toEqual(["a0", "b1"]);
    expect(await given((x, index = 9) => x + index)).toEqual(["a0", "b1"]);
    expect(await given((x, _, all) => x + all.length)).toEqual(["a2", "b2"]);
    expect(await given((...args) => args.length)).toEqual([3, 3]);

    expect(
      await given(function () {
        return arguments.length;
      }),
    ).toEqual([3, 3]);
  });

  test("does not wait for the other items, but does for futures that are written out", async () => {
    const slow = app((door) => gate(door))(context.at("door"));
    expect(await [1, slow].map(same)[0]).toBe(1);
    const waiting = [same(1, slow), same(1, 0, [1, slow])];
    expect(waiting.map(({ state }) => state)).toEqual(["waiting", "waiting"]);
    open(context.at("door"));
    expect(await gather(waiting)).toEqual([1, 1]);
  });

  test("of a sequence runs on the executor that prefetch names", async () => {
    configure({ executors: { main: threads({ workers: 1 }), here: inline() } });
    const rank = app(() => process.env.TSLAB_FLOW_WORKER_RANK ?? "kernel");
    expect(await seq([1, 2]).map(rank).prefetch({ executor: "here" }).toArray()).toEqual([
      "kernel",
      "kernel",
    ]);
    expect(await seq([1]).map(rank).prefetch().toArray()).toEqual(["0"]);
  });
});
