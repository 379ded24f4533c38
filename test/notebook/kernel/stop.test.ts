import fs from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { writeFiles } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";

let kernel;
beforeAll(async () => {
  kernel = await Kernel.start();
  await kernel.run(`import "tslab-flow"; import * as fs from "fs";`);
});

// tslab can miss an interrupt that comes just as a cell first yields, so the mark is made after that.
const ENDLESS = [
  ["never yields", "MARK; for (;;);"],
  ["awaits", "await new Promise(() => setTimeout(() => MARK));"],
];

let marks = 0;
/** Starts a cell, with some more queued behind it. */
async function begin(code, behind = 0) {
  const mark = `begun-${marks++}`;
  const cell = kernel.submit(code.replace("MARK", `fs.writeFileSync("${mark}", "")`));
  const queued = Array.from({ length: behind }, () => kernel.submit("1"));
  await expect.poll(() => fs.existsSync(`${kernel.folder}/${mark}`)).toBe(true);
  return { cell, queued };
}

const statusOf = async (cell) => (await cell.done).status;

test.each(ENDLESS)("a cell sent on the reply to a stopped one that %s is run", async (_, code) => {
  const { cell } = await begin(code);
  kernel.interrupt();
  expect([await statusOf(cell), await statusOf(kernel.submit("1"))]).toEqual(["error", "ok"]);
});

test.each([
  ["throws", 'throw new Error("x")'],
  ["rejects", 'await Promise.reject("y")'],
  ["does not compile", "const bad: string = 1;"],
])("a cell sent on the reply to one that %s is run, and one queued behind it is not", async (_, code) => {
  const [cell, queued] = [kernel.submit(code), kernel.submit("1")];
  expect([await statusOf(cell), await statusOf(kernel.submit("2")), await statusOf(queued)]).toEqual([
    "error",
    "ok",
    "abort",
  ]);
});

test.each(ENDLESS)(
  "Stop in a cell that %s aborts those queued before it, and no later one",
  async (_, code) => {
    const { cell, queued } = await begin(code, 30);
    kernel.interrupt();
    await expect.poll(() => cell.stderr).toMatch(/interrupted/i);
    // Each answer takes the kernel a turn, and after a few it knows that nothing more was queued.
    for (let turn = 0; turn < 8; turn++) await kernel.client.request("kernel_info_request", {}).done;
    const later = [kernel.submit("const first = 1;"), kernel.submit("first + 1")];
    expect(await Promise.all([cell, ...queued, ...later].map(statusOf))).toEqual([
      "error",
      ...queued.map(() => "abort"),
      "ok",
      "ok",
    ]);
  },
);

describe("after Stop", () => {
  beforeAll(async () => {
    writeFiles(kernel.folder, {
      "slow.ts": `export async function climb(step: () => Promise<unknown>, log: unknown[]) { await step(); log.push("module"); }
        export async function spin(mark: () => void) { await null; mark(); for (;;); }`,
    });
    await kernel.run(`import { app, configure, inline, joinApp, threads } from "tslab-flow"; import { climb, spin } from "./slow";
      configure({ executors: { main: threads(), here: inline() } });
      let n = 0, open: () => void, shut: Promise<void>; const log: unknown[] = [];
      const mark = () => console.log("begun"), pause = (ms = 0) => new Promise((done) => setTimeout(done, ms));
      const wait = () => (mark(), shut), fib = (k: number): number => (k < 2 ? k : fib(k - 1) + fib(k - 2));
      async function helper() { await wait(); log.push("helper"); }
      async function* ticks() { await wait(); yield 1; }`);
  });

  async function stop(code) {
    await kernel.run("n = 0; log.length = 0; shut = new Promise((done) => (open = done));");
    const cell = kernel.submit(code);
    await expect.poll(() => cell.stdout).toContain("begun\n");
    kernel.interrupt();
    expect([(await cell.done).reply.ename, cell.stderr, cell.tracebacks]).toEqual([
      "Interrupted",
      "Interrupted: the cell was stopped.\n",
      [],
    ]);
    return cell;
  }

  const GO_ON = `n = 1; log.push(1); console.log("late");`;
  test.each([
    ["the cell itself", `await wait(); ${GO_ON}`],
    ["the assignment of what it awaited", "n = await wait().then(() => 1);"],
    ["a helper of an earlier cell", "await helper();"],
    ["a helper of a local module", "await climb(wait, log);"],
    [
      "functions that run side by side",
      `await Promise.all([1, 2].map(async () => { await wait(); ${GO_ON} }));`,
    ],
    ["a catch", `for (;;) try { await wait().then(() => Promise.reject(1)); } catch { ${GO_ON} }`],
    ["a finally", `try { await wait(); } finally { ${GO_ON} }`],
    ["a for await", `outer: for await (const x of ticks()) { ${GO_ON} continue outer; }`],
    [
      "what follows a for await",
      `for await (const x of { [Symbol.asyncIterator]: () => ({ next: () => wait().then(() => ({ done: true as const, value: 0 })) }) }); ${GO_ON}`,
    ],
    ["a then", `await wait().then(() => { ${GO_ON} });`],
    ["a timer", `setInterval(() => { if (fs.existsSync("tick")) { ${GO_ON} } }, 1); await wait();`],
    ["any other callback", `const late = () => { console.log("late"); n++; }; await wait().then(late);`],
    ["the catch of a task", `try { await app(() => pause(1e6))().finally(void mark()); } catch { ${GO_ON} }`],
  ])("%s does not go on", async (_, code) => {
    const cell = await stop(code);
    const next = await kernel.run(
      `open(); fs.writeFileSync("tick", ""); await pause(30); fs.rmSync("tick");`,
    );
    expect([
      await kernel.value("[n, log]"),
      next.outputs,
      cell.stdout.includes("late"),
      cell.tracebacks,
    ]).toEqual([[0, []], [], false, []]);
  });

  test.each([
    ["after an await", "await pause(); mark(); for (;;);"],
    [
      "in a helper's recursion, after its await",
      "await (async () => { await pause(); mark(); fib(100); })();",
    ],
    ["in a local module", "await spin(mark);"],
    ["of awaits that never yield", "mark(); for (;;) await null;"],
    ["that catches everything", "await pause(); mark(); for (;;) try { fib(100); } catch {}"],
    ["in a regular expression", "await pause(); mark(); /(a+)+b/.test('a'.repeat(99));"],
    ["that looks at files", "await pause(); mark(); while (!fs.existsSync('never'));"],
    ["that calls apps", "await pause(); mark(); for (const one = app(() => 1); ; fib(20)) one();"],
    ["in a timer", "await new Promise(() => setTimeout(() => (mark(), fib(100))));"],
    ["between two immediates", "setImmediate(() => {}); await new Promise(setImmediate); mark(); fib(100);"],
    [
      "in printing the last value",
      "({ [Symbol.for('nodejs.util.inspect.custom')]: () => (mark(), fib(100)) })",
    ],
    ["in pipe", "await app(() => 1)().pipe(() => (mark(), fib(100)));"],
    ["in a join app", "await joinApp((x: number) => (mark(), fib(100)))(app(() => 1)());"],
    [
      "in an inline app",
      "await app((x: number) => (mark(), fib(100)), { executor: 'here' })(app(() => 1)());",
    ],
  ])("a loop %s has ended, and the kernel is whole", async (_, code) => {
    await stop(`n = 7; ${code}`);
    expect(
      await kernel.value("[n, await app((x: number) => x + n)(1).pipe(String), await pause(1)]"),
    ).toEqual([7, "8", null]);
  });

  test("the tasks of other cells go on, with their pipes", async () => {
    await kernel.run(
      `const other = app(async () => { while (!fs.existsSync("free")) await pause(5); return 1; })().pipe(async (x) => (await pause(), x + 1));`,
    );
    await stop("await pause(); mark(); for (;;);");
    expect(await kernel.value(`(fs.writeFileSync("free", ""), other)`)).toBe(2);
  });

  test("a cell that waits for its code is told so, and `using` has disposed", async () => {
    await stop(
      "const begun = helper(); { await using held = { async [Symbol.asyncDispose]() { await null; log.push('gone'); } }; await begun; }",
    );
    expect((await kernel.attempt("open(); await begun")).reply.evalue).toMatch(
      /begun by Cell \d+, which was stopped/,
    );
    expect(await kernel.value("log")).toEqual(["gone"]);
  });

  test("a connection that it opened serves later cells", async () => {
    await stop("const { port1, port2 } = new MessageChannel(); port1.on('message', () => {}); await wait();");
    const { stdout } = await kernel.run(`await new Promise((done) => {
      port1.on("message", async (sent) => { await pause(); console.log((n = sent)); done(port1.close()); });
      port2.postMessage(5);
    });`);
    expect([stdout, await kernel.value("n")]).toEqual(["5\n", 5]);
  });

  test("a cached cell stores nothing of the run that was stopped", async () => {
    const cellWith = (k) => `// @cache
      const k = ${k}; mark(); while (!fs.existsSync("first" + k)) await pause(5);
      const answer = k * 10; fs.writeFileSync("first8", ""); await pause(100);`;
    await stop(cellWith(8));
    writeFiles(kernel.folder, { first1: "" });
    expect([(await kernel.run(cellWith(1))).stdout, await kernel.value("[k, answer]")]).toEqual([
      "begun\n",
      [1, 10],
    ]);
  });
});

test("a cell ends, however Stop falls into the drawing of its graph", async () => {
  for (const delay of [0, 60, 120, 200]) {
    const fresh = await Kernel.start();
    await fresh.run(
      `import { app } from "tslab-flow"; const wait = app((n: number) => new Promise(() => setInterval(() => n, 99)));`,
    );
    const cell = fresh.submit(
      `const all = [1, 2, 3].map((n) => wait(n)); console.log("begun"); await Promise.all(all)`,
    );
    await expect.poll(() => cell.stdout).toBe("begun\n");
    await new Promise((resolve) => setTimeout(resolve, delay));
    fresh.interrupt();
    expect(await statusOf(cell)).toBe("error");
    await fresh.stop();
  }
});
