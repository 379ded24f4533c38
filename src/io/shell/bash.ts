// Finds bash and hands it a command, which may be longer than an argument can be, and must stay out of `ps`.
import type { ChildProcess } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { Duplex, Writable } from "node:stream";
import { realEnv } from "../../support/env-vars";
import { ConfigError } from "../../support/errors";
import { spawnGuarded } from "../../support/system/guarded-process";
import { findProgram } from "../../support/system/programs";
import { IS_WINDOWS } from "../../support/system/windows";
import { REPORTING } from "./failed-command";

export interface Bash {
  child: ChildProcess;
  /** What it has reported of commands that failed. */
  reports(): string;
  clearUp?(): void;
}

/** The descriptor of a file, or data. */
type Input = number | string | Uint8Array | undefined;

interface Place {
  cwd: string;
  env: NodeJS.ProcessEnv;
}

const MOST_REPORTED = 1 << 20;
const NO_COMMAND =
  "This bash was not handed the command, since it does not inherit descriptor 3. Put another first on PATH.";
const READ = `IFS= read -r -d "" __command <&3; [ -n "$__command" ] || { echo "${NO_COMMAND}" >&2; exit 126; }`;
const DEFINE = `__run() { ${REPORTING}; eval "$__command"; }`;

/** On Windows, Git's. The `bash` that Windows itself puts on PATH starts Linux, which has other paths and variables. */
function findBash(): string | undefined {
  const onPath = findProgram("bash");
  if (!IS_WINDOWS || (onPath && !/\\(System32|WindowsApps)\\/i.test(onPath))) return onPath;
  const git = findProgram("git");
  return [git && path.join(git, "../.."), path.join(realEnv().PROGRAMFILES ?? "", "Git")]
    .map((folder) => folder && path.join(folder, "bin", "bash.exe"))
    .find((file) => file && fs.existsSync(file));
}

export function lackOfBash(appName: string): ConfigError | undefined {
  const remedy = IS_WINDOWS ? "Install Git for Windows, which has one." : "Install it.";
  return findBash()
    ? undefined
    : new ConfigError(`shell app "${appName}" needs bash, and there is none on PATH. ${remedy}`);
}

/**
 * One pipe brings the command and takes back the reports. Node's pipes are sockets, which `> /dev/stderr`
 * cannot open, so `cat` stands between. A file to read is the command's own, so that it can seek in it.
 */
function startWithPipe(command: string, input: Input, { cwd, env }: Place): Bash {
  const isData = input !== undefined && typeof input !== "number";
  const redirections = `${isData ? "< <(exec cat <&4 2>/dev/null) 4<&-" : ""} 2> >(exec cat >&2) > >(exec cat)`;
  const child = spawnGuarded(
    ["bash", "-o", "pipefail", "-c", `${READ}; exec 19>&3 3<&- ${redirections}; ${DEFINE}; ( __run )`],
    isData ? ["ignore", "pipe", "pipe", "pipe", "pipe"] : [input ?? "ignore", "pipe", "pipe", "pipe"],
    { cwd, env },
  );
  let reports = "";
  (child.stdio?.[3] as Duplex | undefined)
    ?.on("error", () => {})
    .setEncoding("utf8")
    .on("data", (text: string) => (reports = (reports + text).slice(-MOST_REPORTED)))
    .end(command);
  // A command need not read it all.
  if (isData) (child.stdio?.[4] as Writable | undefined)?.on("error", () => {}).end(input);
  return { child, reports: () => reports };
}

/** Git's bash inherits only the three standard streams, and Windows has its own way with quotes in arguments. */
function startWithFiles(program: string, command: string, input: Input, { cwd, env }: Place): Bash {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "tslab-flow-"));
  const script = path.join(folder, "run").replaceAll("\\", "/");
  fs.writeFileSync(script, `exec 3<"$0.command" 19>"$0.reports"; ${READ}; exec 3<&-; ${DEFINE}; __run`);
  fs.writeFileSync(`${script}.command`, command);
  fs.writeFileSync(`${script}.reports`, "");
  const stdin = typeof input === "number" ? input : input === undefined ? "ignore" : "pipe";
  const child = spawnGuarded([program, "-o", "pipefail", script], [stdin, "pipe", "pipe"], { cwd, env });
  child.stdin?.on("error", () => {}).end(input);
  return {
    child,
    reports: () => fs.readFileSync(`${script}.reports`, "utf8"),
    clearUp: () => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 }),
  };
}

export function startBash(appName: string, command: string, input: Input, place: Place): Bash {
  if (!IS_WINDOWS) return startWithPipe(command, input, place);
  const program = findBash();
  if (!program) throw lackOfBash(appName);
  return startWithFiles(program, command, input, place);
}
