import { once } from "node:events";
import { closeSync, existsSync, mkdirSync, openSync, writeSync } from "node:fs";
import { constants } from "node:os";
import path from "node:path";
import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { ConfigError, ShellError } from "../../support/errors";
import { redact } from "../../support/secrets";
import { killGuarded } from "../../support/system/guarded-process";
import { preview } from "../../support/text";
import { shorten } from "../../views/format";
import { type Bash, lackOfBash, startBash } from "./bash";
import { BROKEN_PIPE, describeFailed } from "./failed-command";
import { Command } from "./sh";
import { openStdin } from "./stdin";

/** What a shell app gives. Of `stderr`, and of a stream that goes to a file, it has the lines of the last 1 MiB. */
export interface ShellResult {
  exitCode: number;
  stdout: string;
  stderr: string;
  /** Whether the start of either stream was left out. */
  truncated?: boolean;
}

export interface Redirect {
  path: string;
  append: boolean;
}

export interface ShellSettings {
  cwd: string;
  /** No `cwd` was asked for. */
  isInCallersFolder: boolean;
  env: Record<string, string | undefined>;
  stdout?: Redirect;
  stderr?: Redirect;
}

/** Of standard error, and of a stream that goes to a file. */
const TAIL_BYTES = 1 << 20;
const MOST_STDOUT = 256 << 20;
const STDERR_IN_ERROR = 4000;
/** How long output may go on arriving after the command ends, if something that it left behind holds the pipe. */
const DRAIN_MS = 500;

/** Keeps the end of a stream, and copies all of it to a file if there is one. */
class Tail {
  private readonly chunks: Buffer[] = [];
  private bytes = 0;
  private total = 0;
  error: unknown;

  constructor(
    stream: Readable,
    fd: number | undefined,
    private readonly most: number,
  ) {
    stream.on("data", (chunk: Buffer) => {
      this.chunks.push(chunk);
      this.bytes += chunk.length;
      this.total += chunk.length;
      while (this.bytes - this.chunks[0].length > this.most) this.bytes -= this.chunks.shift()!.length;
      try {
        for (let at = 0; fd !== undefined && at < chunk.length;) at += writeSync(fd, chunk, at);
      } catch (error) {
        this.error ??= error;
      }
    });
  }

  get isCut(): boolean {
    return this.total > this.most;
  }

  /** From the start of a line or, if there is only one, of a character. */
  text(): string {
    const kept = Buffer.concat(this.chunks).subarray(-this.most - 1);
    if (!this.isCut) return kept.toString();
    let start = kept.subarray(0, -1).indexOf("\n") + 1 || 1;
    while ((kept[start] & 0xc0) === 0x80) start++;
    return kept.toString("utf8", start);
  }
}

function open({ path: file, append }: Redirect): number {
  mkdirSync(path.dirname(file), { recursive: true });
  return openSync(file, append ? "a" : "w");
}

function commandText(appName: string, returned: unknown): string {
  const text = returned instanceof Command ? String(returned) : returned;
  if (typeof text === "string" && text.trim() !== "" && !text.includes("\0")) return text;
  throw new ConfigError(
    `shell app "${appName}" returned ${preview(text)}, which is no command.\nIts function must return sh\`…\` or a string.`,
  );
}

function failure(command: string, exitCode: number, stderr: string, reports: string): ShellError {
  const end = redact(stderr).slice(-STDERR_IN_ERROR);
  const hint =
    exitCode === BROKEN_PIPE
      ? "\nA command in a pipeline wrote to one that had ended, as `head` does. To allow that, start with `set +o pipefail;`."
      : "";
  const said = end.trimEnd().split("\n").slice(-10).join("\n");
  const message = `The command ended with exit code ${exitCode}: ${shorten(redact(command.trim()), 300)}`;
  const which = describeFailed(command, exitCode, reports);
  return new ShellError(`${message}${which ? `\n${which}` : ""}${said && `\n${said}`}${hint}`, exitCode, end);
}

/** Runs what a shell app returned, with the one item of `input`, if any, to read. Whatever the command starts ends with it. */
export async function runShell(
  appName: string,
  returned: unknown,
  settings: ShellSettings,
  input: unknown[],
  signal?: AbortSignal,
): Promise<ShellResult> {
  const command = commandText(appName, returned);
  signal?.throwIfAborted();
  if (!existsSync(settings.cwd)) {
    throw new ConfigError(
      `shell app "${appName}" has the cwd ${settings.cwd}, which does not exist. Make it first.`,
    );
  }
  const fds = new Map<string, number>();
  const stdin = input.length > 0 ? openStdin(appName, input[0]) : undefined;
  let bash: Bash | undefined;
  try {
    for (const redirect of [settings.stdout, settings.stderr]) {
      if (redirect && !fds.has(redirect.path)) fds.set(redirect.path, open(redirect));
    }
    const { child } = (bash = startBash(appName, command, stdin, settings));
    const kill = (): void => killGuarded(child);
    signal?.addEventListener("abort", kill);
    await once(child, "spawn");
    const streams = [child.stdout!, child.stderr!];
    const tails = [settings.stdout, settings.stderr].map(
      (to, i) => new Tail(streams[i], to && fds.get(to.path), to || i > 0 ? TAIL_BYTES : MOST_STDOUT),
    );
    const drained = Promise.all(streams.map((stream) => once(stream, "close"))).catch(() => {});
    const [code, killer] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
    await Promise.race([drained, sleep(DRAIN_MS, undefined, { ref: false })]);
    signal?.removeEventListener("abort", kill);
    kill();
    // What was read by now must be delivered before the pipes are let go.
    await Promise.race([drained, sleep(DRAIN_MS, undefined, { ref: false })]);
    child.stdio.forEach((stream) => stream?.destroy());

    const [stdout, stderr] = tails.map((tail) => tail.text());
    const exitCode = code ?? 128 + constants.signals[killer];
    if (exitCode !== 0)
      throw (exitCode === 127 && lackOfBash(appName)) || failure(command, exitCode, stderr, bash.reports());
    for (const tail of tails) if (tail.error) throw tail.error;
    if (!settings.stdout && tails[0].isCut)
      throw new ConfigError(
        `shell app "${appName}" printed more than ${MOST_STDOUT >> 20} MiB, which is the most that a result holds.\nGive it a file as \`stdout\`.`,
      );
    // Out of sight unless it is true, so that a whole result prints and compares as three fields.
    const truncated = tails.some((tail) => tail.isCut);
    return Object.defineProperty({ exitCode, stdout, stderr, truncated }, "truncated", {
      enumerable: truncated,
    });
  } finally {
    bash?.clearUp?.();
    fds.forEach((fd) => closeSync(fd));
    if (typeof stdin === "number") closeSync(stdin);
  }
}
