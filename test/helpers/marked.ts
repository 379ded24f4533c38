import { randomUUID } from "node:crypto";
import fs from "node:fs";
import { onTestFinished } from "vitest";
import { isAlive } from "./processes";

export const hasProc = fs.existsSync("/proc/self/environ");

function read(pid, name) {
  try {
    return fs.readFileSync(`/proc/${pid}/${name}`, "utf8");
  } catch {
    return "";
  }
}

/** Finds all that a program started with `env` has led to, even what has lost its parent. */
export function markProcesses() {
  const mark = randomUUID();
  const list = () =>
    fs
      .readdirSync("/proc")
      .filter((pid) => /^\d+$/.test(pid) && read(pid, "environ").includes(mark) && isAlive(pid))
      .map((pid) => ({ pid: Number(pid), command: read(pid, "cmdline").replaceAll("\0", " ") }));
  onTestFinished(() => list().forEach(({ pid }) => isAlive(pid) && process.kill(pid, "SIGKILL")));
  return {
    env: { FLOW_TEST_MARK: mark },
    list,
    has: (text) => list().some(({ command }) => command.includes(text)),
  };
}

export const groupOf = (pid) => Number(read(pid, "stat").split(") ").at(-1).split(" ")[2]);
