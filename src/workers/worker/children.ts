import type { ChildProcess } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";

/** A process and all below it. Outside Linux, only itself. */
function familyOf(pid: number): number[] {
  const parents = new Map<number, number>();
  for (const name of process.platform === "linux" ? readdirSync("/proc") : []) {
    try {
      if (/^\d+$/.test(name))
        parents.set(
          Number(name),
          Number(/.*\) \S (\d+)/s.exec(readFileSync(`/proc/${name}/stat`, "latin1"))![1]),
        );
    } catch {
      continue;
    }
  }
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
