import path from "node:path";
import { ProviderError } from "../../support/errors";
import { commandFailure, localChannel, runCommand, tryCommand, words } from "./channel";
import type { Channel, CommandOutcome } from "./channel";
import { megabytesOf, type SchedulerOptions, secondsOf } from "./job-options";
import type { Launcher } from "./launchers";
import type { BlockReport, BlockRequest, Provider } from "./provider";

/** A block as a scheduler is asked for it. Commands run in `dir`, which holds `job.sh` and gets `out` and `err`. */
export interface Job {
  name: string;
  dir: string;
  queue: string | undefined;
  account: string | undefined;
  seconds: number;
  nodes: number;
  cores: number | undefined;
  megabytes: number | undefined;
}

/** What tells one scheduler from another. Each command is a line of `sh`, whose first word names it in messages. */
export interface Dialect {
  name: string;
  launcher: Launcher;
  pollInterval?: number;
  /** The lines of `job.sh` after its first. Default: the user's `schedulerOptions`. */
  head?(job: Job): string;
  /** Where a running job finds `pilot.sh`, if not in the job's folder. */
  pilotPath?: string;
  /** Further files for the job's folder, such as a submit description. */
  files?(job: Job): Record<string, string>;
  submit(job: Job): string;
  /** The job's id in what `submit` printed. */
  idIn(stdout: string): string | undefined;
  status(ids: string[], dirOf: (id: string) => string): string;
  /** Nothing, if the command itself failed. Some exit with an error merely because they no longer know a job. */
  reports(outcome: CommandOutcome): Record<string, BlockReport> | undefined;
  cancel(id: string, dir: string): string;
}

const programOf = (command: string): string => /^[\w./-]+/.exec(command)![0];

/** A path for `sh` on a channel, where `~/` means the home folder. */
export const remotePath = (folder: string): string =>
  /^~(\/|$)/.test(folder) ? `"$HOME"/${words(folder.slice(2) || ".")}` : words(folder);

/** Gets blocks by writing a job script through a channel and handing it to a scheduler there. */
export class ScriptProvider implements Provider {
  readonly name: string;
  readonly nodesPerBlock: number;
  readonly coresPerNode: number | undefined;
  readonly pollInterval: number | undefined;
  readonly isTunnelled: boolean;
  readonly settings: unknown;
  private readonly channel: Channel;
  private readonly dirs = new Map<string, string>();

  constructor(
    private readonly dialect: Dialect,
    private readonly options: SchedulerOptions,
  ) {
    this.name = dialect.name;
    this.channel = options.channel ?? localChannel;
    this.nodesPerBlock = options.nodesPerBlock ?? 1;
    this.coresPerNode = options.coresPerNode;
    this.pollInterval = options.pollInterval ?? dialect.pollInterval;
    this.isTunnelled = this.channel.tunnel !== undefined;
    this.settings = [dialect.name, { ...options, channel: this.channel.settings }];
  }

  async submit({ name, workingDir, script }: BlockRequest): Promise<string> {
    const { dialect, options, channel } = this;
    const folder = remotePath(path.posix.join(workingDir(channel), "blocks", name));
    // A login's start-up files may print something first.
    const dir = (await this.run(`mkdir -p ${folder} && chmod 700 ${folder} && cd ${folder} && pwd`))
      .trimEnd()
      .split("\n")
      .at(-1)!;
    const job: Job = {
      name,
      dir,
      queue: options.partition ?? options.queue,
      account: options.account,
      seconds: secondsOf(options.walltime),
      nodes: this.nodesPerBlock,
      cores: options.coresPerNode,
      megabytes: options.memoryPerNode === undefined ? undefined : megabytesOf(options.memoryPerNode),
    };
    try {
      const files = {
        "pilot.sh": await script(channel),
        "job.sh": this.jobScript(job),
        ...dialect.files?.(job),
      };
      for (const [file, input] of Object.entries(files))
        await this.run(`cat > ${words(`${dir}/${file}`)} && chmod 700 ${words(`${dir}/${file}`)}`, input);
      const command = dialect.submit(job);
      const stdout = await runCommand(channel, `cd ${words(dir)} && ${command}`, {
        what: programOf(command),
        timeout: options.commandTimeout,
      });
      const id = dialect.idIn(stdout);
      if (!id)
        throw new ProviderError(
          `${programOf(command)} gave no job id. It said: ${stdout.trim().slice(-500)}`,
        );
      this.dirs.set(id, dir);
      return id;
    } catch (error) {
      await this.run(`rm -rf ${words(dir)}`).catch(() => {});
      throw error;
    }
  }

  async status(ids: string[]): Promise<Record<string, BlockReport>> {
    const command = this.dialect.status(ids, (id) => this.dirs.get(id)!);
    const outcome = await tryCommand(this.channel, command, {
      what: programOf(command),
      timeout: this.options.commandTimeout,
    });
    const reports = this.dialect.reports(outcome);
    if (!reports) throw commandFailure(this.channel, programOf(command), outcome);
    return reports;
  }

  async cancel(id: string): Promise<void> {
    const command = this.cancelLine(id);
    const outcome = await tryCommand(this.channel, command, {
      what: programOf(command),
      timeout: this.options.commandTimeout,
    });
    // Schedulers also refuse to cancel a job that is over, which does no harm.
    const state = outcome.code === 0 ? undefined : (await this.status([id]))[id]?.state;
    if (state === "pending" || state === "running")
      throw commandFailure(this.channel, programOf(command), outcome);
    this.dirs.delete(id);
  }

  cancelCommand(id: string): string[] {
    return this.channel.argv(this.cancelLine(id));
  }

  stderr(id: string): Promise<string> {
    return this.run(`tail -c 2000 ${words(`${this.dirs.get(id)}/err`)} 2>/dev/null || true`);
  }

  noteOf(id: string): unknown {
    return this.dirs.get(id);
  }

  adopt(id: string, dir: unknown): Channel {
    this.dirs.set(id, dir as string);
    return this.channel;
  }

  /** The folder goes too, since it holds the queue's secrets. */
  private cancelLine(id: string): string {
    const dir = this.dirs.get(id);
    return dir === undefined
      ? "true"
      : `${this.dialect.cancel(id, dir)}; code=$?; rm -rf ${words(dir)}; exit $code`;
  }

  private jobScript(job: Job): string {
    const { dir, nodes, cores } = job;
    const { schedulerOptions, workerInit, launcher = this.dialect.launcher } = this.options;
    const script = this.dialect.pilotPath ?? `${dir}/pilot.sh`;
    const head = this.dialect.head?.(job) ?? schedulerOptions;
    const ownNode =
      this.channel === localChannel && `export PATH=${words(path.dirname(process.execPath))}:"$PATH"`;
    const launch = launcher(words("/bin/sh", script), { nodes, coresPerNode: cores, script });
    return `${["#!/bin/bash", head, "set -e", ownNode, workerInit, launch].filter(Boolean).join("\n")}\n`;
  }

  private run(command: string, input?: string): Promise<string> {
    return runCommand(this.channel, command, {
      what: programOf(command),
      input,
      timeout: this.options.commandTimeout,
    });
  }
}
