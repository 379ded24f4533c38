import fs from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { open } from "../helpers/flow";
import { linesOf, project } from "../helpers/folders";
import { groupOf, hasProc, markProcesses } from "../helpers/marked";
import { isAlive, lacks, startScript } from "../helpers/processes";

/** A script with one local block, which goes on to `ending` once its door is opened. */
async function begin(ending, providerOptions = "{}") {
  const [folder, marked] = [project(), markProcesses()];
  const script = startScript(
    `import fs from "node:fs";
    import { app, cluster, configure, providers, shutdown } from "tslab-flow";
    const provider = providers.local(${providerOptions});
    configure({ log: "log", executors: { big: cluster({ provider, workersPerNode: 1, minBlocks: 1, isolation: "processes" }) } });
    console.log(await app(() => process.pid + " " + process.ppid)());
    while (!fs.existsSync("door")) await new Promise((resolve) => setTimeout(resolve, 5));
    ${ending}`,
    { folder, env: marked.env },
  );
  await expect.poll(() => script.printed.stdout).toContain("\n");
  const [worker, pilot] = script.printed.stdout.split(" ").map(Number);
  const [redis] = linesOf(`${folder}/log`).flatMap((line) => JSON.parse(line).redisPid ?? []);
  // Redis writes its title over its environment, and so over the mark.
  onTestFinished(() => void (isAlive(redis) && process.kill(-redis, "SIGKILL")));
  const leftovers = () => [
    ...marked.list().filter(({ pid }) => pid !== script.child.pid),
    ...[worker, pilot, redis].filter(isAlive),
    ...fs.readdirSync(`${folder}/.tslab-flow/cluster/blocks`),
  ];
  return { ...script, worker, pilot, redis, leftovers, goOn: () => open(`${folder}/door`) };
}

const stop = (...pids) => pids.forEach((pid) => process.kill(pid, "SIGSTOP"));

describe.skipIf(!hasProc || lacks("redis-server"))("a stopped pilot, worker and Redis", () => {
  test.each([
    ["its script ends", ""],
    ["shutdown() is called", "await shutdown(); setInterval(() => {}, 1000);"],
  ])("go when %s", async (_, ending) => {
    const { child, worker, pilot, redis, leftovers, goOn } = await begin(ending);
    stop(worker, pilot, redis);
    goOn();
    await expect.poll(leftovers).toEqual([]);
    child.kill();
  });

  test("go when the script is killed, though whole groups are stopped and one process ignores SIGTERM", async () => {
    const { child, worker, pilot, redis, leftovers } = await begin(
      "",
      `{ workerInit: "(trap '' TERM; exec sleep 600) &" }`,
    );
    stop(-worker, -groupOf(pilot), -redis);
    child.kill("SIGKILL");
    await expect.poll(leftovers).toEqual([]);
  });
});
