import { words } from "../common/channel";
import { clockOf, providerChecker, type SchedulerOptions, schedulerSchemas } from "../common/job-options";
import { launchers } from "../common/launchers";
import type { BlockReport, Provider } from "../common/provider";
import { type Dialect, ScriptProvider } from "../common/script-provider";
import { reportFrom, type StateTable } from "../common/states";

const STATES: StateTable = {
  pending: "PENDING CONFIGURING REQUEUED REQUEUE_FED REQUEUE_HOLD RESV_DEL_HOLD SUSPENDED STOPPED",
  running: "RUNNING RESIZING SIGNALING",
  ending: "COMPLETING STAGE_OUT",
  ended: "COMPLETED",
  cancelled: "CANCELLED TIMEOUT PREEMPTED DEADLINE REVOKED",
  failed: "FAILED BOOT_FAIL NODE_FAIL OUT_OF_MEMORY SPECIAL_EXIT",
};

/** Slurm accepts such a job and leaves it pending for ever. */
const HOPELESS =
  /^(Partition(Node|Time)Limit|PartitionConfig|BadConstraints|Invalid(Account|QOS)|(QOS|Assoc)Max\w+PerJob\w*)$/;

function reportOf(code: string, reason: string): BlockReport {
  if (code === "PENDING" && HOPELESS.test(reason))
    return { state: "failed", reason: `Slurm can never start it: ${reason}` };
  return reportFrom(STATES, code, code === "PENDING" && reason !== "None" ? reason : undefined);
}

const variables = (pattern: string): string => `env | grep -oE '^(${pattern})[A-Za-z0-9_]*=' | tr -d =`;

/**
 * A kernel that is itself a job has variables that describe that job, and `srun` in a block would take them
 * for its options. Those that say how to reach Slurm stay. A user's defaults for squeue could hide a block.
 */
const ENVIRONMENT = [
  `[ -z "$SLURM_JOB_ID" ] || unset CUDA_VISIBLE_DEVICES ROCR_VISIBLE_DEVICES GPU_DEVICE_ORDINAL $(${variables("SLURMD?_")} | grep -vE '^SLURM_(CONF|CLUSTERS|JWT|SACK)')`,
  `unset _none $(${variables("SQUEUE_|SCANCEL_")})`,
].join("; ");

/** Slurm expands `%` in the whole path of an output file, unless the path has a backslash, which is then an escape. */
const literalPath = (file: string): string =>
  file.includes("\\") ? file.replaceAll("\\", "\\\\") : file.replaceAll("%", "%%");

/** An id is a number, or `number;cluster` for a job that was sent to a cluster by name. */
const numberOf = (id: string): string => id.split(";")[0];
const clusterOf = (id: string): string | undefined => id.split(";")[1];
const clusterFlag = (id: string): string | undefined => clusterOf(id) && `--clusters=${clusterOf(id)}`;

const dialect: Dialect = {
  name: "slurm",
  launcher: launchers.srun(),
  marks: ["#SBATCH", "#PBS", "#BSUB"],
  // After `--export=NONE`, srun would drop all that `workerInit` sets.
  setUp: () => "export SLURM_EXPORT_ENV=ALL",
  coresGiven: "$SLURM_CPUS_ON_NODE",
  environment: ENVIRONMENT,
  atLimit: /(Max|Grp)SubmitJob|job queue full|temporarily unable to accept job/,
  submit: ({ name, dir, queue, account, seconds, nodes, cores, megabytes }) =>
    words(
      ["sbatch", "--parsable", `--job-name=${name}`, "--no-requeue"],
      [`--output=${literalPath(`${dir}/out`)}`, `--error=${literalPath(`${dir}/err`)}`],
      [`--nodes=${nodes}`, "--ntasks-per-node=1", `--time=${clockOf(seconds)}`],
      queue !== undefined && `--partition=${queue}`,
      account !== undefined && `--account=${account}`,
      cores !== undefined && `--cpus-per-task=${cores}`,
      megabytes !== undefined && `--mem=${megabytes}M`,
      "job.sh",
    ),
  id: /^(\d+(;\S+)?)$/m,
  groupOf: clusterOf,
  // Jobs that have ended are listed only with `all`. Their exit codes are no guide: a time-out has 0.
  status: (ids) =>
    words(
      ["squeue", clusterFlag(ids[0]), "--noheader", "--states=all", "--format=%i|%T|%r"],
      `--jobs=${ids.map(numberOf).join()}`,
    ),
  reports({ code, stdout, stderr }, ids) {
    if (code !== 0) return /Invalid job id/.test(stderr) ? {} : undefined;
    return Object.fromEntries(
      [...stdout.matchAll(/^(\d+)\|(\w+)\|(.*)$/gm)].map(([, number, state, reason]) => [
        ids.find((id) => numberOf(id) === number),
        reportOf(state, reason),
      ]),
    );
  },
  cancel: (id) => words("scancel", clusterFlag(id), numberOf(id)),
};

const checkOptions = providerChecker(schedulerSchemas);

/** Gets blocks from Slurm. */
export function slurm(options: SchedulerOptions = {}): Provider {
  checkOptions(options, "providers.slurm()");
  return new ScriptProvider(dialect, { ...options });
}
