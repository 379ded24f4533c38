import { ConfigError } from "../../../support/errors";
import { words } from "../common/channel";
import {
  providerChecker,
  requireLauncher,
  type SchedulerOptions,
  schedulerSchemas,
} from "../common/job-options";
import { writeOutputTo } from "../common/job-script";
import { launchers } from "../common/launchers";
import type { BlockReport, Provider } from "../common/provider";
import { type BatchJob, type Dialect, ScriptProvider } from "../common/script-provider";
import { reportFrom, reportsIn, type StateTable } from "../common/states";

export interface LsfOptions extends SchedulerOptions {
  /** Ask for whole nodes with `-nnodes`, as machines with `jsrun` do, and not for slots. */
  wholeNodes?: boolean;
}

const STATES: StateTable = {
  pending: "PEND PROV WAIT PSUSP USUSP SSUSP",
  running: "RUN",
  ended: "DONE",
  failed: "EXIT ZOMBI",
};
const TAKEN = /^TERM_(RUNLIMIT|DEADLINE|PREEMPT|WINDOW|(FORCE_)?(OWNER|ADMIN))\b/;

function reportOf(code: string, ...reasons: string[]): BlockReport {
  // An empty field is a dash.
  const reason = reasons.map((text) => text.trim()).find((text) => text && text !== "-");
  if (code === "UNKWN") return { state: "unknown", reason: "LSF has lost contact with its host" };
  if (code === "EXIT" && TAKEN.test(reason ?? "")) return { state: "cancelled", reason };
  return reportFrom(STATES, code, reason);
}

function slots({ nodes, cores = 1, megabytes }: BatchJob): (string | number)[] {
  const memory = megabytes === undefined ? "" : ` rusage[mem=${megabytes}MB]`;
  return ["-n", nodes * cores, "-R", `span[ptile=${cores}]${memory}`];
}

function dialectFor({ wholeNodes }: LsfOptions): Dialect {
  return {
    name: "lsf",
    launcher: wholeNodes ? launchers.jsrun() : launchers.simple(),
    marks: ["#BSUB"],
    setUp: ({ dir }) => writeOutputTo(dir),
    // At the limit of pending jobs, bsub would otherwise try again for ever.
    environment: "export LSB_NTRIES=1",
    atLimit: /Pending (job|slot).* threshold reached/i,
    // bsub reads #BSUB lines from a script on its standard input.
    submit: (job) =>
      `${words(
        ["bsub", "-J", job.name, "-o", "/dev/null", "-rn", "-W", Math.ceil(job.seconds / 60)],
        wholeNodes ? ["-nnodes", job.nodes] : slots(job),
        job.queue !== undefined && ["-q", job.queue],
        job.account !== undefined && ["-P", job.account],
      )} < job.sh`,
    id: /^Job <(\d+)> is submitted/m,
    status: (ids) =>
      words("bjobs", "-a", "-noheader", "-o", "jobid stat exit_reason pend_reason delimiter='|'", ids),
    reports({ stdout, stderr }, ids) {
      const reports = reportsIn(stdout, /^(\d+)\|(\w+)\|(.*?)\|(.*)$/gm, reportOf);
      // Its exit code depends on a site's settings. A job is gone only if it says so.
      const isTold = (id: string): boolean =>
        id in reports || (stdout + stderr).includes(`Job <${id}> is not found`);
      return ids.every(isTold) ? reports : undefined;
    },
    cancel: (id) => words("bkill", id),
  };
}

const checkOptions = providerChecker((is, v) => ({ ...schedulerSchemas(is, v), wholeNodes: is.flag }));

/** Gets blocks from IBM Spectrum LSF. */
export function lsf(options: LsfOptions = {}): Provider {
  checkOptions(options, "providers.lsf()");
  if (!options.wholeNodes) requireLauncher(options, "providers.lsf()");
  else if (options.memoryPerNode)
    throw new ConfigError(
      'providers.lsf(): whole nodes come with all their memory. Leave out "memoryPerNode".',
    );
  // Nothing keeps a job to its slots, so the pilot must not count the machine's cores.
  const coresPerNode = options.coresPerNode ?? (options.wholeNodes ? undefined : 1);
  return new ScriptProvider(dialectFor(options), { ...options, coresPerNode });
}
