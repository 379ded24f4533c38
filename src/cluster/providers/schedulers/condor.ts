import { words } from "../common/channel";
import { providerChecker, type SchedulerOptions, schedulerSchemas, without } from "../common/job-options";
import type { BlockReport, Provider } from "../common/provider";
import { type BatchJob, type Dialect, ScriptProvider } from "../common/script-provider";
import { reportFrom, reportsIn, type StateTable } from "../common/states";

/** A block is one slot. `account` is its accounting group, and `schedulerOptions` are lines of its submit description. */
export type CondorOptions = Omit<SchedulerOptions, "partition" | "queue" | "nodesPerBlock">;

/** Idle and suspended; running and transferring output. */
const STATES: StateTable = { pending: "1 7", running: "2 6" };

function reportOf(code: string, exitCode: string, holdReason: string): BlockReport {
  if (code === "3") return { state: "cancelled", reason: "removed" };
  if (code === "4") return { state: exitCode === "0" ? "ended" : "failed", reason: `exit code ${exitCode}` };
  // A held job waits for ever.
  if (code === "5") return { state: "failed", reason: `HTCondor holds it: ${holdReason}` };
  return reportFrom(STATES, code);
}

function description({ name, account, seconds, cores = 1, megabytes }: BatchJob, more?: string): string {
  const lines = [
    "universe = vanilla",
    "executable = job.sh",
    `batch_name = ${name}`,
    "output = out",
    "error = err",
    // Otherwise the log is empty until the job ends.
    "stream_error = true",
    "should_transfer_files = YES",
    "when_to_transfer_output = ON_EXIT",
    "transfer_input_files = pilot.sh",
    'transfer_output_files = ""',
    `request_cpus = ${cores}`,
    // HTCondor would ask for 128 MB, most of which an idle pilot takes.
    `request_memory = ${megabytes ?? 1024 * cores}`,
    account !== undefined && `accounting_group = ${account}`,
    `periodic_remove = JobStatus == 2 && time() - EnteredCurrentStatus > ${seconds}`,
    // Otherwise a pool may remove the job with SIGKILL, and the pilot could not hand its tasks back.
    "want_graceful_removal = true",
    more,
    "queue",
  ];
  return `${lines.filter(Boolean).join("\n")}\n`;
}

function dialectFor({ schedulerOptions }: CondorOptions): Dialect {
  return {
    name: "condor",
    atLimit: /would exceed MAX_JOBS_(PER_OWNER|SUBMITTED)/,
    // A pool may share no files, so the script travels with the job.
    pilotPath: "./pilot.sh",
    files: (job) => ({ "job.sub": description(job, schedulerOptions) }),
    submit: () => "condor_submit -terse job.sub",
    id: /^(\d+)\.\d+ - /m,
    // A job that has ended soon leaves the queue.
    status: (ids) => words("condor_q", ids, "-af", "ClusterId", "JobStatus", "ExitCode", "HoldReason"),
    reports: ({ code, stdout }) =>
      code === 0 ? reportsIn(stdout, /^(\d+) (\d+) (\S+) (.*)$/gm, reportOf) : undefined,
    cancel: (id) => words("condor_rm", id),
  };
}

const checkOptions = providerChecker((is, v) => ({
  ...without(schedulerSchemas(is, v), "partition", "queue", "nodesPerBlock"),
  // A submit description has macros, and no way to quote.
  account: v.custom((name) => typeof name === "string" && /^[\w.@-]+$/.test(name), "the name of a group"),
}));

/** Gets blocks from HTCondor. */
export function condor(options: CondorOptions = {}): Provider {
  checkOptions(options, "providers.condor()");
  // A slot is a share of a machine, so the pilot must not count the machine's cores.
  return new ScriptProvider(dialectFor(options), { ...options, coresPerNode: options.coresPerNode ?? 1 });
}
