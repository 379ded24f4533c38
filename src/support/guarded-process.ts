import { type ChildProcess, spawn, type SpawnOptions } from "node:child_process";
import type { Socket } from "node:net";

type Stdio = ("pipe" | "ignore" | "inherit" | "ipc" | number)[];

/**
 * Starts a program in a process group of its own, which ends when we do, however we end. A watcher
 * in the group waits on a pipe that only this thread holds, and kills the group when it closes.
 * Being a group of its own also keeps a notebook's interrupt away from the program.
 */
export function spawnGuarded(
  argv: string[],
  stdio: Stdio,
  options: Pick<SpawnOptions, "cwd" | "env" | "serialization">,
): ChildProcess {
  if (process.platform === "win32") return spawn(argv[0], argv.slice(1), { ...options, stdio });
  const lifeline = stdio.length;
  const closeOthers = stdio.map((_, fd) => `${fd}<&-`).join(" ");
  const script = `(exec ${closeOthers}; read _ <&${lifeline}; kill -s KILL 0) & exec "$@" ${lifeline}<&-`;
  const child = spawn("/bin/sh", ["-c", script, "tslab-flow", ...argv], {
    ...options,
    stdio: [...stdio, "pipe"],
    detached: true,
  });
  (child.stdio?.[lifeline] as Socket | undefined)?.on("error", () => {}).unref();
  return child;
}

/** Kills a guarded program and everything that it started. */
export function killGuarded(child: ChildProcess): void {
  if (child.pid === undefined) return;
  try {
    // The watcher keeps the group, and so its number, alive until now.
    process.kill(process.platform === "win32" ? child.pid : -child.pid, "SIGKILL");
  } catch {
    // Already gone.
  }
}
