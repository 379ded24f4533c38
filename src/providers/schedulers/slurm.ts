import { optionChecker } from "../../support/validate";
import { words } from "../common/channel";
import { clockOf, type SchedulerOptions, schedulerSchemas } from "../common/job-options";
import { launchers } from "../common/launchers";
import type { BlockReport, Provider } from "../common/provider";
import { type Dialect, ScriptProvider } from "../common/script-provider";
import { reportFrom, type StateTable } from "../common/states";

const STATES: StateTable = {
  pending: "PENDING CONFIGURING REQUEUED REQUEUE_FED REQUEUE_HOLD RESV_DEL_HOLD SUSPENDED STOPPED",
  running: "RUNNING COMPLETING RESIZING SIGNALING STAGE_OUT",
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

const dialect: Dialect = {
  name: "slurm",
  launcher: launchers.srun(),
  submit: ({ name, queue, account, seconds, nodes, cores, megabytes }) =>
    words(
      ["sbatch", "--parsable", `--job-name=${name}`, "--output=out", "--error=err", "--no-requeue"],
      [`--nodes=${nodes}`, "--ntasks-per-node=1", `--time=${clockOf(seconds)}`],
      queue !== undefined && `--partition=${queue}`,
      account !== undefined && `--account=${account}`,
      cores !== undefined && `--cpus-per-task=${cores}`,
      megabytes !== undefined && `--mem=${megabytes}M`,
      "job.sh",
    ),
  idIn: (stdout) => /^(\d+)(;.*)?$/m.exec(stdout)?.[1],
  // Jobs that have ended are listed only with `all`. Their exit codes are no guide: a time-out has 0.
  status: (ids) => words("squeue", "--noheader", "--states=all", "--format=%i|%T|%r", `--jobs=${ids.join()}`),
  reports({ code, stdout, stderr }) {
    if (code !== 0) return /Invalid job id/.test(stderr) ? {} : undefined;
    return Object.fromEntries(
      [...stdout.matchAll(/^(\d+)\|(\w+)\|(.*)$/gm)].map(([, id, state, reason]) => [
        id,
        reportOf(state, reason),
      ]),
    );
  },
  cancel: (id) => words("scancel", id),
};

const checkOptions = optionChecker(schedulerSchemas);

/** Gets blocks from Slurm. */
export function slurm(options: SchedulerOptions = {}): Provider {
  checkOptions(options, "providers.slurm()");
  return new ScriptProvider(dialect, { ...options });
}
