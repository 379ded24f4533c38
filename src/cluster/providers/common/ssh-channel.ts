import { spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { quote } from "../../../io";
import { ProviderError } from "../../../support/errors";
import { remember } from "../../../support/memo";
import { killGuarded, spawnGuarded } from "../../../support/system/guarded-process";
import { optionChecker, type Schemas, type V } from "../../../support/validate";
import { type Channel, type CommandOutcome, MOST_AT_ONCE, type Tunnel, words } from "./channel";
import { failureToStart } from "./service";

export interface SshSettings {
  user?: string;
  port?: number;
  /** In place of `~/.ssh/config`. */
  configFile?: string;
  /** More arguments for `ssh`, such as `["-J", "gateway"]`. */
  sshOptions?: string[];
  /** Carry the pilots' connection to Redis through SSH, for machines that cannot reach this one. */
  tunnel?: boolean;
}

export interface SshOptions extends SshSettings {
  /** A name from your SSH configuration, a host name, or `user@host`. */
  host: string;
}

export function sshSchemas(is: Schemas, v: V) {
  return {
    user: is.text,
    port: is.count(1, 65535),
    configFile: is.text,
    sshOptions: v.array(is.text, "an array of arguments"),
    tunnel: is.flag,
  };
}

export const hostSchema = (v: V) =>
  v.custom((host) => typeof host === "string" && /^[^\s-]\S*$/.test(host), "the name of a host");

const checkOptions = optionChecker((is, v) => ({ ...sshSchemas(is, v), host: hostSchema(v) }), ["host"]);

/** Used when the user's configuration names no socket of its own for a shared connection. */
const CONTROL_PATH = "~/.ssh/tslab-flow-%C";
const SSH_FAILED = 255;
const TUNNEL_WAIT_MS = 60_000;

/** What ssh says when sshd is past `MaxStartups` or `MaxSessions`. The command has not begun then. */
const TURNED_AWAY = /(kex|ssh)_exchange_identification|Session open refused by peer/;
/** A jump host that fails closes the connection just as early. */
const NO_WAY_IN =
  /Host key verification failed|Could not resolve|connect to host|open failed: connect failed/;
const MOST_TRIES = 5;

function isTurnedAway({ code, stderr }: Omit<CommandOutcome, "stdout">): boolean {
  if (code !== SSH_FAILED || !TURNED_AWAY.test(stderr) || NO_WAY_IN.test(stderr)) return false;
  // With a shared connection full, ssh goes on to try a login of its own.
  return /Session open refused/.test(stderr) || !/Permission denied/.test(stderr);
}

const turns = new Map<string, ReturnType<typeof pLimit>>();

/** The user's own arguments, and the socket of a shared connection. */
function argumentsOf({ host, user, port, configFile, sshOptions = [] }: SshOptions): string[] {
  const given = [
    ...(configFile ? ["-F", configFile] : []),
    ...(user ? ["-l", user] : []),
    ...(port ? ["-p", String(port)] : []),
    ...sshOptions,
  ];
  const config =
    spawnSync("ssh", ["-G", ...given, "--", host], { encoding: "utf8", timeout: 10_000 }).stdout ?? "";
  return [
    // The first setting wins, and a pilot's secrets must not go to a host whose key was not checked.
    ...(/^stricthostkeychecking (false|no|off)$/m.test(config) ? ["-o", "StrictHostKeyChecking=yes"] : []),
    ...given,
    ...(/^controlpath (?!none$)/m.test(config) ? [] : ["-o", `ControlPath=${CONTROL_PATH}`]),
  ];
}

/** Nobody can answer a prompt, and a connection that we opened must not become a master that outlives us. */
const UNATTENDED = [
  "BatchMode=yes",
  "ControlMaster=no",
  "ConnectTimeout=20",
  "ServerAliveInterval=15",
].flatMap((option) => ["-o", option]);

/** Runs commands through the system's `ssh`, so that the user's configuration and logins apply as they are. */
export function sshChannel(given: SshOptions): Channel {
  checkOptions(given, "channels.ssh()");
  const options = { ...given };
  const { host } = options;
  let args: string[] | undefined;
  const own = (): string[] => (args ??= argumentsOf(options));
  const ssh = (): string[] => ["ssh", ...UNATTENDED, ...own()];

  const explain = ({ code, stderr }: CommandOutcome): string | undefined => {
    if (code === 127 && /ssh: .*not found/.test(stderr))
      return "ssh was not found on this machine. Install OpenSSH's client.";
    if (code !== SSH_FAILED) return undefined;
    if (isTurnedAway({ code, stderr }))
      return `${host} turns connections away: ${stderr.trim().slice(-600)}\nIt may have too many at once (MaxStartups or MaxSessions of sshd). Close some, or try again later.`;
    const advice = /Host key verification failed/.test(stderr)
      ? `Its host key is unknown or has changed. Run \`${words("ssh", own(), host)}\` in a terminal, and check the key there.`
      : `If the login asks for a password or a second factor, open a shared connection in a terminal first:\n  ${words("ssh", "-fNM", own(), host)}`;
    return `ssh could not reach ${host}: ${stderr.trim().slice(-600)}\n${advice}`;
  };

  let lastFailure: CommandOutcome | undefined;
  const inTurn = (attempt: () => Promise<CommandOutcome>): Promise<CommandOutcome> => {
    const failureBefore = lastFailure;
    return remember(turns, host, () => pLimit(MOST_AT_ONCE))(async () => {
      // Those that waited behind a failed login share its fate: sites ban an address that keeps trying.
      if (lastFailure !== failureBefore) return lastFailure!;
      let outcome = await attempt();
      for (let tries = 1; tries < MOST_TRIES && isTurnedAway(outcome); tries++) {
        await sleep(randomInt(100, 200) * 2 ** tries);
        outcome = await attempt();
      }
      const isShutOut = NO_WAY_IN.test(outcome.stderr) || /Permission denied \(/.test(outcome.stderr);
      if (outcome.code === SSH_FAILED && isShutOut && !isTurnedAway(outcome)) lastFailure = outcome;
      return outcome;
    });
  };

  const tunnel = async (target: { host: string; port: number }, isPublic: boolean): Promise<Tunnel> => {
    const port = randomInt(20_000, 32_000);
    const forward = `${isPublic ? "*" : "127.0.0.1"}:${port}:${target.host}:${target.port}`;
    const tunnel = ["-T", "-o", "ExitOnForwardFailure=yes", "-R", forward];
    const argv = [...ssh(), ...tunnel, "--", host, "echo tunnel-open; exec cat"];
    const child = spawnGuarded(argv, ["pipe", "pipe", "pipe"], {});
    const failure = await failureToStart(child, /tunnel-open/, TUNNEL_WAIT_MS);
    if (failure) throw new ProviderError(explain({ ...failure, code: SSH_FAILED })!);
    return {
      port,
      isOpen: () => child.exitCode === null && child.signalCode === null,
      close: () => killGuarded(child),
    };
  };

  return {
    name: host,
    // Whatever the user's login shell is, it only has to pass one quoted word on.
    argv: (command) => [...ssh(), "-T", "--", host, `sh -c ${quote(command)}`],
    explain,
    inTurn,
    login: ssh,
    tunnel: options.tunnel ? tunnel : undefined,
    settings: options,
  };
}
