import fs from "node:fs";
import { app, configure, gather, share, shutdown, waitAll } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { EVERYWHERE, EXECUTORS, rejection, times, useFlow } from "../../helpers/flow";
import { project } from "../../helpers/folders";
import { runScript } from "../../helpers/processes";

const LENGTH = 1_000_000;
const filled = (value = 1) => new Float64Array(LENGTH).fill(value);
function sumOf(array) {
  let sum = 0;
  for (let at = 0; at < array.length; at++) sum += array[at];
  return sum;
}

const make = app((length, value) => new Float64Array(length).fill(value));
/** Each gives the sum that it found, and leaves another behind. */
const SPOILERS = {
  "at once": app((array) => [sumOf(array), array.fill(-5)][0]),
  "after it has ended": app(async (array) => (setTimeout(() => array.fill(-5)), sumOf(array))),
  "by a property": app((array) =>
    array.buffer.note ? -1 : (Reflect.set(array.buffer, "note", 1), sumOf(array)),
  ),
  "by a transfer": app(
    (array) => [sumOf(array), structuredClone(array, { transfer: [array.buffer] }).fill(-5)][0],
  ),
  "by way of a global": app((array) => (globalThis.last?.fill(-5), sumOf((globalThis.last = array)))),
  "by way of a built-in": app((array) => {
    const holder = Math;
    holder.last?.fill(-5);
    return sumOf((holder.last = array));
  }),
};

describe.each(Object.entries(EVERYWHERE))("large bytes on %s", (_, executor) => {
  const context = useFlow(() => executor());

  test("that a task changes stay as they were for other tasks and the caller", async () => {
    const own = filled();
    const sources = [own, share(own), make(LENGTH, 1)];
    for (const [how, spoil] of Object.entries(SPOILERS))
      for (const source of sources) {
        expect(await times(4, () => spoil(source)), how).toEqual(Array(4).fill(LENGTH));
        expect(sumOf(await source), how).toBe(LENGTH);
      }
  });

  test("that a task has captured and changes stay as they were", async () => {
    const captured = filled();
    const spoil = app(() => [sumOf(captured), captured.fill(-5)][0], { scratch: true });
    if (executor === EVERYWHERE.inline) return expect(await spoil()).toBe(LENGTH);
    expect([await times(6, () => spoil()), sumOf(captured)]).toEqual([Array(6).fill(LENGTH), LENGTH]);
  });

  test("are taken at the call, and each await has its own", async () => {
    const [array, same] = [filled(), app((value) => value)];
    const first = same(array);
    array[LENGTH - 1] = 2;
    const second = same(array);
    (await first).fill(9);
    expect([sumOf(await first), sumOf(await second)]).toEqual([LENGTH, LENGTH + 1]);
  });

  test("that a task changes and returns come back changed", async () => {
    const bump = app((array) => (array[7]++, array));
    const start = make(LENGTH, 1);
    expect([(await bump(bump(bump(start))))[7], (await start)[7]]).toEqual([4, 1]);
  });

  test("in the cache stay as they were, whoever changes a hit", async () => {
    const cached = app((length) => new Float64Array(length).fill(3), { cache: true });
    await SPOILERS["at once"](cached(LENGTH));
    (await cached(LENGTH)).fill(0);
    await shutdown();
    configure({ dir: context.at(".flow"), executors: { main: executor() } });
    const hit = cached(LENGTH);
    expect(await times(3, () => SPOILERS["at once"](hit))).toEqual(Array(3).fill(3 * LENGTH));
    expect([sumOf(await hit), hit.origin]).toEqual([3 * LENGTH, "cache"]);
  });

  test("that are held keep their values while others come and go, past `memory` and past shutdown", async () => {
    configure({ memory: 30e6 });
    const [held, sum] = [[], app(sumOf)];
    for (let i = 0; i < 30; i++) {
      const future = make(LENGTH, i);
      expect(await sum(future)).toBe(i * LENGTH);
      if (i % 5 === 0) held.push([i, future, await future]);
    }
    await shutdown();
    for (const [i, future, value] of held)
      expect([sumOf(await future), sumOf(value)]).toEqual([i * LENGTH, i * LENGTH]);
  });

  test("pass through gather and get", async () => {
    const both = gather({ a: make(LENGTH, 1), b: [make(LENGTH, 2)] });
    expect(await app(({ a, b }, again) => sumOf(a) + sumOf(b[0]) + sumOf(again))(both, both.get("a"))).toBe(
      4 * LENGTH,
    );
  });

  test("of a read-only share, which cannot be frozen, are put back after each task", async () => {
    const source = share(filled(), { readonly: true });
    for (const how of ["at once", "by a property", "by a transfer"])
      expect(await times(4, () => SPOILERS[how](source)), how).toEqual(Array(4).fill(LENGTH));
  });

  test("a read-only share refuses every change, and says so", async () => {
    const value = { rows: [{ n: 1 }], byName: new Map([["a", 1]]), when: new Date(0) };
    const table = share(value, { readonly: true });
    const changes = [
      (t) => t.rows.push(2),
      (t) => t.byName.set("b", 2),
      (t) => t.when.setTime(5),
      (t) => Object.assign(t.rows[0], { n: 2 }),
    ];
    for (const change of changes) expect(await rejection(app(change)(table))).toBeInstanceOf(TypeError);
    expect(await app((t) => [t.rows.length, t.rows[0].n, t.byName.size, +t.when])(table)).toEqual([
      1, 1, 1, 0,
    ]);
    expect(Object.isFrozen(value)).toBe(false);
  });
});

describe("large bytes", () => {
  const context = useFlow(() => EXECUTORS.threads(1));

  test("of a read-only share are unpacked once on a worker", async () => {
    const isAsBefore = app((rows) => globalThis.seen === (globalThis.seen = rows));
    const rows = Array.from({ length: 500 }, (_, i) => [i]);
    const [frozen, plain] = [share(rows, { readonly: true }), share(rows)];
    expect(await times(3, () => isAsBefore(frozen))).toEqual([false, true, true]);
    expect(await times(3, () => isAsBefore(plain))).toEqual([false, false, false]);
  });

  test("that are damaged in the cache are never given, and not read where the consumer is a hit too", async () => {
    const cached = app((length) => new Float64Array(length).fill(3), { cache: true });
    const sum = app(sumOf, { cache: true });
    await sum(cached(LENGTH));
    await shutdown();
    const folder = context.at(".flow/cache/values");
    const file = fs
      .readdirSync(folder)
      .map((name) => `${folder}/${name}`)
      .find((name) => fs.statSync(name).size === 8 * LENGTH);
    const { mtime } = fs.statSync(file);
    fs.chmodSync(file, 0o600);
    fs.writeFileSync(file, "rot", { flag: "r+" });
    fs.utimesSync(file, mtime, mtime);
    configure({ dir: context.at(".flow") });
    const total = sum(cached(LENGTH));
    expect([await total, total.origin]).toEqual([3 * LENGTH, "cache"]);
    expect((await rejection(cached(LENGTH))).message).toMatch(/damaged on disk/);
    await waitAll();
    await expect.poll(() => cached(LENGTH).then(sumOf, () => 0)).toBe(3 * LENGTH);
  });

  test.each([
    ["are mapped", "", true],
    ["are copied where mapping is not to be had", "--require ./no-koffi.cjs", false],
  ])("%s", async (_, NODE_OPTIONS, isMapped) => {
    const folder = project({
      "no-koffi.cjs": `const Module = require("module"), load = Module._load;
        Module._load = (name, ...rest) => { if (name === "koffi") throw new Error("no binary"); return load(name, ...rest); };`,
    });
    const script = `import fs from "node:fs";
      import { app, configure, processes, share, threads } from "tslab-flow";
      for (const main of [threads({ workers: 2 }), processes({ workers: 2 })]) {
        configure({ executors: { main }, memory: 10e6 });
        const make = app((n) => new Float64Array(1e6).fill(n), { cache: true });
        const spoil = app((array) => [array[9], array.fill(0), fs.readFileSync("/proc/self/maps", "utf8").includes("tslab-flow-values")]);
        for (const source of [make(7), make(7), share(new Float64Array(1e6).fill(7))])
          for (const [seen, changed, isMapped] of await Promise.all([1, 2, 3].map(() => spoil(source))))
            console.log(seen, changed[9], (await source)[9], isMapped);
      }`;
    const { stdout, stderr } = await runScript(script, { folder, env: { NODE_OPTIONS } });
    expect(stdout + stderr).toBe(`7 0 7 ${isMapped}\n`.repeat(18));
  });
});
