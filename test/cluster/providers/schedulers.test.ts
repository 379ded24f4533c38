import path from "node:path";
import { app, cluster, configure, ConfigError, launchers, providers } from "tslab-flow";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { ensureCondaPackages } from "../../helpers/conda";
import { rejection } from "../../helpers/flow";
import { linesOf, tempFolder, writeFiles } from "../../helpers/folders";
import { lacks, run } from "../../helpers/processes";
import { lacksMicromamba } from "../../helpers/services";
import { AWKWARD, blockOf, each, jobFor, providerContract } from "./contract";
import { cobaltStandIn, condorStandIn, lsfStandIn, pbsStandIn } from "./stand-ins/schedulers";
import { programs } from "./stand-ins/yard";

const SIZES = {
  walltime: "1-01:00:30",
  nodesPerBlock: 2,
  coresPerNode: 4,
  memoryPerNode: "2GB",
  launcher: launchers.mpiexec(),
};
const NAMES = { queue: "long", account: AWKWARD };

describe.each(["pro", "torque"])("PBS, as %s", async (flavor) => {
  const standIn = await pbsStandIn(flavor);
  const {
    yard,
    yard: { ways },
  } = standIn;
  const make = (options) => providers.pbs({ flavor, ...options });
  const code = (job_state) => ({ job_state });
  const never = "Can Never Run: Insufficient amount of resource: ncpus (R: 4096 A: 128 T: 128) in the queue";
  providerContract(standIn, {
    make,
    program: "qsub",
    atLimit:
      flavor === "pro"
        ? "would exceed queue generic's per-user limit of jobs in 'Q' state"
        : "Maximum number of jobs already in queue for user",
    states: [
      ...each("Q H W T M S U", "pending", code),
      ...each("R E B", "running", code),
      [{ job_state: "Q", comment: "Not Running: No free nodes" }, "pending", "No free nodes"],
      [{ job_state: "Q", comment: never }, "failed", never],
      [ways.exited(0), "ended"],
      [ways.exited(2), "failed", "exit status 2"],
      [ways.exited(271), "cancelled"],
      [ways.exited(flavor === "pro" ? -29 : -11), "cancelled", "walltime"],
      [code("Z"), "unknown", '"Z"'],
    ],
  });

  test("options become arguments", async () => {
    const { args, script, name } = await jobFor(
      yard,
      make({ ...SIZES, ...NAMES, schedulerOptions: "#PBS -m n" }),
    );
    const resources =
      flavor === "pro" ? ["select=2:ncpus=4:mem=2048mb", "place=scatter"] : ["nodes=2:ppn=4", "mem=4096mb"];
    expect(args).toEqual([
      ...`-N ${flavor === "pro" ? name : name.slice(6)} -S /bin/bash -r n -o /dev/null -e /dev/null -l walltime=25:00:30`.split(
        " ",
      ),
      ...resources.flatMap((resource) => ["-l", resource]),
      ...["-q", "long", "-A", AWKWARD, "job.sh"],
    ]);
    expect(script).toMatch(/^#!\/bin\/bash\n#PBS -m n\n.*\nmpiexec -n 2 -ppn 1 /s);
  });

  test("a site's own way to ask for nodes is not overridden", async () => {
    const { args } = await jobFor(yard, make({ schedulerOptions: "#PBS -l select=1:ngpus=2" }));
    expect(args.join(" ")).not.toMatch(/select=|nodes=/);
  });

  test("a job that is ending refuses to be deleted, which is no error", async () => {
    yard.isHolding = true;
    const provider = make();
    const id = await provider.submit(blockOf());
    yard.only.state = code("E");
    await expect(provider.cancel(id)).resolves.toBeUndefined();
  });

  test("a pilot has the cores that its job was given, and not the machine's", async () => {
    const own = flavor === "pro" ? "-l select=1:ngpus=2" : "-l nodes=1:gpus=2";
    expect([
      make(),
      make({ schedulerOptions: own.replace(/n?gpus/, flavor === "pro" ? "ncpus" : "ppn") }),
    ]).toMatchObject([{ coresPerNode: 1 }, { coresPerNode: 2 }]);
    const provider = make({ schedulerOptions: own });
    const id = await provider.submit(blockOf("echo $TSLAB_FLOW_CORES >&2"));
    await yard.only.ended;
    expect([provider.coresPerNode, await provider.stderr(id)]).toEqual([undefined, "1\n"]);
  });

  if (flavor !== "pro") return;
  test("a server that keeps no history is asked without it", async () => {
    yard.keepsHistory = false;
    onTestFinished(() => (yard.keepsHistory = true));
    const [running, finished] = [yard.plant(ways.running), yard.plant(ways.exited(0))];
    expect(await make().status([running, finished])).toEqual({ [running]: { state: "running" } });
  });
});

describe("LSF", async () => {
  const standIn = await lsfStandIn();
  const code = (stat) => ({ stat });
  providerContract(standIn, {
    make: providers.lsf,
    program: "bsub",
    atLimit: "User <ada>: Pending job threshold reached",
    evict: ({ child }) => process.kill(-child.pid, "SIGUSR2"),
    states: [
      ...each("PEND PROV WAIT PSUSP USUSP SSUSP", "pending", code),
      [{ stat: "PEND", pend_reason: "Not enough job slot(s): 3 hosts;" }, "pending", "Not enough job slot"],
      [code("RUN"), "running"],
      [code("DONE"), "ended"],
      ...each("EXIT ZOMBI", "failed", code),
      [{ stat: "EXIT", exit_reason: "TERM_MEMLIMIT: job killed" }, "failed", "TERM_MEMLIMIT"],
      [
        { stat: "EXIT", exit_reason: "TERM_RUNLIMIT: job killed after reaching LSF run time limit" },
        "cancelled",
      ],
      [code("UNKWN"), "unknown", "lost contact"],
    ],
  });

  test("options become arguments", async () => {
    const { args, script, name } = await jobFor(
      standIn.yard,
      providers.lsf({ ...SIZES, ...NAMES, schedulerOptions: "#BSUB -x" }),
    );
    expect(args).toEqual([
      ...`-J ${name} -o /dev/null -rn -W 1501 -n 8`.split(" "),
      ...["-R", "span[ptile=4] rusage[mem=2048MB]", "-q", "long", "-P", AWKWARD],
    ]);
    expect(script).toMatch(/^#!\/bin\/bash\n#BSUB -x\n/);
  });

  test("a job has one slot unless it asks for more", () => {
    expect([providers.lsf().coresPerNode, providers.lsf({ wholeNodes: true }).coresPerNode]).toEqual([
      1,
      undefined,
    ]);
  });

  test("an answer that does not mention a job is not taken for its end", async () => {
    vi.stubEnv("PATH", programs({ bjobs: "#!/bin/sh\necho LSF is processing your request. >&2" }));
    expect((await rejection(providers.lsf().status(["1"]))).message).toContain("LSF is processing");
  });

  test("every option reaches the scheduler, with or without its mark, and wherever it stands", async () => {
    const schedulerOptions = "\n  ls \\\n    -l\n  #BSUB -x\n  -gpu num=1\n";
    const { script } = await jobFor(standIn.yard, providers.lsf({ schedulerOptions }));
    expect(script).toMatch(/^#!\/bin\/bash\n#BSUB -x\n#BSUB -gpu num=1\n.*\nset -e\n.*\nls \\\n +-l\n/s);
  });

  test("whole nodes are asked for as such, and started by jsrun", async () => {
    const { args, script } = await jobFor(
      standIn.yard,
      providers.lsf({ wholeNodes: true, nodesPerBlock: 3 }),
    );
    expect(args.slice(-2)).toEqual(["-nnodes", "3"]);
    expect(script).toContain("\njsrun --nrs 3 --rs_per_host 1 ");
  });
});

describe("HTCondor", async () => {
  const standIn = await condorStandIn();
  const code = (JobStatus) => ({ JobStatus });
  providerContract(standIn, {
    make: providers.condor,
    program: "condor_submit",
    atLimit: "Number of submitted jobs would exceed MAX_JOBS_PER_OWNER",
    // It signals only a job's first process.
    evict: ({ child }) => child.kill("SIGTERM"),
    states: [
      ...each("1 7", "pending", code),
      ...each("2 6", "running", code),
      [code(3), "cancelled"],
      [{ JobStatus: 4, ExitCode: 0 }, "ended"],
      [{ JobStatus: 4, ExitCode: 3 }, "failed", "exit code 3"],
      [{ JobStatus: 5, HoldReason: "Job has gone over memory limit" }, "failed", "gone over memory limit"],
      [code(8), "unknown"],
    ],
    checkRun: ({ script }) => expect(script).toContain("/bin/sh ./pilot.sh"),
  });

  test("options become the submit description", async () => {
    const options = { coresPerNode: 4, memoryPerNode: "2GB", account: "physics.ada", walltime: 2 };
    const { text, script } = await jobFor(
      standIn.yard,
      providers.condor({ ...options, schedulerOptions: "request_gpus = 1" }),
    );
    expect(text).toContain("request_cpus = 4\nrequest_memory = 2048\naccounting_group = physics.ada\n");
    expect(text).toMatch(
      /EnteredCurrentStatus > 120\nwant_graceful_removal = true\nrequest_gpus = 1\nqueue\n$/,
    );
    expect(script).not.toContain("request_gpus");
    const plain = await jobFor(standIn.yard, providers.condor({ coresPerNode: 2 }));
    expect(plain.text).toMatch(/stream_error = true\n[^]*request_memory = 2048\n/);
  });

  const real = !lacksMicromamba() && ensureCondaPackages("condor", ["htcondor-utils"]);

  test.skipIf(!real)("the real condor_submit makes the job that is meant", async () => {
    const provider = providers.condor({ coresPerNode: 2, account: "physics.ada", walltime: 2 });
    const { text, script } = await jobFor(standIn.yard, provider);
    const cwd = writeFiles(tempFolder(), { "job.sub": text, "job.sh": script, "pilot.sh": "" });
    const program = path.join(real, "bin/condor_submit");
    // It refuses root.
    const asUser = ["--user", "--map-user=65534", "--map-group=65534"];
    const env = { CONDOR_CONFIG: "ONLY_ENV" };
    const { stdout, stderr } = await run("unshare", [...asUser, program, "-dry-run", "-", "job.sub"], {
      cwd,
      env,
    });
    expect(stdout.split("\n"), stderr).toEqual(
      expect.arrayContaining([
        "RequestCpus=2",
        "RequestMemory=2048",
        "StreamErr=true",
        'AcctGroup="physics.ada"',
        "WantGracefulRemoval=true",
        "PeriodicRemove=JobStatus == 2 && time() - EnteredCurrentStatus > 120",
      ]),
    );
  });

  test.skipIf(lacks("redis-server"))(
    "tasks fail with the job's standard error when jobs keep leaving the queue at once",
    async () => {
      const provider = providers.condor({ workerInit: "echo no node here >&2; exit 1", pollInterval: 100 });
      configure({ executors: { far: cluster({ provider }) } });
      const error = await rejection(app(() => 1, { executor: "far" })());
      expect(error.message).toMatch(/condor could not start a block in 3 tries.*no node here/s);
    },
  );
});

describe("Cobalt", async () => {
  const standIn = await cobaltStandIn();
  providerContract(standIn, {
    make: providers.cobalt,
    program: "qsub",
    atLimit: "The limit of 1 jobs per user in the 'debug' queue has been reached",
    states: [
      ...each("queued starting user_hold admin_hold dep_hold", "pending"),
      ["maxrun_hold", "pending", "maxrun_hold"],
      ...each("running exiting", "running"),
      ...each("killing preempting preempted", "cancelled"),
      ["done", "ended"],
      ["dep_fail", "failed"],
      ["dozing", "unknown"],
    ],
    checkRun: ({ home }) => expect(linesOf(path.join(home, "launch"))[0]).toMatch(/^-n 1 -N 1 -cc none /),
  });

  test("options become arguments", async () => {
    const { args, name } = await jobFor(
      standIn.yard,
      providers.cobalt({ ...NAMES, nodesPerBlock: 8, walltime: "00:10:01" }),
    );
    expect(args).toEqual([
      ...`--jobname ${name} --mode script -o out -e err -n 8 -t 11 -q long -A`.split(" "),
      AWKWARD,
      "job.sh",
    ]);
  });

  test("a cancellation that is refused while the job lives on is an error", async () => {
    standIn.yard.isHolding = true;
    const provider = providers.cobalt();
    const id = await provider.submit(blockOf());
    vi.stubEnv("PATH", `${programs({ qdel: "#!/bin/sh\necho not yours >&2; exit 1" })}:${process.env.PATH}`);
    expect((await rejection(provider.cancel(id))).message).toMatch(/^qdel failed.*not yours/s);
  });
});

test.each([
  ["pbs", { nodesPerBlock: 2 }, "needs a `launcher`"],
  ["pbs", { flavor: "sge" }, '"flavor" must be one of'],
  ["pbs", { schedulerOptions: "#SBATCH --gres=gpu:1" }, "is for another scheduler"],
  ["lsf", { nodesPerBlock: 2 }, "needs a `launcher`"],
  ["lsf", { wholeNodes: true, memoryPerNode: "1GB" }, 'Leave out "memoryPerNode"'],
  ["condor", { nodesPerBlock: 2 }, 'no option "nodesPerBlock"'],
  ["condor", { account: "$ENV(HOME)" }, '"account" must be'],
  ["cobalt", { memoryPerNode: "1GB" }, 'no option "memoryPerNode"'],
  ["kubernetes", {}, 'needs the option "image"'],
  ["kubernetes", { image: "node", limits: { cpu: "lots" } }, '"limits.cpu" must be an amount'],
  ["kubernetes", { image: "node", volumes: [{ mountPath: "/data" }] }, "volumes.0.source"],
  ["aws", { image: "ami-1" }, 'needs the option "instanceType"'],
  ["aws", { image: "ami-1", instanceType: "t3.micro", spot: { maxPrice: 0 } }, '"spot" must be'],
  ["googleCloud", { zone: "z", tags: { team: "a,b=c" } }, '"tags.team" must be'],
  ["openStack", { image: "i", flavor: "f", launcher: launchers.simple() }, 'no option "launcher"'],
])("providers.%s refuses %j", (name, options, message) => {
  expect(() => providers[name](options)).toThrow(ConfigError);
  expect(() => providers[name](options)).toThrow(message);
});
