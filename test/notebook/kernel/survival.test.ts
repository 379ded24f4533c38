// Stopping and crashing cost one task, and nothing grows faster than the work.
import { execFile, spawn } from "node:child_process";
import fs from "node:fs";
import { app, configure, gather, WorkerLost } from "tslab-flow";
import { beforeAll, describe, expect, test } from "vitest";
import { EXECUTORS, gate, localCluster, open, rejection, useFlow } from "../../helpers/flow";
import { linesOf, project } from "../../helpers/folders";
import { IMPORT_ALL, Kernel } from "../../helpers/kernel";
import { isAlive, lacks, runScript } from "../../helpers/processes";

describe("with the default executor, the kernel outlives", () => {
  let kernel;
  beforeAll(async () => {
    const greedy = {
      "package.json": '{ "name": "greedy", "version": "1.0.0" }',
      "index.js": "exports.fill = (n) => new Array(n).fill(0).map(Math.random);",
    };
    const files = Object.fromEntries(
      Object.entries(greedy).map(([name, text]) => [`node_modules/greedy/${name}`, text]),
    );
    kernel = await Kernel.start(project(files, ["@duckdb/node-api", "koffi"]), {
      env: { NODE_OPTIONS: "--expose-gc --max-old-space-size=600" },
    });
    await kernel.run(
      IMPORT_ALL,
      `const { DuckDBInstance } = require("@duckdb/node-api"); const kept = "still here";
      const query = app(async (sql: string, mark?: string) => {
        const running = (await (await DuckDBInstance.create()).connect()).runAndReadAll(sql);
        if (mark) fs.writeFileSync(mark, process.pid + "\\n");
        return Number((await running).getRows()[0][0]);
      });
      const ENDLESS = "SELECT sum(hash(i)) FROM range(1000000000000) AS t(i)";
      const nameOf = (future: any) => future.then(() => "no error", (error: any) => error.name + ": " + error.message);`,
    );
  });
  const goesOn = async () =>
    expect(await kernel.value(`Promise.all([kept, query("SELECT 42")])`)).toEqual(["still here", 42]);

  test("a timeout and a cancel in native code", async () => {
    await goesOn();
    expect(await kernel.value("nameOf(query.with({ timeout: 1000 })(ENDLESS))")).toMatch(/^TaskTimeout/);
    await kernel.run(`const doomed = query(ENDLESS, "cancelled");`);
    await gate(`${kernel.folder}/cancelled`);
    await kernel.run("doomed.cancel()");
    await goesOn();
  });

  test("Stop in native code", async () => {
    const cell = kernel.submit(`await query(ENDLESS, "stopped")`);
    await expect.poll(() => linesOf(`${kernel.folder}/stopped`)).toHaveLength(1);
    kernel.interrupt();
    await cell.done;
    await expect.poll(() => linesOf(`${kernel.folder}/stopped`).filter(isAlive)).toEqual([]);
    await goesOn();
  });

  test("a native crash, which costs none of its batch mates", async () => {
    await kernel.run(
      `const risky = app((n: number) => (n === 1500 ? require("koffi").load(null).func("size_t strlen(void*)")(null) : n));`,
    );
    const outcomes = await kernel.value(
      "Promise.all(Array.from({ length: 3000 }, (_, n) => nameOf(risky(n))))",
    );
    expect(outcomes.flatMap((outcome, n) => (outcome === "no error" ? [] : [n, outcome]))).toEqual([
      1500,
      expect.stringMatching(/^WorkerLost.*SIGSEGV/),
    ]);
  });

  test("one allocation in a package that is past all memory", async () => {
    expect(await kernel.value(`nameOf(app(() => require("greedy").fill(3e8).length)())`)).toMatch(
      /^WorkerLost.*ran out of memory/,
    );
    await goesOn();
  });

  test.each([
    "const f = app((i: number) => data[i]); await f(1)",
    "await app((i: number) => data[i])(1)",
    "const g = app(() => 1); const h = () => data; await g()",
  ])("a cell with a large value that is run again and again: %s", async (code) => {
    const held = () =>
      kernel.value(
        "((globalThis as any).gc(), (globalThis as any).gc(), process.memoryUsage().arrayBuffers)",
      );
    let early;
    for (let round = 1; round <= 14; round++) {
      await kernel.run(`const data = new Float64Array(2.5e6).fill(${round}); ${code}`);
      if (round === 4) early = await held();
    }
    // Buffers are freed on another thread, a moment after a collection.
    await expect.poll(held, { interval: 300 }).toBeLessThan(early + 70e6);
  });
});

describe.each(["threads", "processes"])("under %s, a program that a task starts", (name) => {
  const context = useFlow(EXECUTORS[name]);
  const SLEEPER = (log) => ["sh", ["-c", `sleep 600 & echo $! >> ${log}; echo $$ >> ${log}; wait`]];
  const allEnd = (count) =>
    expect.poll(() => linesOf(context.at("pids")).map(isAlive)).toEqual(Array(count).fill(false));

  test("ends when the task is stopped, in a group of its own too", async () => {
    const hold = app(
      (log, mark) =>
        new Promise(() => {
          execFile(...SLEEPER(log));
          spawn(...SLEEPER(log), { detached: true });
          // The programs may write before the worker has heard that they began.
          setImmediate(() => fs.writeFileSync(mark, ""));
        }),
    );
    const future = hold(context.at("pids"), context.at("started"));
    await expect.poll(() => fs.existsSync(context.at("started"))).toBe(true);
    await expect.poll(() => linesOf(context.at("pids"))).toHaveLength(4);
    future.cancel();
    await allEnd(4);
  });

  test("ends when the task does", async () => {
    await app(async (log) => {
      spawn(...SLEEPER(log));
      while (linesOf(log).length < 2) await new Promise((resolve) => setTimeout(resolve, 5));
    })(context.at("pids"));
    await allEnd(2);
  });

  test("is heard on an inherited stream", async () => {
    const { stdout } = await runScript(`import { execSync } from "node:child_process";
      import { app, configure, ${name} } from "tslab-flow";
      configure({ executors: { only: ${name}() } });
      const say = app(() => void execSync("echo heard", { stdio: "inherit" }));
      await say();`);
    expect(stdout).toMatch(/say#1.*heard/);
  });
});

describe.skipIf(lacks("redis-server"))("on a cluster", () => {
  const context = useFlow();

  test("one allocation past memoryPerWorker costs its task, and says why", async () => {
    configure({ executors: { small: localCluster({ memoryPerWorker: "200MB" }) } });
    const beside = app(async (begun, door) => (open(begun), await gate(door), fs.existsSync(door)))(
      context.at("begun"),
      context.at("door"),
    );
    await gate(context.at("begun"));
    const error = await rejection(
      app(() => new Array(3e7).fill(0.5).concat(new Array(3e7).fill(0.5)).length)(),
    );
    open(context.at("door"));
    expect([error instanceof WorkerLost, error.message, await gather([beside])]).toEqual([
      true,
      expect.stringContaining("ran out of memory"),
      [true],
    ]);
  });
});

test("a chain in which every step fails takes memory in step with its length, and names every cause", async () => {
  const { stdout, stderr } = await runScript(
    `import { app } from "tslab-flow";
    const add = app((a, b) => a + b);
    const work = app((n) => { throw new Error("no " + n); });
    let total = 0;
    for (let n = 0; n < 20000; n++) total = add(total, work(n));
    const { roots, message } = await total.catch((error) => error);
    console.log(roots.length, roots[0].message, roots.at(-1).message, message);`,
    { flags: ["--max-old-space-size=400"] },
  );
  expect(stdout + stderr).toBe(
    '20000 no 0 no 19999 "add" was skipped because "work" failed (and 19,999 other tasks): Error: no 0\n',
  );
});

test("a value within the stated share of the heap makes the round trip, and a larger one is refused", async () => {
  const { stdout, stderr } = await runScript(
    `import { app } from "tslab-flow";
    const same = app((value) => value);
    const objects = (length) => Array.from({ length }, (_, i) => ({ i }));
    const numbers = (length) => Array.from({ length }, (_, i) => i + 0.5);
    const quarter = 0.25;
    for (const make of [() => objects(2.5e6 * quarter), () => objects(2e6), () => numbers(3e7 * quarter), () => numbers(1.6e7), () => "€".repeat(6e7)])
      console.log(await same(make()).then(({ length }) => length, ({ name, message }) => name + /room for.*typed arrays/s.test(message)));`,
    { flags: ["--max-old-space-size=256"] },
  );
  expect(stdout + stderr).toBe(
    "625000\nSerializationErrortrue\n7500000\nSerializationErrortrue\nSerializationErrortrue\n",
  );
});

test("with default settings, an app that allocates without end costs only its task", async () => {
  const kernel = await Kernel.start();
  await kernel.run(
    `import { app } from "tslab-flow";`,
    "const grow = app(() => { const a = []; for (let i = 0; i >= 0; i++) a.push(i); });",
  );
  expect(await kernel.value("grow().catch(String)")).toMatch(/^WorkerLost.*ran out of memory/);
  expect(await kernel.value("app(() => 1)()")).toBe(1);
});
