import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { filesOfValues, project } from "../../helpers/folders";
import { canMount, lacks, run, runScript, startScript } from "../../helpers/processes";

const prelude = (executor, memory = 20e6) => `import fs from "node:fs";
  import { app, cluster, configure, processes, providers, staging, threads, waitAll } from "tslab-flow";
  configure({ executors: { main: ${executor} }, memory: ${memory} });
  const make = app((n) => new Float64Array(1e6).fill(n));
  const sum = app((array) => array.reduce((a, b) => a + b));
  const until = async (file) => { while (!fs.existsSync(file)) await new Promise((resolve) => setTimeout(resolve, 10)); };`;

const EXECUTORS = [
  "threads({ workers: 2 })",
  "processes({ workers: 2 })",
  ...(lacks("redis-server") ? [] : ["cluster({ provider: providers.local(), workersPerNode: 2 })"]),
];

describe.each(EXECUTORS)("the files of results on %s", (executor) => {
  test("are in memory up to `memory`, then on disk, and go with their futures", async () => {
    const folder = project();
    const { child, printed, ended } = startScript(
      `${prelude(executor)}
      globalThis.held = [1, 2, 3, 4, 5, 6].map((n) => make(n));
      await waitAll();
      console.log(await sum(held[5])); await until("drop");
      held = undefined; await until("end");`,
      { folder },
    );
    await expect.poll(() => printed.stdout).toBe("6000000\n");
    const files = filesOfValues(child.pid, folder);
    expect(files).toHaveLength(6);
    expect(files.filter((file) => file.startsWith("/dev/shm")).length).toBeOneOf([1, 2]);
    fs.writeFileSync(path.join(folder, "drop"), "");
    await expect.poll(() => filesOfValues(child.pid, folder)).toEqual([]);
    fs.writeFileSync(path.join(folder, "end"), "");
    expect(await ended).toMatchObject({ code: 0, stderr: "" });
  });

  test("go when the kernel is killed while they are written", async () => {
    const folder = project();
    const { child, ended } = startScript(
      `${prelude(executor)} globalThis.held = []; for (;;) { held.push(make(1), make(2)); await sum(held.at(-1)); held = held.slice(-8); }`,
      { folder },
    );
    await expect.poll(() => filesOfValues(child.pid, folder).length).toBeGreaterThan(5);
    child.kill("SIGKILL");
    await ended;
    await expect.poll(() => filesOfValues(child.pid, folder)).toEqual([]);
  });
});

test.each(EXECUTORS.slice(1))(
  "a worker of %s that dies while it writes leaves no file and no wrong value",
  async (executor) => {
    const folder = project();
    const { child, printed, ended } = startScript(
      `${prelude(executor)}
    const dying = app((n) => {
      const { writeFileSync } = fs;
      if (!fs.existsSync("died"))
        Reflect.set(process.mainModule.require("fs"), "writeFileSync", (fd, bytes) => {
          writeFileSync(fd, bytes.subarray(0, 1000));
          writeFileSync("died", "");
          process.kill(process.pid, "SIGKILL");
        });
      return new Float64Array(1e6).fill(n);
    }, { retries: 1 });
    console.log(await sum(dying(3)), fs.existsSync("died")); await until("end");`,
      { folder },
    );
    await expect.poll(() => printed.stdout).toBe("3000000 true\n");
    await expect.poll(() => filesOfValues(child.pid, folder)).toEqual([]);
    fs.writeFileSync(path.join(folder, "end"), "");
    await ended;
  },
);

test("producers wait for a slow consumer, so few results exist at once", async () => {
  const { stdout, stderr } = await runScript(`${prelude("threads({ workers: 2 })")}
    configure({ executors: { main: threads({ workers: 2 }), slow: threads({ workers: 1 }) } });
    const slow = app(async (array) => (await new Promise((resolve) => setTimeout(resolve, 40)), array[0]), { executor: "slow" });
    const made = Array.from({ length: 40 }, (_, n) => make.with({ executor: "main" })(n));
    const used = made.map((array) => slow(array));
    let most = 0;
    const count = (futures) => futures.filter((future) => future.done).length;
    for (const future of used) { await future; most = Math.max(most, count(made) - count(used)); }
    console.log(most);`);
  expect(stderr).toBe("");
  expect(Number(stdout)).toBeLessThan(12);
});

test.skipIf(!canMount())(
  "a full disk fails the task with the cause and the remedy, and earlier results stay",
  async () => {
    const cwd = project({
      ".tslab-flow/.keep": "",
      "script.mjs": `${prelude("threads({ workers: 1 })", 0)}
      const held = [1, 2, 3].map((n) => make(n));
      await waitAll();
      for (const future of held) console.log(await sum(future).catch(() => future.error.message));`,
    });
    const mounting = 'mount -t tmpfs -o size=20m none .tslab-flow && exec "$0" script.mjs';
    const { stdout } = await run("unshare", ["-rm", "/bin/sh", "-c", mounting, process.execPath], { cwd });
    expect(stdout).toMatch(
      /^1000000\n2000000\nA value of 8.* the disk is full \(ENOSPC\)\.\nFree some space/,
    );
  },
);
