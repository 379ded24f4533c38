import fs from "node:fs";
import http from "node:http";
import { inspect } from "node:util";
import {
  app,
  bashApp,
  ConfigError,
  configure,
  joinApp,
  TaskCancelled,
  TaskTimeout,
  threads,
  WorkerLost,
} from "tslab-flow";
import { describe, expect, onTestFinished, test } from "vitest";
import { EVERYWHERE, gate, open, rejection, times, useFlow } from "../helpers/flow";
import { linesOf } from "../helpers/folders";
import { runScript } from "../helpers/processes";

const note = (log, line) => fs.appendFileSync(log, `${line}\n`);
const hold = async (log, name, door) => (note(log, name), await gate(door), name);
const waitsFor = (future) => /waits for (.*)>/.exec(inspect(future))?.[1];

/** Answers only when it has `size` requests, and counts the most that it had at once. */
async function serveInGroups(size) {
  const server = { most: 0, url: "" };
  const held = [];
  const listener = http.createServer((request, response) => {
    server.most = Math.max(
      server.most,
      held.push(() => response.end(request.url)),
    );
    if (held.length === size) setTimeout(() => held.splice(0).forEach((answer) => answer()), 30);
  });
  await new Promise((resolve) => listener.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void listener.close().closeAllConnections());
  return Object.assign(server, { url: `http://127.0.0.1:${listener.address().port}` });
}

describe.each(Object.entries(EVERYWHERE))("on %s", (kind, executor) => {
  const context = useFlow(() => executor());

  test("`concurrency` is reached with two workers, and never passed", async () => {
    const server = await serveInGroups(20);
    const { url } = server;
    const ask = app(async (i) => (await fetch(`${url}/${i}`)).text(), { concurrency: 20 });
    const futures = Array.from({ length: 60 }, (_, i) => (i % 2 ? ask : ask.with({ timeout: 60_000 }))(i));
    expect(waitsFor(futures[59])).toBe("its app's concurrency");
    expect(await Promise.all(futures)).toEqual(futures.map((_, i) => `/${i}`));
    expect(server.most).toBe(20);
  });

  test("`rate` spaces the starts of attempts, retries too", async () => {
    const log = context.at("log");
    const flaky = app(
      (i) => {
        note(log, `${Date.now()} ${i}`);
        if (linesOf(log).filter((line) => line.endsWith(` ${i}`)).length === 1) throw new Error("once");
      },
      { rate: { count: 3, per: 200 }, retries: 1 },
    );
    const futures = Array.from({ length: 6 }, (_, i) => flaky(i));
    expect(waitsFor(futures[5])).toBe("its app's rate");
    await Promise.all(futures);
    const starts = linesOf(log)
      .map((line) => parseInt(line))
      .sort();
    expect(starts).toHaveLength(12);
    // The clock is read a little after the start, and on a busy machine later.
    expect(Math.min(...starts.slice(3).map((at, i) => at - starts[i]))).toBeGreaterThan(120);
  });

  test("`memory` and `gpus` are held while a task runs, and others go by", async () => {
    configure({ executors: { main: executor({ workers: 3, gpus: [4, 7], memory: "1GB" }) } });
    const [log, door] = [context.at("log"), context.at("door")];
    const onGpu = app((...args) => hold(log, `gpu ${process.env.CUDA_VISIBLE_DEVICES}`, ...args), {
      gpus: 1,
    });
    const onGpus = [1, 2, 3].map(() => onGpu(door));
    await expect.poll(() => linesOf(log).sort()).toEqual(["gpu 4", "gpu 7"]);
    await expect.poll(() => waitsFor(onGpus[2])).toBe("a GPU");
    expect(await app(() => process.env.CUDA_VISIBLE_DEVICES || "none")()).toBe("none");
    open(door);
    await Promise.all(onGpus);
    expect(await onGpu.with({ gpus: 2 })(door)).toBe("gpu 4,7");

    const large = ["a", "b"].map((name) => app(hold, { memory: "600MB" })(log, name, context.at("next")));
    await expect.poll(() => [linesOf(log).at(-1), waitsFor(large[1])]).toEqual(["a", "memory"]);
    open(context.at("next"));
    expect(await Promise.all(large)).toEqual(["a", "b"]);
  });

  test("a task that can never fit fails, and says so", async () => {
    for (const [needs, text] of [
      [{ cores: 999 }, /`cores: 999`, and "main" has \d/],
      [{ gpus: 1 }, /`gpus: 1`, and "main" has 0/],
      [{ memory: "99TB" }, /`memory: /],
    ])
      expect(await rejection(app(() => 1, needs)())).toMatchObject({
        constructor: ConfigError,
        message: expect.stringMatching(text),
      });
  });

  if (kind === "inline") return;

  test("`cores` are held, and a large task is not starved by a stream of small ones", async () => {
    const log = context.at("log");
    const step = app(async (name) => {
      note(log, `+${name}`);
      await new Promise((resolve) => setTimeout(resolve, 20));
      note(log, `-${name}`);
    });
    let isDone = false;
    const streams = times(3, async () => {
      while (!isDone) await step("small", step("small"));
    });
    await expect.poll(() => linesOf(log).length).toBeGreaterThan(4);
    await step.with({ cores: 2 })("large");
    isDone = true;
    await streams;
    const lines = linesOf(log);
    const at = lines.indexOf("+large");
    expect([lines[at + 1], lines.slice(0, at).filter((line) => line[0] === "+").length]).toEqual([
      "-large",
      at / 2,
    ]);
  });

  describe("the neighbours of a task that shares a worker", () => {
    const ENDINGS = {
      throws: [() => Promise.reject(new RangeError("own")), RangeError, 1],
      "throws from a timer": [() => new Promise(() => setTimeout(() => JSON.parse("{"))), SyntaxError, 1],
      "runs out of time": [() => new Promise(() => {}), TaskTimeout, 1],
      "calls process.exit": [() => process.exit(3), WorkerLost, 1],
      spins: [
        () => {
          for (;;);
        },
        TaskTimeout,
        2,
      ],
      ...(kind === "processes" && {
        "kills its process": [() => process.kill(process.pid, "SIGKILL"), WorkerLost, 2],
      }),
    };

    test.each(Object.keys(ENDINGS))("and %s all succeed", async (how) => {
      configure({ executors: { main: executor({ workers: 1 }) } });
      const [[log, door, go], [ending, errorClass, runs]] = [
        ["log", "door", "go"].map(context.at),
        ENDINGS[how],
      ];
      const shared = app(async (name, end) => (end ? (await gate(go), end()) : hold(log, name, door)), {
        concurrency: 5,
        timeout: 30_000,
      });
      const neighbours = ["a", "b", "c"].map((name) => shared(name));
      await expect.poll(() => linesOf(log)).toHaveLength(3);
      open(go);
      expect(
        await rejection(shared.with({ timeout: errorClass === TaskTimeout ? 200 : 30_000 })("bad", ending)),
      ).toBeInstanceOf(errorClass);
      open(door);
      expect(await Promise.all(neighbours)).toEqual(["a", "b", "c"]);
      expect(linesOf(log)).toHaveLength(3 * runs);
    });

    test("and is cancelled go on, and it counts until it is gone", async () => {
      configure({ executors: { main: executor({ workers: 1 }) } });
      const [log, door] = [context.at("log"), context.at("door")];
      const shared = app(hold, { concurrency: 2 });
      const [doomed, neighbour, next] = [
        shared(log, "a", context.at("never")),
        shared(log, "b", door),
        shared(log, "c", door),
      ];
      await expect.poll(() => linesOf(log)).toHaveLength(2);
      doomed.cancel();
      expect(await rejection(doomed)).toBeInstanceOf(TaskCancelled);
      expect([await app(() => "other work")(), next.state]).toEqual(["other work", "queued"]);
      open(door);
      expect([await neighbour, await next, linesOf(log)]).toEqual(["b", "c", ["a", "b", "c"]]);
    });
  });
});

describe("limits", () => {
  const context = useFlow();

  test("hold across executors, and a call that is not async keeps a worker to itself", async () => {
    configure({ executors: { a: threads({ workers: 2 }), b: threads({ workers: 2 }) } });
    const log = context.at("log");
    const work = app(
      () => (
        note(log, "+"),
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20),
        note(log, "-")
      ),
      { concurrency: 1 },
    );
    await times(6, (i) => work.with({ executor: "ab"[i % 2] })());
    expect(linesOf(log).join("")).toBe("+-".repeat(6));
  });

  test("let commands share workers, and a cancelled one is ended at once", async () => {
    configure({ executors: { main: threads({ workers: 1 }) } });
    const [log, door] = [context.at("log"), context.at("door")];
    const wait = bashApp(() => `echo $$ >> ${log}; until [ -e ${door} ]; do sleep 0.02; done`, {
      concurrency: 3,
    });
    const [first, ...others] = [wait(), wait(), wait(), wait()];
    await expect.poll(() => linesOf(log)).toHaveLength(3);
    first.cancel();
    await expect.poll(() => linesOf(log)).toHaveLength(4);
    open(door);
    expect((await Promise.all(others)).map(({ exitCode }) => exitCode)).toEqual([0, 0, 0]);
  });

  test("do not lock a join app that calls itself", async () => {
    const depth = joinApp(async (n) => (n === 0 ? 0 : 1 + (await depth(n - 1))), { concurrency: 1 });
    expect(await times(3, () => depth(4))).toEqual([4, 4, 4]);
  });

  test("send a task that names no executor to the first with room for it", async () => {
    configure({ executors: { small: threads({ workers: 1 }), large: threads({ workers: 1, gpus: 1 }) } });
    expect((await bashApp(() => "echo $CUDA_VISIBLE_DEVICES", { gpus: 1 })()).stdout).toBe("0\n");
  });

  test.each([
    { concurrency: 0 },
    { rate: 5 },
    { rate: { count: 5 } },
    { cores: 0.5 },
    { memory: "lots" },
    { gpus: -1 },
  ])("such as %j are refused", (options) => {
    expect(() => app(() => 1, options)).toThrow(new RegExp(`"${Object.keys(options)[0]}.*must be`));
  });

  test("keep each print to its own task", async () => {
    const { stdout } = await runScript(`import { app, configure, threads } from "tslab-flow";
      configure({ executors: { main: threads({ workers: 1 }) } });
      const say = app(async (n) => { for (const ms of [40 - 10 * n, 10 * n]) { await new Promise((resolve) => setTimeout(resolve, ms)); console.log(n); } }, { concurrency: 3 });
      await Promise.all([1, 2, 3].map((n) => say(n)));`);
    expect(
      stdout
        .trim()
        .split("\n")
        .map((line) => line.match(/\d/g).join(""))
        .sort(),
    ).toEqual(["11", "11", "22", "22", "33", "33"]);
  });
});
