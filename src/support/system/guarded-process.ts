import {
  type ChildProcess,
  spawn,
  type SpawnOptions,
  spawnSync,
  type SpawnSyncReturns,
} from "node:child_process";
import { existsSync } from "node:fs";
import type { Socket } from "node:net";
import { realEnv } from "../env-vars";
import { startWatchdog } from "./exit-hook";
import { confine, IS_WINDOWS } from "./windows";

type Stdio = ("pipe" | "ignore" | "inherit" | "ipc" | number)[];

/** Long enough for one waker to serve a series of commands. */
const WAKER_IDLE_MS = 200;
/** Each line names all the groups that there are, so the last one counts. */
const WAKER =
  'while read now; do groups=$now; done; for group in $groups; do kill -s CONT -- "-$group"; done';

const groups = new Set<number>();
/** On Windows, how to end the job of each program. */
const jobs = new WeakMap<ChildProcess, () => void>();
let waker: Socket | undefined;
let wakerTimer: NodeJS.Timeout | undefined;

/** A watcher is stopped along with its group, so one process outside them all wakes the groups when we end. */
function tellWaker(): void {
  waker ??= startWatchdog(WAKER);
  waker?.write(`${[...groups].join(" ")}\n`);
  clearTimeout(wakerTimer);
  if (groups.size > 0) return;
  wakerTimer = setTimeout(() => {
    waker?.end();
    waker = undefined;
  }, WAKER_IDLE_MS).unref();
}

/** Starts the watcher, on the descriptor after the program's own. It outlasts what the program sends to its group. */
function watcher(lifeline: number): string {
  const closeOthers = Array.from({ length: lifeline }, (_, fd) => `${fd}<&-`).join(" ");
  return `(trap "" HUP INT TERM; exec ${closeOthers}; read _ <&${lifeline}; kill -s KILL 0) &`;
}

/** dash drops variables with names such as `a.b`, and so exported functions too. With these flags, bash only passes them on. */
function shellFor(env: NodeJS.ProcessEnv = realEnv()): string[] {
  const hasOddName = Object.keys(env).some((name) => !/^[a-z_]\w*$/i.test(name));
  return hasOddName && existsSync("/bin/bash") ? ["/bin/bash", "--norc", "-p"] : ["/bin/sh"];
}

/** macOS keeps these from its own shells, and so from what they start. */
function withLoaderVariables(argv: string[], env: NodeJS.ProcessEnv = realEnv()): string[] {
  const names = Object.keys(env).filter((name) => name.startsWith("DYLD_") && env[name] !== undefined);
  return names.length > 0 ? ["/usr/bin/env", ...names.map((name) => `${name}=${env[name]}`), ...argv] : argv;
}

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
  if (IS_WINDOWS) {
    const child = spawn(argv[0], argv.slice(1), { ...options, stdio, windowsHide: true });
    if (child.pid !== undefined) jobs.set(child, confine(child.pid));
    return child;
  }
  const lifeline = stdio.length;
  const [shell, ...flags] = shellFor(options.env);
  const script = `${watcher(lifeline)} exec "$@" ${lifeline}<&-`;
  const child = spawn(
    shell,
    [...flags, "-c", script, "tslab-flow", ...withLoaderVariables(argv, options.env)],
    {
      ...options,
      stdio: [...stdio, "pipe"],
      detached: true,
    },
  );
  const { pid } = child;
  const ourEnd = (child.stdio?.[lifeline] as Socket | undefined)?.on("error", () => {}).unref();
  if (pid === undefined) return child;
  groups.add(pid);
  tellWaker();
  ourEnd?.resume().once("close", () => groups.delete(pid) && tellWaker());
  return child;
}

/** Runs a program to its end, blocking this thread. If we end first, so does its group. */
export function runGuarded(argv: string[], timeout?: number): SpawnSyncReturns<string> {
  const options = { encoding: "utf8", maxBuffer: 1 << 26, timeout, killSignal: "SIGKILL" } as const;
  if (IS_WINDOWS) return spawnSync(argv[0], argv.slice(1), options);
  const [shell, ...flags] = shellFor();
  // spawnSync waits until all pipes are closed, so the watcher must go with the program.
  const script = `${watcher(3)} "$@" 3<&-; code=$?; kill -s KILL $!; exit $code`;
  const inGroup = { ...options, stdio: Array<"pipe">(4).fill("pipe"), detached: true };
  return spawnSync(shell, [...flags, "-c", script, "tslab-flow", ...withLoaderVariables(argv)], inGroup);
}

/** Kills a guarded program and everything that it started. */
export function killGuarded(child: ChildProcess): void {
  if (child.pid === undefined) return;
  if (IS_WINDOWS) {
    child.kill();
    jobs.get(child)?.();
    return void jobs.delete(child);
  }
  try {
    // The watcher keeps the group, and so its number, alive until now.
    process.kill(-child.pid, "SIGKILL");
  } catch {
    // Already gone.
  }
}
