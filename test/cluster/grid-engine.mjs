// Runs beside a Grid Engine that allows a user one job, and prints what it saw as JSON.
import { execSync } from "node:child_process";
import fs from "node:fs";
import inspector from "node:inspector";
import { setTimeout as sleep } from "node:timers/promises";
import { app, cluster, configure, launchers, providers, shutdown } from "tslab-flow";

const printed = (command) => execSync(command, { encoding: "utf8" });
const linesOf = (file) => (fs.existsSync(file) ? fs.readFileSync(file, "utf8").trim().split("\n") : []);

async function until(isMet) {
  for (const end = Date.now() + 60_000; !isMet(); await sleep(50))
    if (Date.now() > end) throw new Error(`It never came about that ${isMet}\n${printed("qstat")}`);
}

function use(provider, options) {
  const big = cluster({ provider: providers.gridEngine({ pollInterval: 500, ...provider }), ...options });
  configure({ executors: { big }, log: "flow.log" });
  return big;
}

async function end() {
  await shutdown();
  await until(() => printed("qstat") === "");
}

const add = app((a, b) => a + b);
const held = app(async (log, door) => {
  fs.appendFileSync(log, `${process.env.PMI_RANK ?? process.pid}\n`);
  while (!fs.existsSync(door)) await new Promise((resolve) => setTimeout(resolve, 20));
  return { job: process.env.JOB_ID, isDebugged: inspector.url() !== undefined };
});
const seen = {};

const big = use(
  { queue: "main", walltime: 5, schedulerOptions: "-h" },
  { maxBlocks: 2, isolation: "processes" },
);
const [u, v] = [add(5, 4), add(-1, -1)];
await until(() => big.blocks().some(({ reason }) => reason) && big.blocks().some(({ id }) => Number(id)));
seen.blocksAtLimit = big.blocks().sort((a, b) => a.id.localeCompare(b.id));
const [{ id: first }] = seen.blocksAtLimit;
printed(`qrls ${first}`);
seen.result = await app((a, b) => `${a * b} in job ${process.env.JOB_ID}`)(add(u, -3), add(u, v));
seen.workers = linesOf("flow.log").flatMap((line) => JSON.parse(line).workers ?? []);

const suspended = held("pid", "door");
await until(() => linesOf("pid")[0]);
const [worker] = linesOf("pid");
const pilot = printed(`ps -o ppid= -p ${worker}`).trim();
printed(`qmod -sj ${first}`);
// Sites may have every process of a job signalled, and not only its group.
process.kill(Number(worker), "SIGUSR1");
await until(() => printed(`ps -o state= -p ${pilot}`).startsWith("T"));
printed(`qmod -usj ${first}`);
fs.writeFileSync("door", "");
seen.afterSuspension = await suspended;
seen.log = printed("cat .tslab-flow/cluster/blocks/*/err");
await end();

// Where Open MPI is installed too, it has the name mpiexec.
fs.mkdirSync("bin");
fs.writeFileSync("bin/mpiexec", '#!/bin/sh\nexec mpiexec.mpich "$@"\n', { mode: 0o755 });
const workerInit = `export PATH=${process.cwd()}/bin:$PATH`;
const wide = use({ nodesPerBlock: 2, parallelEnvironment: "smp", launcher: launchers.mpiexec(), workerInit });
const moved = [held("ranks", "second door"), held("ranks", "second door")];
await until(() => linesOf("ranks").length === 2);
const ranks = linesOf("ranks").sort();
const [{ id: deleted }] = wide.blocks();
printed(`qdel ${deleted}`);
await until(() => linesOf("ranks").length === 4);
fs.writeFileSync("second door", "");
seen.mpi = { ranks, haveMoved: (await Promise.all(moved)).map(({ job }) => job !== deleted) };
await end();

use({ queue: "nope" });
seen.refusal = await add(1, 2).catch((error) => error.message);
await end();
console.log(JSON.stringify(seen));
