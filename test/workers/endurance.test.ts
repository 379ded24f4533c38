import { app, configure, WorkerLost } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { EXECUTORS, useFlow } from "../helpers/flow";
import { runScript } from "../helpers/processes";
import { sized } from "../helpers/thorough";

const [STEPS, DEATHS] = [sized(12_000, 50_000), sized(30, 200)];

describe.each(Object.keys(EXECUTORS))("%s", (name) => {
  useFlow(EXECUTORS[name]);

  test(`a chain of ${STEPS} tasks settles, cold and cached`, async () => {
    configure({ cache: true });
    const next = app((x) => x + 1);
    for (const origin of ["ran", "cache"]) {
      let last = next(0);
      for (let i = 1; i < STEPS; i++) last = next(last);
      expect([await last, last.origin]).toEqual([STEPS, origin]);
    }
  });

  if (name !== "inline")
    test(`${DEATHS} workers die, and every other task is unharmed`, async () => {
      const canBeKilled = name === "processes";
      const work = app((i) =>
        i % 2 === 0 ? i : canBeKilled && i % 4 === 1 ? process.kill(process.pid, "SIGKILL") : process.exit(1),
      );
      const outcomes = await Promise.all(
        Array.from({ length: 2 * DEATHS }, (_, i) => work(i).catch((error) => error)),
      );
      expect(outcomes).toEqual(
        Array.from({ length: 2 * DEATHS }, (_, i) => (i % 2 === 0 ? i : expect.any(WorkerLost))),
      );
    });

  test("a script ends by itself, after tasks that it did not await", async () => {
    const { code, stdout } = await runScript(`
      import { app, configure, ${name} } from "tslab-flow";
      configure({ executors: { only: ${name}() } });
      const slow = app((x) => new Promise((resolve) => setTimeout(resolve, 100, x)), { cache: true, timeout: 1e6 });
      slow(slow(1)).then(console.log);`);
    expect([code, stdout]).toEqual([0, "1\n"]);
  });
});

test("an app that eats all memory fails alone under processes()", async () => {
  const { stdout } = await runScript(
    `import { app, configure, processes } from "tslab-flow";
    configure({ executors: { only: processes({ workers: 1 }) } });
    const eat = app(() => { for (const all = []; ; ) all.push(new Array(1e6).fill(1.5)); });
    console.log(await eat().catch((error) => error.code + ": " + error.message), await app(() => "alive")());`,
    { flags: ["--max-old-space-size=150"] },
  );
  expect(stdout).toMatch(/^WorkerLost: Worker only\/0 ran out of memory[^]*alive\n$/);
});
