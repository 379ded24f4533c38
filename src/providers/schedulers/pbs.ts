import { optionChecker } from "../../support/validate";
import { words } from "../common/channel";
import { clockOf, requireLauncher, type SchedulerOptions, schedulerSchemas } from "../common/job-options";
import { launchers } from "../common/launchers";
import type { BlockReport, Provider } from "../common/provider";
import { type Dialect, type Job, ScriptProvider } from "../common/script-provider";
import { reportFrom, type StateTable } from "../common/states";

export interface PbsOptions extends SchedulerOptions {
  /** `"pro"`, the default, is PBS Professional and OpenPBS. */
  flavor?: "pro" | "torque";
}

const STATES: StateTable = { pending: "Q H W T M S U", running: "R E B" };
/** The exit status of a job that ran out of time. */
const OUT_OF_TIME = { pro: -29, torque: -11 };
/** 256 plus SIGTERM or SIGKILL, which `qdel` sends. */
const DELETED = [271, 265];

function reportOf(record: string, outOfTime: number): BlockReport {
  const field = (name: string): string | undefined =>
    new RegExp(`^\\s+${name} = (.*)$`, "im").exec(record)?.[1];
  const [code = "", comment, exit] = ["job_state", "comment", "exit_status"].map(field);
  if (code === "Q" && comment?.startsWith("Can Never Run")) return { state: "failed", reason: comment };
  if (!["F", "C", "X"].includes(code)) return reportFrom(STATES, code, code === "R" ? undefined : comment);
  if (Number(exit) === outOfTime) return { state: "cancelled", reason: "its walltime ran out" };
  if (exit === undefined || DELETED.includes(Number(exit))) return { state: "cancelled", reason: "deleted" };
  return { state: exit === "0" ? "ended" : "failed", reason: `exit status ${exit}` };
}

const RESOURCES = {
  pro: ({ nodes, cores = 1, megabytes }: Job): string[] => [
    `select=${nodes}:ncpus=${cores}${megabytes === undefined ? "" : `:mem=${megabytes}mb`}`,
    ...(nodes > 1 ? ["place=scatter"] : []),
  ],
  // Torque's `mem` is for the whole job.
  torque: ({ nodes, cores = 1, megabytes }: Job): string[] => [
    `nodes=${nodes}:ppn=${cores}`,
    ...(megabytes === undefined ? [] : [`mem=${megabytes * nodes}mb`]),
  ],
};

function dialectFor({ flavor = "pro", schedulerOptions = "" }: PbsOptions): Dialect {
  // The command line would win over a site's own way to ask for nodes.
  const asksItself = /^#PBS\s.*\b(select|nodes)=/m.test(schedulerOptions);
  return {
    name: "pbs",
    launcher: launchers.simple(),
    // PBS delivers a job's output only after its end, when the folder may be gone.
    head: ({ dir }) => `${schedulerOptions}\nexec > ${words(`${dir}/out`)} 2> ${words(`${dir}/err`)}`,
    submit: (job) =>
      words(
        ["qsub", "-N", job.name, "-S", "/bin/bash", "-r", "n", "-o", "/dev/null", "-e", "/dev/null"],
        ["-l", `walltime=${clockOf(job.seconds)}`],
        !asksItself && RESOURCES[flavor](job).flatMap((resource) => ["-l", resource]),
        job.queue !== undefined && ["-q", job.queue],
        job.account !== undefined && ["-A", job.account],
        "job.sh",
      ),
    idIn: (stdout) => /^\d+(\.\S+)?$/m.exec(stdout)?.[0],
    // To PBS Pro -x adds finished jobs, and fails on a server that keeps none. To Torque it means XML.
    status: (ids) =>
      `${flavor === "pro" ? `${words("qstat", "-f", "-x", ids)} 2>/dev/null || ` : ""}${words("qstat", "-f", ids)}`,
    reports({ code, stdout, stderr }) {
      if (code !== 0 && !/Unknown Job Id|Job has finished/.test(stderr)) return undefined;
      const reports: Record<string, BlockReport> = {};
      for (const [, id] of stderr.matchAll(/(\S+) Job has finished/g)) reports[id] = { state: "ended" };
      // Long values go on after a line break and a tab.
      const records = stdout.replaceAll("\n\t", "").split(/^Job Id: /m);
      for (const record of records.slice(1))
        reports[record.split(/\s/, 1)[0]] = reportOf(record, OUT_OF_TIME[flavor]);
      return reports;
    },
    cancel: (id) => words("qdel", id),
  };
}

const checkOptions = optionChecker((is, v) => ({
  ...schedulerSchemas(is, v),
  flavor: is.oneOf("pro", "torque"),
}));

/** Gets blocks from PBS Professional, OpenPBS or Torque. */
export function pbs(options: PbsOptions = {}): Provider {
  checkOptions(options, "providers.pbs()");
  requireLauncher(options, "providers.pbs()");
  return new ScriptProvider(dialectFor(options), { ...options });
}
