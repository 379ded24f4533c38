import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { quote } from "../../../io";
import { ProviderError } from "../../../support/errors";
import { log } from "../../../support/log";
import { killGuarded, spawnGuarded } from "../../../support/system/guarded-process";
import { IS_WINDOWS } from "../../../support/system/windows";
import { formatDuration } from "../../../views/format";

/** Where a provider's commands run: on this machine, or on another through SSH. */
export interface Channel {
  /** For messages. */
  readonly name: string;
  /** @internal What it was made from. */
  readonly settings?: unknown;
  /** @internal The program and arguments that run a `sh` command there. */
  argv(command: string): string[];
  /** @internal What to do about a failure of the channel itself, if this is one. */
  explain?(outcome: CommandOutcome): string | undefined;
  /** @internal Runs a command when the far side has room for it, and again if it was turned away before it began. */
  inTurn?(attempt: () => Promise<CommandOutcome>): Promise<CommandOutcome>;
  /** @internal The program and options of the login, to which rsync adds `name`. */
  login?(): string[];
  /** @internal Makes a port of ours reachable there. */
  tunnel?(target: { host: string; port: number }, isPublic: boolean): Promise<Tunnel>;
}

export interface Tunnel {
  port: number;
  isOpen(): boolean;
  close(): void;
}

export interface CommandOutcome {
  code: number;
  stdout: string;
  stderr: string;
}

export interface CommandOptions {
  input?: string;
  /** Milliseconds; `Infinity` for none. */
  timeout?: number;
  /** What the command is for: `sbatch`. */
  what: string;
}

/** Commands to one host. By default sshd allows ten logins, or sessions of one connection, and rsync takes four too. */
export const MOST_AT_ONCE = 4;

const DEFAULT_COMMAND_TIMEOUT_MS = 60_000;
const MOST_OUTPUT = 32 << 20;
export const NOT_FOUND = 127;

export const NOT_ON_WINDOWS =
  "A cluster needs Redis and a POSIX shell beside the kernel, which Windows lacks. Run Jupyter in WSL, or use processes().";

export const localChannel: Channel = { name: "this machine", argv: (command) => ["/bin/sh", "-c", command] };

export type Word = string | number | false | undefined;

/** A command line of these words, each quoted. Words that are `false` or `undefined` are left out. */
export function words(...parts: (Word | Word[])[]): string {
  return parts
    .flat()
    .filter((part) => part !== false && part !== undefined)
    .map((part) => (/^[\w@%+=:,./-]+$/.test(String(part)) ? part : quote(String(part))))
    .join(" ");
}

async function spawnCommand(
  channel: Channel,
  command: string,
  options: CommandOptions,
): Promise<CommandOutcome> {
  if (IS_WINDOWS) throw new ProviderError(NOT_ON_WINDOWS);
  const { input, what, timeout = DEFAULT_COMMAND_TIMEOUT_MS } = options;
  log("debug", "running a provider's command", { what, on: channel.name });
  const child = spawnGuarded(channel.argv(command), ["pipe", "pipe", "pipe"], {});
  const printed = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name]!.setEncoding("utf8").on(
      "data",
      (text: string) => printed[name].length < MOST_OUTPUT && (printed[name] += text),
    );
  }
  const drained = Promise.all([once(child.stdout!, "close"), once(child.stderr!, "close")]).catch(() => {});
  child.stdin!.on("error", () => {}).end(input);
  let isLate = false;
  const kill = (): void => killGuarded(child);
  const timer = timeout === Infinity ? undefined : setTimeout(() => ((isLate = true), kill()), timeout);
  const [code] = (await once(child, "exit").finally(() => clearTimeout(timer))) as [number | null];
  await Promise.race([drained, sleep(1000, undefined, { ref: false })]);
  kill();
  child.stdio.forEach((stream) => stream?.destroy());
  if (!isLate) return { code: code ?? 1, ...printed };
  const said = printed.stderr.trim().slice(-500);
  throw new ProviderError(
    `${what} did not answer within ${formatDuration(timeout)} on ${channel.name}. If it is only slow, raise \`commandTimeout\`.${said && ` It said: ${said}`}`,
  );
}

/** Runs a command. Throws if it takes too long or the channel fails, but not for the command's own exit code. */
export async function tryCommand(
  channel: Channel,
  command: string,
  options: CommandOptions,
): Promise<CommandOutcome> {
  const attempt = (): Promise<CommandOutcome> => spawnCommand(channel, command, options);
  const outcome = await (channel.inTurn ? channel.inTurn(attempt) : attempt());
  const trouble = channel.explain?.(outcome);
  if (trouble) throw new ProviderError(trouble);
  return outcome;
}

/** What a command that failed had to say. */
export const complaintOf = ({ stdout, stderr }: CommandOutcome): string =>
  (stderr.trim() || stdout.trim()).slice(-1500);

export function commandFailure(channel: Channel, what: string, outcome: CommandOutcome): ProviderError {
  const said = complaintOf(outcome);
  return outcome.code === NOT_FOUND
    ? new ProviderError(
        `${what} was not found on ${channel.name} (${said}).\nInstall it, put it on PATH, or give the provider a channel to a machine that has it.`,
      )
    : new ProviderError(`${what} failed on ${channel.name} with exit code ${outcome.code}: ${said}`);
}

/** Runs a command that must succeed, and returns what it printed. */
export async function runCommand(
  channel: Channel,
  command: string,
  options: CommandOptions,
): Promise<string> {
  const outcome = await tryCommand(channel, command, options);
  if (outcome.code !== 0) throw commandFailure(channel, options.what, outcome);
  return outcome.stdout;
}
