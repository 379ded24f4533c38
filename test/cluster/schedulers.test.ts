import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import {
  app,
  bashApp,
  channels,
  cluster,
  configure,
  file,
  gather,
  launchers,
  output,
  providers,
  sh,
  shutdown,
  staging,
} from "tslab-flow";
import { afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { findProgram } from "../../dist/support/system/programs.js";
import { blockOf } from "./providers/contract";
import { programs } from "./providers/stand-ins/yard";
import { gate, open, rejection, useFlow } from "../helpers/flow";
import { linesOf, project, ROOT, tempFolder, writeFiles } from "../helpers/folders";
import { isAlive, lacks, run, start, startScript } from "../helpers/processes";
import { lacksSlurm, lacksSsh, needsRoot, printed, serveSlurm, serveSsh } from "../helpers/services";

const context = useFlow();
const add = app((a, b) => a + b);
const diamond = (u = add(5, 4)) => app((a, b) => a * b)(add(u, -3), add(u, -2));
const held = app(
  async (log, door) => (
    fs.appendFileSync(log, `${process.env.SLURMD_NODENAME ?? process.pid}\n`),
    await gate(door),
    process.env.SLURM_JOB_ID
  ),
);
const ownNode = `export PATH=${path.dirname(process.execPath)}:$PATH`;
const lacksRedis = lacks("redis-server");

function use(provider, options) {
  const executor = cluster({ provider, workersPerNode: 1, ...options });
  configure({ executors: { big: executor } });
  return executor;
}

describe.skipIf(lacksRedis || lacksSlurm())("on Slurm", () => {
  const slurm = (options) => providers.slurm({ pollInterval: 500, ...options });
  const jobs = () => printed("squeue", "-h", "-o", "%i").split("\n").filter(Boolean);
  beforeAll(serveSlurm);
  afterEach(async () => {
    vi.unstubAllEnvs();
    await shutdown();
    await vi.waitFor(() => expect(jobs()).toEqual([]), { timeout: 40_000, interval: 200 });
  });

  test("a block spans two nodes, with the resources that were asked for", async () => {
    const options = {
      nodesPerBlock: 2,
      coresPerNode: 2,
      memoryPerNode: "1GB",
      partition: "debug",
      walltime: "0:05:00",
      schedulerOptions: "--comment=mine",
    };
    use(slurm(options), { workingDir: context.at("a folder $(with) 100% My%20Data") });
    const futures = [1, 2].map(() => held(context.at("log"), context.at("door")));
    await expect.poll(() => linesOf(context.at("log")).sort()).toEqual(["n1", "n2"]);
    expect(printed("squeue", "-h", "-o", "%D %C %m %l %k")).toBe("2 4 1G 5:00 mine\n");
    open(context.at("door"));
    expect([new Set(await gather(futures)).size, await diamond()]).toEqual([1, 42]);
  });

  test("a kernel that is itself a job gets blocks, which keep their workerInit and their one core", async () => {
    const folder = project({
      "script.mjs": `import { app, cluster, configure, providers, shutdown } from "tslab-flow";
        const block = cluster({ provider: providers.slurm({ pollInterval: 500, workerInit: "export GREETING=hello" }) });
        const bare = cluster({ provider: providers.slurm({ pollInterval: 500, workerInit: "export GREETING=hi", schedulerOptions: "#SBATCH --export=NONE" }) });
        configure({ executors: { block, bare }, log: "flow.log" });
        const look = (executor) => app(() => process.env.GREETING + " " + process.env.CUDA_VISIBLE_DEVICES, { executor })();
        console.log(await Promise.all([look("block"), look("bare")]));
        await shutdown();`,
    });
    const { stdout, stderr } = await run("srun", ["--mem=500M", process.execPath, "script.mjs"], {
      cwd: folder,
      env: { CUDA_VISIBLE_DEVICES: "3", SQUEUE_PARTITION: "other" },
    });
    expect(stdout, stderr).toBe("[ 'hello undefined', 'hi undefined' ]\n");
    expect(linesOf(`${folder}/flow.log`).flatMap((line) => JSON.parse(line).workers ?? [])).toEqual([1, 1]);
  });

  test("a job that was sent to a cluster by name is watched and cancelled there", async () => {
    // Real clusters by name need Slurm's database, so these put the name on and take it off.
    const onlyThere = (name) => `#!/bin/sh\n[ "$1" = --clusters=far ] && shift && exec /usr/bin/${name} "$@"`;
    const sbatch = '#!/bin/sh\necho "$(/usr/bin/sbatch "$@");far"';
    const bin = programs({ sbatch, squeue: onlyThere("squeue"), scancel: onlyThere("scancel") });
    vi.stubEnv("PATH", `${bin}:${process.env.PATH}`);
    const provider = slurm({ schedulerOptions: "--hold" });
    const id = await provider.submit(blockOf());
    expect(await provider.status([id])).toEqual({ [id]: { state: "pending", reason: "JobHeldUser" } });
    await provider.cancel(id);
    expect((await provider.status([id]))[id].state).toBe("cancelled");
  });

  test("an MPI app gets the nodes of its block", async () => {
    use(slurm({ nodesPerBlock: 2, launcher: launchers.srunMpi() }));
    expect((await bashApp(() => "$TSLAB_FLOW_MPI printenv SLURMD_NODENAME | sort")()).stdout).toBe(
      "n1\nn2\n",
    );
  });

  test.each([
    ["a refused partition", { partition: "nope" }, /sbatch failed.*invalid partition/],
    ["more nodes than there are", { nodesPerBlock: 9 }, /never start it: Partition(NodeLimit|Config)/],
    [
      "a bad workerInit",
      { workerInit: "module-that-is-missing" },
      /FAILED[^]*module-that-is-missing: command not found/,
    ],
  ])("%s fails the waiting tasks", async (_, options, message) => {
    use(slurm(options), { workingDir: context.at("back\\slash %j") });
    const error = await rejection(add(1, 2));
    expect([error.code, error.message]).toEqual(["ProviderError", expect.stringMatching(message)]);
  });

  test("a pending block shows the scheduler's reason, and cancelling it is no failure to start", async () => {
    const executor = use(slurm({ schedulerOptions: "#SBATCH --hold" }));
    const future = add(1, 2);
    for (let round = 0, last; round < 4; round++) {
      await expect
        .poll(() => executor.blocks().filter(({ id }) => id !== last))
        .toMatchObject([{ state: "pending", reason: "JobHeldUser" }]);
      last = executor.blocks().at(-1).id;
      if (round < 3) printed("scancel", last);
      else printed("scontrol", "release", last);
    }
    expect(await future).toBe(3);
  });

  test.each([
    ["is cancelled from outside", (job) => printed("scancel", job)],
    ["reaches its time limit", (job) => printed("scontrol", "update", `JobId=${job}`, "EndTime=now+1")],
  ])("when a block %s, its task moves to a new one", async (_, end) => {
    use(slurm());
    const future = held(context.at("log"), context.at("door"));
    await gate(context.at("log"));
    const [first] = jobs();
    end(first);
    await expect.poll(() => linesOf(context.at("log")), { timeout: 60_000 }).toHaveLength(2);
    open(context.at("door"));
    expect(await future).not.toBe(first);
  });

  test.each([
    ["hangs", "sleep 600", "squeue did not answer within"],
    ["has lost the job", "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1", "vanished"],
  ])("a status command that %s ends in an error", async (_, script, message) => {
    fs.writeFileSync(context.at("squeue"), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    vi.stubEnv("PATH", `${context.folder}:${process.env.PATH}`);
    const provider = slurm({ commandTimeout: 700, pollInterval: 50, schedulerOptions: "#SBATCH --hold" });
    use(provider, { startTimeout: 500 });
    expect((await rejection(add(1, 2)).finally(vi.unstubAllEnvs)).message).toContain(message);
  });

  test("a kernel that is killed leaves no job, running or pending", async () => {
    const { child } = startScript(`import { app, cluster, configure, providers } from "tslab-flow";
      configure({ executors: { big: cluster({ provider: providers.slurm({ nodesPerBlock: 2, coresPerNode: 4 }), minBlocks: 2 }) } });
      app(() => { for (;;); })();`);
    await expect
      .poll(() => printed("squeue", "-h", "-o", "%T").split("\n").sort().join(""))
      .toBe("PENDINGRUNNING");
    await new Promise((resolve) => setTimeout(resolve, 500));
    child.kill("SIGKILL");
    await expect.poll(jobs).toEqual([]);
  });

  test.skipIf(lacksSsh())("it is reached over SSH, with a tunnel", async () => {
    const { configFile } = await serveSsh(`SLURM_CONF=${process.env.SLURM_CONF}`);
    use(slurm({ channel: channels.ssh({ host: "alpha", configFile, tunnel: true }), workerInit: ownNode }), {
      workingDir: context.at("remote"),
    });
    expect([await diamond(), await held(context.at("log"), ".")]).toEqual([42, jobs()[0]]);
  });
});

describe.skipIf(lacksRedis || lacksSsh() || lacks("rsync"))("over SSH", () => {
  let server;
  const over = (hosts, options, more) =>
    use(providers.ssh({ hosts, configFile: server.configFile, workerInit: ownNode, ...more }), {
      workingDir: context.at("remote"),
      ...options,
    });
  beforeAll(async () => void (server = await serveSsh()));

  test("blocks go to each host in turn, through a jump host too, and end with the cluster", async () => {
    const executor = over(["alpha", "behind"], { maxBlocks: 2 }, { tunnel: true });
    [1, 2].forEach(() => held(context.at("log"), context.at("never")));
    await expect.poll(() => linesOf(context.at("log"))).toHaveLength(2);
    expect(executor.blocks().map(({ id }) => id.split(":")[0])).toEqual(["alpha", "behind"]);
    await shutdown();
    await expect
      .poll(() => [linesOf(context.at("log")).filter(isAlive), fs.readdirSync(context.at("remote/blocks"))])
      .toEqual([[], []]);
  });

  test.each(["alpha", "interactive"])(
    "more blocks than sshd takes at once start on %s, and end with a kernel that is killed",
    async (host) => {
      const master = start("ssh", ["-NM", "-F", server.configFile, "-i", server.key, "interactive"]);
      onTestFinished(() => (master.child.kill(), master.ended));
      await gate(path.join(server.configFile, "../shared"));
      // So many pilots would be slow to start, and show nothing more.
      const { child, printed } = startScript(`import { providers } from "tslab-flow";
        import { Fleet } from "${ROOT}/dist/cluster/blocks/fleet.js";
        const provider = providers.ssh({ hosts: ["${host}"], configFile: "${server.configFile}", pollInterval: 100 });
        const fleet = new Fleet(provider, { workingDir: () => "${context.folder}", startTimeout: 1e6 }, {
          script: async () => "exec sleep 200", gone: () => console.log("lost"), hopeless: console.log,
        });
        for (let n = 0; n < 14; n++) fleet.add();
        await Promise.all([...fleet.blocks].map(({ submitting }) => submitting));
        await fleet.poll();
        console.log(fleet.describe().map(({ state }) => state).join(" "));
        setInterval(() => {}, 1000);`);
      onTestFinished(() => child.kill("SIGKILL"));
      await expect.poll(() => printed.stdout + printed.stderr).toContain("\n");
      expect(printed).toEqual({ stdout: `${Array(14).fill("starting").join(" ")}\n`, stderr: "" });
      child.kill("SIGKILL");
      await expect.poll(() => fs.readdirSync(context.at("blocks"))).toEqual([]);
    },
  );

  test("a later kernel takes a block over, even on a host that has left its list", async () => {
    const [first, later] = ["alpha", "beta"].map((host) =>
      providers.ssh({ hosts: [host], configFile: server.configFile }),
    );
    const id = await first.submit(blockOf("exec sleep 200"));
    expect(later.adopt(id, first.noteOf(id)).name).toBe("alpha");
    expect(await later.status([id])).toEqual({ [id]: { state: "running" } });
    await later.cancel(id);
    await expect.poll(() => isAlive(id.split(":")[1])).toBe(false);
  });

  test("a host that others keep busy is said to be so, and the login is not blamed", async () => {
    const others = Array.from({ length: 10 }, () => net.connect(server.port, "127.0.0.1"));
    onTestFinished(() => others.forEach((socket) => socket.destroy()));
    await Promise.all(others.map((socket) => once(socket, "data")));
    const provider = providers.ssh({ hosts: ["alpha"], configFile: server.configFile });
    expect((await rejection(provider.submit(blockOf()))).message).toMatch(
      /^alpha turns connections away[^]*MaxStartups/,
    );
  });

  test("an unknown host key is refused, whatever the configuration says", async () => {
    over(["stranger"]);
    expect((await rejection(add(1, 2))).message).toMatch(/Host key verification failed[^]*check the key/);
  });

  test("a login that needs a person works through a shared connection", async () => {
    over(["interactive"]);
    expect((await rejection(add(1, 2))).message).toMatch(
      /open a shared connection in a terminal first:\n {2}ssh -fNM/,
    );
    const master = start("ssh", ["-NM", "-F", server.configFile, "-i", server.key, "interactive"]);
    await gate(path.join(server.configFile, "../shared"));
    expect(await diamond().finally(() => shutdown().then(() => master.child.kill()))).toBe(42);
  });

  /** Apple's rsync lacks the newer flags, and takes no quotes out of `-e`. */
  const APPLES = `#!/bin/sh
    case "$*" in *--protect-args* | *--ignore-missing* | *--secluded* | *--old-args* | *"-e '"*) exit 1; esac
    RSYNC_OLD_ARGS=1 exec ${findProgram("rsync")} "$@"`;

  test.each(["Samba's", "Apple's"])("%s rsync carries files and folders both ways", async (whose) => {
    if (whose === "Apple's") vi.stubEnv("PATH", `${programs({ rsync: APPLES })}:${process.env.PATH}`);
    onTestFinished(() => void vi.unstubAllEnvs());
    over(["alpha"], { staging: [staging.rsync()] });
    writeFiles(context.folder, { "in/it's [a] *.txt": "one", "in/b": "two" });
    const copy = bashApp((from, to) => sh`cp -r ${from} ${to}; echo ${from}`, { stdout: context.at("said") });
    const [folder, said] = await gather(
      copy(file(context.at("in")), output(context.at("out [1] * it's $(false) \\é"))).outputs,
    );
    expect(fs.readFileSync(said.path, "utf8")).toBe(`${context.at("remote/files")}${context.at("in")}\n`);
    expect(fs.readdirSync(folder.path).sort()).toEqual(["b", "it's [a] *.txt"]);
    const read = app((data) => [fs.readFileSync(data.path, "utf8"), data]);
    for (const text of ["six", "ten"]) {
      fs.writeFileSync(context.at("in/b"), text);
      expect(await read(file(context.at("in/b")))).toEqual([text, file(context.at("in/b"))]);
    }
    expect((await rejection(app(() => {})(output(context.at("unwritten"))))).code).toBe("MissingOutputs");
  });
});

test.skipIf(lacksRedis || lacks("podman", "podman runc") || needsRoot("A container"))(
  "a container that has only Node gets the pilot from the kernel",
  async () => {
    const rootfs = tempFolder();
    for (const program of [process.execPath, "/bin/sh"]) {
      const libraries = printed("ldd", program).match(/\/\S+/g);
      for (const from of [program, ...libraries])
        fs.cpSync(fs.realpathSync(from), path.join(rootfs, from === process.execPath ? "bin/node" : from));
    }
    writeFiles(rootfs, { "tmp/.keep": "", "etc/inside": "" });
    const store = tempFolder();
    const engine = `--runtime=runc --storage-driver=vfs --cgroup-manager=cgroupfs --root=${store}/root --runroot=${store}/run --events-backend=none`;
    const launcher = launchers.container({
      engine: "podman",
      image: rootfs,
      options: [...engine.split(" "), "--ulimit=nofile=1024:1024", "--ulimit=nproc=1024:1024", "--rootfs"],
    });
    use(providers.local({ launcher }), { workingDir: context.at("work") });
    const look = app((root) => [fs.existsSync("/etc/inside"), fs.existsSync(root), process.pid]);
    const [inside, seesOurs, pid] = await look(ROOT);
    expect([inside, seesOurs, pid, await diamond()]).toEqual([true, false, 1, 42]);
    await shutdown();
    await expect.poll(() => printed("podman", ...engine.split(" "), "ps", "-aq")).toBe("");
  },
);

describe.skipIf(
  lacksRedis ||
    lacks("sge_qmaster", "gridengine-master gridengine-exec gridengine-client") ||
    lacks("ip", "iproute2") ||
    lacks("mpiexec.mpich", "mpich") ||
    needsRoot("Grid Engine"),
)("on Grid Engine", () => {
  let seen;
  beforeAll(async () => {
    const here = (name) => path.join(import.meta.dirname, name);
    const folder = project({ "script.mjs": fs.readFileSync(here("grid-engine.mjs"), "utf8") });
    // Its daemons and MPICH listen on every address, so they get a network that has only loopback, and end with it.
    const isolated = ["--net", "--pid", "--fork", "--mount-proc", "--kill-child"];
    const { code, stdout, stderr } = await run(
      "unshare",
      [...isolated, "bash", here("grid-engine.sh"), tempFolder(), process.execPath, "script.mjs"],
      { cwd: folder },
    );
    expect([code, stderr.includes("tslab-flow warning")], stderr).toEqual([0, false]);
    seen = JSON.parse(stdout);
  });

  test("a workflow runs, with one worker for the job's one slot", () =>
    expect([seen.result, seen.workers]).toEqual([`42 in job ${seen.blocksAtLimit[0].id}`, [1]]));

  test("a block above the limit of jobs waits, with the reason, while the accepted one is pending", () =>
    expect(seen.blocksAtLimit).toMatchObject([
      { id: expect.stringMatching(/^\d+$/), state: "pending" },
      { state: "pending", reason: expect.stringContaining("only 1 jobs are allowed per user") },
    ]));

  test("a task outlasts a suspension, whose notice opens no debugger", () =>
    expect([seen.afterSuspension, seen.log]).toEqual([
      { job: seen.blocksAtLimit[0].id, isDebugged: false },
      "",
    ]));

  test("MPICH starts a pilot for each node, and their tasks move when the job is deleted", () =>
    expect(seen.mpi).toEqual({ ranks: ["0", "1"], haveMoved: [true, true] }));

  test("a refused queue is an error", () =>
    expect(seen.refusal).toMatch(/qsub failed[^]*unknown queue "nope"/));
});
