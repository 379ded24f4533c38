import { type ChildProcess, spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { procStatOf } from "../../support/system/processes";

/** The parent of each process. Windows has no `ps`, and a container may have none. */
function listParents(): Map<number, number> {
  if (process.platform === "linux") {
    const all = readdirSync("/proc").filter((name) => /^\d+$/.test(name));
    return new Map(all.map((name) => [Number(name), Number(procStatOf(name)?.[1])]));
  }
  const listing = String(spawnSync("/bin/ps", ["-A", "-o", "pid=", "-o", "ppid="]).stdout);
  return new Map(
    Array.from(listing.matchAll(/(\d+) +(\d+)/g), ([, pid, parent]) => [Number(pid), Number(parent)]),
  );
}

/** A process and all below it. */
function familyOf(pid: number): number[] {
  const parents = listParents();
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
