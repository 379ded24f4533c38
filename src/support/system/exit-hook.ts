import { spawn } from "node:child_process";
import type { Socket } from "node:net";

/**
 * Starts a `sh` script whose standard input only this thread holds, and returns our end of that.
 * It has a session of its own, so no signal that is meant for us or for our children reaches it.
 */
export function startWatchdog(script: string, args: string[] = []): Socket | undefined {
  const child = spawn("/bin/sh", ["-c", script, "tslab-flow", ...args], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  child.on("error", () => {}).unref();
  return (child.stdin as Socket | undefined)?.on("error", () => {}).unref();
}

/** Leaves a process behind that runs a command when we end, however we end. Returns how to call it off. */
export function runAtExit(argv: string[]): () => void {
  const input = startWatchdog('read _ || exec "$@"', argv);
  return () => void input?.end("\n");
}
