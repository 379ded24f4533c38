import { ConfigError } from "../../../support/errors";
import { words } from "../common/channel";
import { clockOf, providerChecker, type SchedulerOptions, schedulerSchemas } from "../common/job-options";
import type { BlockReport, Provider } from "../common/provider";
import { type Dialect, ScriptProvider } from "../common/script-provider";
import { reportFrom, reportsIn, type StateTable } from "../common/states";

export interface GridEngineOptions extends SchedulerOptions {
  /** The parallel environment for a block of more than one core. Default: `"smp"`. */
  parallelEnvironment?: string;
}

const STATES: StateTable = {
  pending: "qw hqw hRwq Rq s ts S tS T tT Rs Rts RS RtS RT RtT",
  running: "r t Rr Rt hr",
};

function reportOf(code: string): BlockReport {
  // A job in error waits for ever.
  if (code.includes("E"))
    return {
      state: "failed",
      reason: `Grid Engine put it in the error state ${code}; \`qstat -j\` says why`,
    };
  return code.includes("d") ? { state: "cancelled", reason: "deleted" } : reportFrom(STATES, code);
}

function dialectFor({ parallelEnvironment = "smp" }: GridEngineOptions): Dialect {
  return {
    name: "gridEngine",
    marks: ["#$"],
    coresGiven: "$((${NSLOTS:-1} / ${NHOSTS:-1}))",
    atLimit: /only \d+ jobs are allowed per/,
    submit({ name, queue, account, seconds, nodes, cores = 1, megabytes }) {
      const slots = nodes * cores;
      return words(
        // With -notify a job hears of its end first, and can hand its tasks back.
        ["qsub", "-terse", "-N", name, "-cwd", "-o", "out", "-e", "err", "-S", "/bin/bash", "-notify"],
        ["-l", `h_rt=${clockOf(seconds)}`],
        queue !== undefined && ["-q", queue],
        account !== undefined && ["-A", account],
        slots > 1 && ["-pe", parallelEnvironment, slots],
        megabytes !== undefined && ["-l", `mem_free=${Math.ceil(megabytes / cores)}M`],
        "job.sh",
      );
    },
    // A job that has ended is simply not listed.
    status: () => "qstat",
    reports: ({ code, stdout }) =>
      code === 0 ? reportsIn(stdout, /^\s*(\d+)\s+\S+\s+\S+\s+\S+\s+(\w+)\s/gm, reportOf) : undefined,
    cancel: (id) => words("qdel", id),
  };
}

const checkOptions = providerChecker((is, v) => ({
  ...schedulerSchemas(is, v),
  parallelEnvironment: is.line,
}));

/** Gets blocks from Grid Engine. */
export function gridEngine(options: GridEngineOptions = {}): Provider {
  checkOptions(options, "providers.gridEngine()");
  if ((options.nodesPerBlock ?? 1) > 1 && !(options.launcher && options.parallelEnvironment)) {
    throw new ConfigError(
      "providers.gridEngine(): a block of several nodes needs a `parallelEnvironment` that spans them, and a `launcher`.",
    );
  }
  // Nothing keeps a job to its slots, so the pilot must not count the machine's cores.
  const asksItself = /(^|\s)-pe\s/.test(options.schedulerOptions ?? "");
  const coresPerNode = options.coresPerNode ?? (asksItself ? undefined : 1);
  return new ScriptProvider(dialectFor(options), { ...options, coresPerNode });
}
