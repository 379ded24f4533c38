import type { ChildProcess } from "node:child_process";
import { readdirSync } from "node:fs";
import { procStatOf } from "../../support/system/processes";

/** A process and all below it. Outside Linux, only itself. */
function familyOf(pid: number): number[] {
  const all = process.platform === "linux" ? readdirSync("/proc").filter((name) => /^\d+$/.test(name)) : [];
  const parents = new Map(all.map((name) => [Number(name), Number(procStatOf(name)?.[1])]));
  const family = [pid];
  for (const member of family) parents.forEach((parent, child) => parent === member && family.push(child));
  return family;
}

/** A negative id is that of a group. */
export function killQuietly(pid: number): void {
  try {
    process.kill(pid, "SIGKILL");
  } catch {
    // Already gone.
  }
}

/** Ends a program that a task has left running, with all that it started. */
export function endChild({ pid, exitCode, signalCode }: ChildProcess): void {
  if (pid !== undefined && exitCode === null && signalCode === null) familyOf(pid).forEach(killQuietly);
}
