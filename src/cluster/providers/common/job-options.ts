import type { ObjectEntries } from "valibot";
import { ConfigError } from "../../../support/errors";
import { optionChecker, type Schemas, type V } from "../../../support/validate";
import type { Channel } from "./channel";
import type { Launcher } from "./launchers";

/** Options of every provider that runs a script. */
export interface ScriptOptions {
  /** Bash lines to run before the pilots start, such as `module load nodejs`. If one fails, the block does. */
  workerInit?: string;
  launcher?: Launcher;
  /** Milliseconds that one of the platform's commands may take. Default: 60,000. */
  commandTimeout?: number;
  /** Milliseconds between looks at the blocks' states. */
  pollInterval?: number;
}

/** Options of every batch scheduler. */
export interface SchedulerOptions extends ScriptOptions {
  /** Where the scheduler's commands run. Default: on this machine. */
  channel?: Channel;
  /** The partition or queue; the two names mean the same. */
  partition?: string;
  queue?: string;
  account?: string;
  /** `"HH:MM:SS"`, `"D-HH:MM:SS"`, or a number of minutes. Default: 30 minutes. */
  walltime?: string | number;
  nodesPerBlock?: number;
  coresPerNode?: number;
  /** Such as `"16GB"` or `"500MB"`, in powers of 1024. */
  memoryPerNode?: string;
  /** Lines for the head of the job script, such as `#SBATCH --gres=gpu:1`. */
  schedulerOptions?: string;
}

const WALLTIME = /^(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)$/;
const MEMORY = /^(\d+(?:\.\d+)?)\s*([MGT])i?B?$/i;

export function secondsOf(walltime: string | number = 30): number {
  if (typeof walltime === "number") return Math.ceil(walltime * 60);
  const [days, hours, minutes, seconds] = WALLTIME.exec(walltime)!
    .slice(1)
    .map((part) => Number(part ?? 0));
  return ((days * 24 + hours) * 60 + minutes) * 60 + seconds;
}

/** `HH:MM:SS` */
export function clockOf(seconds: number): string {
  return [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60]
    .map((part) => String(part).padStart(2, "0"))
    .join(":");
}

export function megabytesOf(memory: string): number {
  const [, amount, unit] = MEMORY.exec(memory)!;
  return Math.ceil(Number(amount) * 1024 ** "MGT".indexOf(unit.toUpperCase()));
}

/** Schemas for the kinds of value that providers have in common. */
function providerSchemas(is: Schemas, v: V) {
  return {
    ...is,
    walltime: v.custom(
      (value) =>
        (typeof value === "number" || WALLTIME.test(String(value))) &&
        secondsOf(value as string) > 0 &&
        secondsOf(value as string) < 1e9,
      '"HH:MM:SS", "D-HH:MM:SS" or a number of minutes',
    ),
    memory: v.custom(
      (value) => typeof value === "string" && MEMORY.test(value) && megabytesOf(value) > 0,
      'a size with its unit, such as "16GB"',
    ),
    /** A name that may go into a job's description. */
    line: v.custom((value) => typeof value === "string" && /^[^\p{Cc}]+$/u.test(value), "one line of text"),
  };
}

export type ProviderSchemas = ReturnType<typeof providerSchemas>;

/** An `optionChecker` that has those schemas too. */
export function providerChecker(describe: (is: ProviderSchemas, v: V) => ObjectEntries, required?: string[]) {
  return optionChecker((is, v) => describe(providerSchemas(is, v), v), required);
}

export function scriptSchemas(is: Schemas, v: V) {
  return {
    workerInit: v.string("a string"),
    launcher: is.fn,
    commandTimeout: is.milliseconds(1),
    pollInterval: is.milliseconds(1),
  };
}

export function schedulerSchemas(is: ProviderSchemas, v: V) {
  const isChannel = (value: unknown): boolean => typeof (value as Channel | null)?.argv === "function";
  return {
    ...scriptSchemas(is, v),
    nodesPerBlock: is.count(1),
    coresPerNode: is.count(1),
    memoryPerNode: is.memory,
    channel: v.custom(isChannel, "a channel, such as channels.ssh({ host })"),
    partition: is.line,
    queue: is.line,
    account: is.line,
    walltime: is.walltime,
    schedulerOptions: v.string("a string"),
  };
}

/** The schemas, less those of options that a platform has no use for. */
export function without<T extends object, K extends keyof T>(schemas: T, ...names: K[]): Omit<T, K> {
  return Object.fromEntries(Object.entries(schemas).filter(([name]) => !names.includes(name as K))) as T;
}

/** For schedulers with no launcher of their own, where all nodes but the first would sit idle. */
export function requireLauncher({ nodesPerBlock = 1, launcher }: SchedulerOptions, caller: string): void {
  if (nodesPerBlock > 1 && !launcher)
    throw new ConfigError(
      `${caller}: a block of several nodes needs a \`launcher\`, such as launchers.mpiexec().`,
    );
}
