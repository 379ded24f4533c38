import fs from "node:fs";
import { app, configure, share, staging, waitAll, WorkerLost } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { localCluster, rejection, useFlow } from "../helpers/flow";
import { filesOfValues, linesOf, tempFolder } from "../helpers/folders";
import { isAlive, lacks } from "../helpers/processes";

const make = app(
  (log, n, length = 1e6) => (fs.appendFileSync(log, `${n}\n`), new Float64Array(length).fill(n)),
);
const double = app((array) => array.map((x) => 2 * x));
const sum = app((...arrays) => arrays.reduce((total, array) => total + array.reduce((a, b) => a + b), 0));
const pilotPid = app(() => process.pid);

describe.skipIf(lacks("redis-server") || lacks("rsync"))("large values on a cluster", () => {
  const context = useFlow();
  const ownFiles = () => filesOfValues(process.pid, context.folder, ".flow");
  /** With `staging.rsync()`, the nodes are taken to have none of our folders. */
  function use(isShared, options = {}) {
    const apart = isShared ? {} : { staging: [staging.rsync()], workingDir: tempFolder() };
    configure({ executors: { main: localCluster({ isolation: "threads", ...apart, ...options }) } });
  }
  async function killPilot() {
    const pid = await pilotPid();
    process.kill(pid, "SIGKILL");
    await expect.poll(() => isAlive(pid)).toBe(false);
    return pid;
  }

  test.each([true, false])("go between two nodes and the kernel (shared folders: %s)", async (isShared) => {
    use(isShared, { workersPerNode: 1, initBlocks: 2, minBlocks: 2, maxBlocks: 2 });
    const slowPid = app(async () => (await new Promise((resolve) => setTimeout(resolve, 80)), process.pid));
    await expect.poll(async () => new Set(await Promise.all([slowPid(), slowPid()])).size).toBe(2);
    const made = [1, 2, 3, 4].map((n) => double(make(context.at("log"), n)));
    expect(await sum(...made, share(new Float64Array(1e6).fill(1)))).toBe(21e6);
    // Only the share has been in the kernel.
    if (!isShared) expect(ownFiles().length).toBeLessThanOrEqual(1);
    expect((await made[3])[5]).toBe(8);
  });

  test.each([true, false])("may be of 400 MB, both ways (shared folders: %s)", async (isShared) => {
    use(isShared);
    const bytes = new Uint8Array(400e6);
    bytes[399e6] = 1;
    const back = await app((all) => (all[399e6]++, all))(bytes);
    expect([back.length, back[399e6]]).toEqual([400e6, 2]);
  });

  test("that were lost with their node are computed again, with what they came from, and leave no files", async () => {
    use(false);
    const log = context.at("log");
    const [used, awaited] = [double(double(make(log, 1))), make(log, 2)];
    await waitAll();
    const pid = await killPilot();
    expect([await sum.with({ retries: 1 })(used), (await awaited)[0]]).toEqual([4e6, 2]);
    expect(linesOf(log).sort()).toEqual(["1", "1", "2", "2"]);
    await expect.poll(() => filesOfValues(pid, context.folder)).toEqual([]);
  });

  test("that were used, lost and come out differently fail, and are not replaced", async () => {
    use(false);
    const random = app(() => new Float64Array(1e6).fill(Math.random()))();
    await sum(random);
    await killPilot();
    expect(await rejection(random)).toMatchObject({
      constructor: WorkerLost,
      message: expect.stringMatching(/gave another value/),
    });
  });

  test.each([
    [true, false],
    [false, true],
  ])("outlive a killed pilot (shared folders: %s, cached: %s)", async (isShared, cache) => {
    use(isShared);
    const made = app((n) => new Float64Array(1e6).fill(n + Math.random()), { cache })(1);
    const before = await sum(made);
    await killPilot();
    expect(await sum.with({ retries: 1 })(made)).toBe(before);
  });
});
