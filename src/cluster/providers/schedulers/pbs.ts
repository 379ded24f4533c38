import { words } from "../common/channel";
import {
  clockOf,
  providerChecker,
  requireLauncher,
  type SchedulerOptions,
  schedulerSchemas,
} from "../common/job-options";
import { headOf, writeOutputTo } from "../common/job-script";
import type { BlockReport, Provider } from "../common/provider";
import { type BatchJob, type Dialect, ScriptProvider } from "../common/script-provider";
import { reportFrom, type StateTable } from "../common/states";

export interface PbsOptions extends SchedulerOptions {
  /** `"pro"`, the default, is PBS Professional and OpenPBS. */
  flavor?: "pro" | "torque";
}

const STATES: StateTable = { pending: "Q H W T M S U", running: "R B", ending: "E" };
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
  pro: ({ nodes, cores = 1, megabytes }: BatchJob): string[] => [
    `select=${nodes}:ncpus=${cores}${megabytes === undefined ? "" : `:mem=${megabytes}mb`}`,
    ...(nodes > 1 ? ["place=scatter"] : []),
  ],
  // Torque's `mem` is for the whole job.
  torque: ({ nodes, cores = 1, megabytes }: BatchJob): string[] => [
    `nodes=${nodes}:ppn=${cores}`,
    ...(megabytes === undefined ? [] : [`mem=${megabytes * nodes}mb`]),
  ],
};

const MARKS = ["#PBS"];
/** The rest of an id is the server's name, which qsub and qstat may spell differently. */
const numberOf = (id: string): string => id.split(".")[0];

/** With `asksItself`, the command line must not win over a site's own way to ask for nodes. */
function dialectFor({ flavor = "pro" }: PbsOptions, asksItself: boolean): Dialect {
  return {
    name: "pbs",
    marks: MARKS,
    setUp: ({ dir }) => writeOutputTo(dir),
    coresGiven: flavor === "pro" ? "$NCPUS" : "$PBS_NUM_PPN",
    // A limit on a resource may be less than one block needs, and so never leave room.
    atLimit: /Maximum number of jobs|would exceed (?!.*resource).*limit/,
    submit: (job) =>
      words(
        // Torque takes a name of at most 15 characters.
        ["qsub", "-N", flavor === "pro" ? job.name : job.name.replace("tslab-", "").slice(0, 15)],
        ["-S", "/bin/bash", "-r", "n", "-o", "/dev/null", "-e", "/dev/null"],
        ["-l", `walltime=${clockOf(job.seconds)}`],
        !asksItself && RESOURCES[flavor](job).flatMap((resource) => ["-l", resource]),
        job.queue !== undefined && ["-q", job.queue],
        job.account !== undefined && ["-A", job.account],
        "job.sh",
      ),
    id: /^(\d+(\.\S+)?)$/m,
    // To PBS Pro -x adds finished jobs. A server that keeps none lists nothing then, yet exits with 0. To Torque it means XML.
    status: (ids) =>
      `${flavor === "pro" ? `${words("qstat", "-f", "-x", ids)} | grep -a . || ` : ""}${words("qstat", "-f", ids)}`,
    reports({ stdout, stderr }, ids) {
      const found = new Map<string, BlockReport | undefined>();
      for (const [, number] of stderr.matchAll(/Unknown Job Id\D*(\d+)/g)) found.set(number, undefined);
      for (const [, id] of stderr.matchAll(/(\S+) Job has finished/g))
        found.set(numberOf(id), { state: "ended" });
      // Long values go on after a line break and a tab.
      for (const record of stdout
        .replaceAll("\n\t", "")
        .split(/^Job Id: /m)
        .slice(1))
        found.set(numberOf(record.split(/\s/, 1)[0]), reportOf(record, OUT_OF_TIME[flavor]));
      // A job is gone only if the server says so.
      if (!ids.every((id) => found.has(numberOf(id)))) return undefined;
      const listed = ids.filter((id) => found.get(numberOf(id)));
      return Object.fromEntries(listed.map((id) => [id, found.get(numberOf(id))!]));
    },
    cancel: (id) => words("qdel", id),
  };
}

const checkOptions = providerChecker((is, v) => ({
  ...schedulerSchemas(is, v),
  flavor: is.oneOf("pro", "torque"),
}));

/** Gets blocks from PBS Professional, OpenPBS or Torque. */
export function pbs(options: PbsOptions = {}): Provider {
  checkOptions(options, "providers.pbs()");
  requireLauncher(options, "providers.pbs()");
  const { directives } = headOf(options.schedulerOptions, MARKS, "providers.pbs()");
  const request = /\b(select|nodes)=\S+/.exec(directives)?.[0];
  // Nothing keeps a job to its cores, so the pilot must not count the machine's.
  const asked = request === undefined ? 1 : Number(/\b(?:ncpus|ppn)=(\d+)/.exec(request)?.[1]) || undefined;
  const coresPerNode = options.coresPerNode ?? asked;
  return new ScriptProvider(dialectFor(options, request !== undefined), { ...options, coresPerNode });
}
