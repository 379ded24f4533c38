import { existsSync, readlinkSync } from "node:fs";
import os from "node:os";
import { hostUuid } from "./libc";
import { isAlive, procStatOf } from "./processes";

/** Tells one process from all others, on any machine and at any later time. */
export interface ProcessMark {
  /** The host's name, and what else tells its processes from those of others. */
  machine: string;
  pid: number;
  /** Tells it from a later process with its id. */
  since?: string;
}

let space: string | undefined;

/** The same for all processes that can see each other's ids. A Mac's host name changes with its network. */
export function processSpace(): string {
  const namespace = "/proc/self/ns/pid";
  return (space ??=
    hostUuid() ?? (existsSync(namespace) ? `${os.hostname()} ${readlinkSync(namespace)}` : os.hostname()));
}

/** When it started, on Linux. One that has ended, but has not been waited for, has no such time. */
function sinceOf(pid: number): string | undefined {
  const fields = procStatOf(pid);
  return fields?.[0] === "Z" ? undefined : fields?.[19];
}

let own: ProcessMark | undefined;

export const ownMark = (): ProcessMark =>
  (own ??= {
    machine: hostUuid() ? `${os.hostname()} ${processSpace()}` : processSpace(),
    pid: process.pid,
    since: sinceOf(process.pid),
  });

export const hostOf = (mark: ProcessMark): string => mark.machine.split(" ")[0];

/** Nothing, for a process of another machine. */
export function isRunning({ machine, pid, since }: ProcessMark): boolean | undefined {
  if (!` ${machine}`.endsWith(` ${processSpace()}`)) return undefined;
  return since === undefined ? isAlive(pid) : sinceOf(pid) === since;
}
