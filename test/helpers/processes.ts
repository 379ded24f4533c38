import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { findProgram } from "../../dist/support/system/programs.js";
import { project, ROOT, writeFiles } from "./folders";

/** Starts a program. `ended` gives its exit code and what it printed. */
export function start(program, args, options = {}) {
  const child = spawn(program, args, {
    stdio: ["ignore", "pipe", "pipe"],
    ...options,
    env: { ...process.env, ...options.env },
  });
  const printed = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (chunk) => (printed[name] += chunk));
  const ended = once(child, "close").then(([code, signal]) => ({ code, signal, ...printed }));
  return { child, printed, ended };
}

export const run = (program, args, options) => start(program, args, options).ended;

export function startScript(source, { folder = project(), name = "script.mjs", flags = [], env = {} } = {}) {
  writeFiles(folder, { [name]: source });
  return start(process.execPath, [...flags, name], { cwd: folder, env });
}

export const runScript = (source, options) => startScript(source, options).ended;

export const CLI = path.join(ROOT, "dist/cli/main.js");

export const cli = (cwd, args, env) => run(process.execPath, [CLI, ...args], { cwd, env });

/** A process that has ended but has not been waited for counts as gone. */
export function isAlive(pid) {
  try {
    process.kill(Number(pid), 0);
    return !fs.existsSync("/proc") || !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

/** Whether tests that need something must be skipped. Says what to do about it; CI allows no skip. */
export function unmet(isMet, remedy) {
  if (isMet) return false;
  if (process.env.TSLAB_FLOW_NO_SKIP) throw new Error(`A test cannot run: ${remedy}`);
  process.stderr.write(`Skipping some tests: ${remedy}\n`);
  return true;
}

export function lacks(program, debianPackage = program) {
  return unmet(
    findProgram(program),
    `${program} is not on PATH. Install it (on Debian: apt install ${debianPackage}).`,
  );
}

export const canMount = () =>
  !unmet(
    spawnSync("/bin/sh", ["-c", "unshare -rm true"]).status === 0,
    "`unshare -rm` must work. Install util-linux, and allow user namespaces.",
  );
