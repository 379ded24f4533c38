import path from "node:path";
import { ProviderError } from "../../../support/errors";
import { messageOf } from "../../../support/text";
import { CORES_VARIABLE } from "../../queues/messages";
import {
  type Channel,
  commandFailure,
  type CommandOutcome,
  localChannel,
  runCommand,
  tryCommand,
  words,
} from "./channel";
import { megabytesOf, type SchedulerOptions, secondsOf } from "./job-options";
import { type Head, headOf, jobScript } from "./job-script";
import { type Launcher, launchers } from "./launchers";
import { type BlockReport, type BlockRequest, markAtLimit, type Provider } from "./provider";

/** A block as a scheduler is asked for it. Commands run in `dir`, which holds `job.sh` and gets `out` and `err`. */
export interface BatchJob {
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
  /** Default: one pilot, where the job's script runs. */
  launcher?: Launcher;
  pollInterval?: number;
  /** What starts the lines that it reads in a job's script, such as `#SBATCH`. Without it, `schedulerOptions` stay out of that. */
  marks?: string[];
  /** The first commands of `job.sh`. */
  setUp?(job: BatchJob): string;
  /** A word of `sh` for the cores that a job was given on a node, for when `coresPerNode` does not say. */
  coresGiven?: string;
  /** A line that goes before each of its commands, and sets their variables. */
  environment?: string;
  /** What `submit` says when the user has as many jobs as the site allows. */
  atLimit?: RegExp;
  /** Where a running job finds `pilot.sh`, if not in the job's folder. */
  pilotPath?: string;
  /** Further files for the job's folder, such as a submit description. */
  files?(job: BatchJob): Record<string, string>;
  submit(job: BatchJob): string;
  /** Its first group is the job's id in what `submit` printed. Default: a number on a line of its own. */
  id?: RegExp;
  /** Jobs that differ in this cannot be asked about in one command. */
  groupOf?(id: string): string | undefined;
  status(ids: string[], dirOf: (id: string) => string): string;
  /** Nothing, if the command itself failed. Some exit with an error merely because they no longer know a job. */
  reports(outcome: CommandOutcome, ids: string[]): Record<string, BlockReport> | undefined;
  cancel(id: string, dir: string): string;
}

const programOf = (command: string): string => /^[\w./-]+/.exec(command)![0];

/** A login's start-up files may print something first. */
export const lastLineOf = (stdout: string): string => stdout.trimEnd().split("\n").at(-1)!;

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
  private readonly head: Head | undefined;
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
    this.head = dialect.marks && headOf(options.schedulerOptions, dialect.marks, `providers.${this.name}()`);
    this.isTunnelled = this.channel.tunnel !== undefined;
    this.settings = [dialect.name, { ...options, channel: this.channel.settings }];
  }

  async submit({ name, workingDir, script }: BlockRequest): Promise<string> {
    const { dialect, options, channel } = this;
    const folder = remotePath(path.posix.join(workingDir(channel), "blocks", name));
    const dir = lastLineOf(
      await this.run(`mkdir -p ${folder} && chmod 700 ${folder} && cd ${folder} && pwd`),
    );
    const job: BatchJob = {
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
      // printf is part of the shell, so the secrets are on no command line.
      const writes = Object.entries(files).map(([file, text]) => `printf %s ${words(text)} > ${file}`);
      const command = dialect.submit(job);
      const what = programOf(command);
      const input = [...writes, words("chmod", 700, Object.keys(files))].join("\n");
      const line = this.inEnvironment(`cd ${words(dir)} && /bin/sh -es && ${command}`);
      const stdout = await this.run(line, what, input);
      const id = (dialect.id ?? /^(\d+)$/m).exec(stdout)?.[1];
      if (!id) throw new ProviderError(`${what} gave no job id. It said: ${stdout.trim().slice(-500)}`);
      this.dirs.set(id, dir);
      return id;
    } catch (error) {
      await this.run(`rm -rf ${words(dir)}`).catch(() => {});
      throw dialect.atLimit?.test(messageOf(error)) ? markAtLimit(error) : error;
    }
  }

  async status(ids: string[]): Promise<Record<string, BlockReport>> {
    const { dialect } = this;
    const all: Record<string, BlockReport> = {};
    for (const group of new Set(ids.map((id) => dialect.groupOf?.(id)))) {
      const asked = ids.filter((id) => dialect.groupOf?.(id) === group);
      const command = dialect.status(asked, (id) => this.dirs.get(id)!);
      const outcome = await this.try(command);
      const reports = dialect.reports(outcome, asked);
      if (!reports) throw commandFailure(this.channel, programOf(command), outcome);
      Object.assign(all, reports);
    }
    return all;
  }

  async cancel(id: string): Promise<void> {
    const command = this.cancelLine(id);
    const outcome = await this.try(command);
    // Schedulers also refuse to cancel a job that is over or ending, which does no harm.
    const report = outcome.code === 0 ? undefined : (await this.status([id]))[id];
    if ((report?.state === "pending" || report?.state === "running") && !report.isEnding)
      throw commandFailure(this.channel, programOf(command), outcome);
    this.dirs.delete(id);
  }

  cancelCommand(id: string): string[] {
    return this.channel.argv(this.inEnvironment(this.cancelLine(id)));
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

  private jobScript(job: BatchJob): string {
    const { dialect, head } = this;
    const { dir, nodes, cores } = job;
    const { workerInit, launcher = dialect.launcher ?? launchers.simple() } = this.options;
    const script = dialect.pilotPath ?? `${dir}/pilot.sh`;
    const setUp = [
      dialect.setUp?.(job),
      dialect.coresGiven && `export ${CORES_VARIABLE}=${dialect.coresGiven}`,
      head?.commands,
      this.channel === localChannel && `export PATH=${words(path.dirname(process.execPath))}:"$PATH"`,
      workerInit,
    ];
    const launch = launcher(words("/bin/sh", script), { nodes, coresPerNode: cores, script });
    return jobScript(head?.directives ?? "", setUp, launch);
  }

  private inEnvironment(command: string): string {
    return this.dialect.environment ? `${this.dialect.environment}; ${command}` : command;
  }

  /** Runs one of the scheduler's commands. */
  private try(command: string): Promise<CommandOutcome> {
    return tryCommand(this.channel, this.inEnvironment(command), {
      what: programOf(command),
      timeout: this.options.commandTimeout,
    });
  }

  private run(command: string, what = programOf(command), input?: string): Promise<string> {
    return runCommand(this.channel, command, { what, input, timeout: this.options.commandTimeout });
  }
}
