import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ProviderError } from "../../../support/errors";
import { messageOf } from "../../../support/text";
import type { V } from "../../../support/validate";
import { complaintOf, localChannel, NOT_FOUND, tryCommand, words } from "./channel";
import {
  type ProviderSchemas,
  type SchedulerOptions,
  scriptSchemas,
  secondsOf,
  without,
} from "./job-options";
import { claimRecord, type MachineRecord, readRecord, writeRecord } from "./machine-records";
import { type BlockReport, type BlockRequest, markAtLimit, type Provider } from "./provider";

/** Options of every provider whose block is one machine or one pod. */
export type MachineOptions = Pick<
  SchedulerOptions,
  "walltime" | "workerInit" | "commandTimeout" | "pollInterval"
>;

export interface Listed {
  id: string;
  name: string;
  report: BlockReport;
  /** It is only remembered: there is nothing left to release. */
  isGone?: boolean;
}

/** How to find and release our machines in one place, and what its client's answers mean. Each command is a line of `sh`. */
export interface MachineSite {
  provider: string;
  program: string;
  place: MachineRecord["place"];
  /** What the program says when the user is not logged in, and what to do then. */
  login: [RegExp, string];
  list: string;
  listed(stdout: string): Listed[];
  /** It takes an id, or the name of a machine whose id never came. */
  remove(id: string): string;
  logs(id: string): string;
  /** What `create` says when the user has as much as the platform allows. */
  atLimit: RegExp;
  /** The id in what `create` printed. Default: a machine's id is its name. */
  idIn?(stdout: string): string;
  /** For so long after it was made, a machine may be left out of `list`, and `remove` may say that of it. */
  lag?: { ms: number; says: string };
}

export interface Machine {
  name: string;
  seconds: number;
  /** The file that holds what `input` returned. */
  inputFile: string;
}

/** What tells one platform from another. */
export interface Platform<Options> extends MachineSite {
  pollInterval: number;
  cores?: number;
  /** All that must stay off the command line. */
  input(options: Options, pilot: string, machine: Machine): string;
  create(options: Options, machine: Machine): string;
  /** The part of what `logs` printed that is about the pilot. Default: all. */
  excerpt?(stdout: string): string;
}

/** Some clients wait until a machine has come or gone. */
const COMMAND_TIMEOUT_MS = 180_000;
const MOST_REMOVALS = 3;
const THROTTLED = /RequestLimitExceeded|Throttl|Too ?Many ?Requests|Rate ?Limit|\b429\b/i;
/** The platform has not refused: it may have done what was asked, or do it yet. */
const UNANSWERED = /did not answer|timed? ?out|connection|\bEOF\b|\b50[0-4]\b|Internal|Unavailable/i;

/** The script that a machine or a pod runs. Its argument is the pilot's. */
export const jobOf = ({ workerInit = "" }: MachineOptions): string =>
  `set -e\n${workerInit}\nexec /bin/sh "$1"\n`;

/** Runs one of a site's commands, and reads its answer. */
export async function ask<T>(
  { program, login }: MachineSite,
  command: string,
  read: (stdout: string) => T,
  timeout = COMMAND_TIMEOUT_MS,
): Promise<T> {
  const outcome = await tryCommand(localChannel, command, { what: program, timeout });
  const { code, stdout } = outcome;
  if (code === NOT_FOUND)
    throw new ProviderError(`${program} was not found. Install it, and put it on PATH.`);
  if (code !== 0) {
    const said = complaintOf(outcome);
    const slower = "The platform is limiting requests. Try again later, or raise `pollInterval`.";
    const advice = login[0].test(said) ? `\n${login[1]}` : THROTTLED.test(said) ? `\n${slower}` : "";
    throw new ProviderError(`${program} failed with exit code ${code}: ${said}${advice}`);
  }
  try {
    return read(stdout);
  } catch (error) {
    throw new ProviderError(
      `The answer of ${program} cannot be read (${messageOf(error)}). Check that it is a current version.`,
    );
  }
}

/** Gets blocks of one machine each, by a platform's own client on this machine. */
export class MachineProvider<Options extends MachineOptions> implements Provider {
  readonly name: string;
  readonly coresPerNode: number | undefined;
  readonly pollInterval: number;
  readonly settings: unknown;
  private readonly options: Options;
  private readonly records = new Map<string, string>();

  constructor(
    private readonly platform: Platform<Options>,
    options: Options,
  ) {
    this.options = structuredClone(options);
    this.name = platform.provider;
    this.coresPerNode = platform.cores;
    this.pollInterval = options.pollInterval ?? platform.pollInterval;
    this.settings = [platform.provider, this.options];
  }

  async submit({ name, script, flowDir }: BlockRequest): Promise<string> {
    const { platform, options } = this;
    const machine = { name, seconds: secondsOf(options.walltime), inputFile: `${name}.input` };
    const input = platform.input(options, await script(), machine);
    const record = writeRecord(flowDir, { name, provider: this.name, place: platform.place });
    const folder = path.dirname(record);
    try {
      fs.writeFileSync(path.join(folder, machine.inputFile), input, { mode: 0o600 });
      const command = `cd ${words(folder)} && ${platform.create(options, machine)}`;
      const id = await this.ask(command, platform.idIn ?? (() => name));
      this.records.set(id, record);
      return id;
    } catch (error) {
      const said = messageOf(error);
      // A request that failed may have made something all the same. If that may come later, the record stays for `doctor`.
      const removal = this.cancelLine(name, UNANSWERED.test(said) ? undefined : record);
      await this.ask(removal, String).catch(() => {});
      throw platform.atLimit.test(said) || THROTTLED.test(said) ? markAtLimit(error) : error;
    } finally {
      fs.rmSync(path.join(folder, machine.inputFile), { force: true });
    }
  }

  async status(ids: string[]): Promise<Record<string, BlockReport>> {
    const machines = await this.ask(this.platform.list, this.platform.listed);
    return Object.fromEntries(
      ids.flatMap((id) => {
        const report = machines.find((machine) => machine.id === id)?.report;
        return report ? [[id, report]] : Date.now() < this.knownBy(id) ? [[id, { state: "pending" }]] : [];
      }),
    );
  }

  async cancel(id: string): Promise<void> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.ask(this.cancelLine(id, this.records.get(id)), () => void this.records.delete(id));
      } catch (error) {
        if (tries === MOST_REMOVALS)
          throw new ProviderError(
            `${messageOf(error)}\nIt may still be there. \`tslab-flow doctor\` says how to remove it.`,
          );
        await sleep(1000 * tries);
      }
    }
  }

  cancelCommand(id: string): string[] {
    return localChannel.argv(this.cancelLine(id, this.records.get(id)));
  }

  async stderr(id: string): Promise<string> {
    return (await this.ask(this.platform.logs(id), this.platform.excerpt ?? String)).slice(-2000);
  }

  noteOf(id: string): unknown {
    return this.records.get(id);
  }

  adopt(id: string, record: unknown): void {
    this.records.set(id, record as string);
    claimRecord(record as string);
  }

  /** The time from which the platform is sure to know of a machine. */
  private knownBy(id: string): number {
    const [{ lag }, file] = [this.platform, this.records.get(id)];
    return lag && file ? (readRecord(file)?.madeAt ?? 0) + lag.ms : 0;
  }

  /** The record goes only once the machine has. Clients say "not found" of other failures too, so a listing must confirm it. */
  private cancelLine(id: string, record: string | undefined): string {
    const { remove, list, lag } = this.platform;
    const isEarly = `[ "$(date +%s)" -lt ${Math.ceil(this.knownBy(id) / 1000)} ]`;
    return [
      `pause=1; until said=$({ ${remove(id)}; } 2>&1); do code=$?`,
      lag &&
        `case $said in *${words(lag.says)}*) ${isEarly} && sleep $pause && pause=$((pause * 2)) && continue; esac`,
      `if all=$(${list} 2> /dev/null); then case $all in *${words(`"${id}"`)}*) ;; *) break; esac; fi`,
      'printf %s "$said" >&2; exit $code; done',
      record && words("rm", "-f", record),
    ]
      .filter(Boolean)
      .join("; ");
  }

  private ask<T>(command: string, read: (stdout: string) => T): Promise<T> {
    return ask(this.platform, command, read, this.options.commandTimeout);
  }
}

export function machineSchemas(is: ProviderSchemas, v: V) {
  return { ...without(scriptSchemas(is, v), "launcher"), walltime: is.walltime };
}
