import { beforeAll, describe, expect, test } from "vitest";
import { open } from "../../helpers/flow";
import { linesOf, project } from "../../helpers/folders";
import { GATE, IMPORT_ALL, Kernel } from "../../helpers/kernel";
import { isAlive } from "../../helpers/processes";
import { sized } from "../../helpers/thorough";

const SPIN = `const spin = app((mark: string) => { fs.appendFileSync(mark, process.pid + "\\n"); for (;;); });
  const sleeper = bashApp((mark: string) => sh\`sleep 600 & echo $! >> \${mark}; wait\`);
  const add = app((a: number, b: number) => a + b);`;

async function start(executor, options) {
  const kernel = await Kernel.start(project(), options);
  await kernel.run(`${IMPORT_ALL} ${GATE} ${SPIN} configure({ executors: { only: ${executor} } });`);
  return Object.assign(kernel, { at: (name) => `${kernel.folder}/${name}` });
}

describe.each(["threads", "processes"])("under %s", (name) => {
  let kernel;
  beforeAll(async () => {
    kernel = await start(`${name}({ workers: 3 })`, { env: { NODE_OPTIONS: "--max-old-space-size=700" } });
  });

  test("an interrupt stops its cell's tasks and no others", async () => {
    await kernel.run(
      `const other = app(async () => (await gate("door"), "went on"))(); const kept = add.with({ cache: true });`,
    );
    const cell = kernel.submit(
      `await kept(1, 2); for (;;) await Promise.allSettled(Array.from({ length: 20 }, () => spin("spinning")));`,
    );
    await expect.poll(() => linesOf(kernel.at("spinning"))).toHaveLength(2);
    kernel.interrupt();
    expect(
      (await cell.done).view.groups.find((group) => group.name === "spin").counts.cancelled,
    ).toBeGreaterThanOrEqual(20);
    const next = await kernel.submit("const again = kept(1, 2); await add(again, 0); again.origin").done;
    expect([next.stdout, linesOf(kernel.at("spinning")).length]).toEqual(["cache\n", 2]);
    open(kernel.at("door"));
    expect(await kernel.value("other")).toBe("went on");
  });

  test("an interrupt in a cell that never yields leaves the library working", async () => {
    const cell = kernel.submit(
      `fs.writeFileSync("looping", "x"); for (;;) { add(1, 1); for (let i = 0; i < 1e5; i++); }`,
    );
    await expect.poll(() => cell.view).toBeDefined();
    kernel.interrupt();
    await cell.done;
    expect(await kernel.value("waitAll().then(() => add(2, 2))")).toBe(4);
  });

  test("lost workers, timeouts, cancellation and recursion all settle", async () => {
    await kernel.run(`const codeOf = (future: any) => future.catch((error: any) => error.code);
      const fib: any = joinApp((n: number) => (n < 2 ? n : add(fib(n - 1), fib(n - 2))));
      const loop: any = joinApp((n: number) => loop(n), { cache: true });
      const hog = app(() => { for (const all = []; ; ) all.push(new Array(1e6).fill(1.5)); });
      const stopped = spin("stopped"); await gate("stopped"); stopped.cancel();
      const outcomes = [app(() => process.exit(1))(), spin.with({ timeout: 200 })("timed"), stopped, fib(10), loop(1)${name === "processes" ? ", hog()" : ""}].map(codeOf);`);
    expect(await kernel.value("Promise.all(outcomes)")).toEqual([
      "WorkerLost",
      "TaskTimeout",
      "TaskCancelled",
      55,
      "ConfigError",
      ...(name === "processes" ? ["WorkerLost"] : []),
    ]);
  });

  test("running the configure cell again restarts nothing, and a change lets old work drain", async () => {
    const configuring = `configure({ executors: { only: ${name}({ workers: 1 }) } });`;
    await kernel.run(
      configuring,
      `const who = app(async (door: string) => (await gate(door), process.pid + "/" + require("worker_threads").threadId));`,
    );
    const first = await kernel.value(`who(".")`);
    await kernel.run(...Array(5).fill(configuring), `const old = [who("drain"), who(".")];`);
    await kernel.run(`configure({ executors: { only: ${name}({ workers: 2 }) } });`);
    expect(await kernel.value(`who(".")`)).not.toBe(first);
    open(kernel.at("drain"));
    expect(await kernel.value("gather(old)")).toEqual([first, first]);
  });

  test.each(["kill", "stop"])("nothing is left behind after a %s", async (ending) => {
    const doomed = await start(`${name}({ workers: 2 })`);
    await doomed.run(`spin("pids"); sleeper("pids");`);
    await expect.poll(() => linesOf(doomed.at("pids"))).toHaveLength(2);
    await doomed[ending]();
    expect(doomed.client.process.signalCode).toBe(ending === "kill" ? "SIGKILL" : null);
    await expect.poll(() => linesOf(doomed.at("pids")).filter(isAlive)).toEqual([]);
  });
});

test("a long chain of tasks settles cold, cached and failing, and its view stays small", async () => {
  const steps = sized(12_000, 50_000);
  const kernel = await start("threads()");
  await kernel.run(
    `const step = add.with({ cache: true }); const chain = (first: any) => { for (let i = 0; i < ${steps}; i++) first = step(first, 1); return first; };`,
  );
  for (const status of ["ran", "cache"]) {
    const cell = await kernel.run("await chain(0)");
    expect([cell.stdout, cell.view.groups[0].counts]).toEqual([`${steps}\n`, { [status]: steps }]);
    expect(JSON.stringify(cell.outputs, null, 1).length).toBeLessThan(200_000);
  }
  expect((await kernel.attempt("await chain(app(() => { throw new Error(); })())")).tracebacks).toMatchObject(
    [{ skipped: { count: steps } }],
  );
});

test("memory comes back when the futures of large results are dropped", async () => {
  const kernel = await start("threads()", { env: { NODE_OPTIONS: "--expose-gc" } });
  await kernel.run(`const large = app((n: number) => new Uint8Array(5e6));
    const held = () => { (globalThis as any).gc(); const { heapUsed, arrayBuffers, external } = process.memoryUsage(); return heapUsed + Math.max(arrayBuffers, external); };
    await large(0);`);
  const before = await kernel.value("held()");
  await kernel.run(`for (let n = 1; n <= ${sized(300, 2000)}; n++) await large(n);`);
  // The latest results stay mapped until the library's own next collection.
  await expect.poll(() => kernel.value("held()"), { interval: 300 }).toBeLessThan(before + 50e6);
});
