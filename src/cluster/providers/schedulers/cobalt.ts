import { words } from "../common/channel";
import { providerChecker, type SchedulerOptions, schedulerSchemas, without } from "../common/job-options";
import { launchers } from "../common/launchers";
import type { Provider } from "../common/provider";
import { type Dialect, ScriptProvider } from "../common/script-provider";
import { reportFrom, reportsIn, type StateTable } from "../common/states";

/** Cobalt gives out whole nodes. */
export type CobaltOptions = Omit<SchedulerOptions, "memoryPerNode">;

const STATES: StateTable = {
  pending: "queued starting user_hold admin_hold dep_hold maxrun_hold",
  running: "running",
  ending: "exiting",
  ended: "done",
  cancelled: "killing preempting preempted",
  failed: "dep_fail",
};

const dialect: Dialect = {
  name: "cobalt",
  // On a Cray the job's script runs on a service node, where no pilot belongs.
  launcher: launchers.aprun(),
  marks: ["#COBALT"],
  atLimit: /limit of \d+ jobs per user/,
  submit: ({ name, queue, account, seconds, nodes }) =>
    words(
      ["qsub", "--jobname", name, "--mode", "script", "-o", "out", "-e", "err"],
      ["-n", nodes, "-t", Math.ceil(seconds / 60)],
      queue !== undefined && ["-q", queue],
      account !== undefined && ["-A", account],
      "job.sh",
    ),
  status: (ids) => words("qstat", "--header", "JobID:State", ids),
  reports({ code, stdout, stderr }) {
    // When it knows none of the jobs, it fails without a word.
    if (code !== 0) return code === 1 && `${stdout}${stderr}`.trim() === "" ? {} : undefined;
    return reportsIn(stdout, /^ *(\d+) +(\w+) *$/gm, (state) =>
      reportFrom(STATES, state, /_hold$/.test(state) ? state : undefined),
    );
  },
  cancel: (id) => words("qdel", id),
};

const checkOptions = providerChecker((is, v) => without(schedulerSchemas(is, v), "memoryPerNode"));

/** Gets blocks from Cobalt. */
export function cobalt(options: CobaltOptions = {}): Provider {
  checkOptions(options, "providers.cobalt()");
  return new ScriptProvider(dialect, { ...options });
}
