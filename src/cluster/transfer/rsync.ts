import path from "node:path";
import pLimit from "p-limit";
import { StagingError } from "../../support/errors";
import { remember } from "../../support/memo";
import { messageOf } from "../../support/text";
import type { Mirror } from "../dispatch/remote-pilot";
import { type Channel, localChannel, runCommand, words } from "../providers/common/channel";
import { lastLineOf, remotePath } from "../providers/common/script-provider";

const inTurn = pLimit(4);
/** Seconds with no data after which rsync gives up. */
const STALL_SECONDS = 120;

/** rsync splits the command of a login at spaces, and understands quotes but no backslashes. */
const forRsync = (word: string): string =>
  /^[^\s'"]+$/.test(word) ? word : `'${word.replaceAll("'", "''")}'`;

/** Keeps copies of tasks' files on a machine that shares no file system with the kernel, at the same paths under one root. */
export class RsyncMirror implements Mirror {
  private root?: Promise<string>;
  /** Two copies of one path at a time would trip over each other's temporary files. */
  private readonly locks = new Map<string, ReturnType<typeof pLimit>>();

  constructor(
    private readonly channel: Channel,
    private readonly workingDir: string,
  ) {}

  async push(inputs: string[], outputs: string[]): Promise<string> {
    const root = await (this.root ??= this.findRoot());
    const stale = outputs.filter((output) => !inputs.includes(output)).map((file) => root + file);
    const folders = new Set([...inputs, ...outputs].map((file) => root + path.dirname(file)));
    await this.guard("prepare", root, () => this.run(`xargs -0 mkdir -p`, [...folders].join("\0")));
    if (stale.length > 0)
      await this.guard("prepare", root, () => this.run("xargs -0 rm -rf", stale.join("\0")));
    await Promise.all(inputs.map((file) => this.copy(file, file, this.far(`${root}${path.dirname(file)}/`))));
    return root;
  }

  async pull(outputs: string[]): Promise<void> {
    const root = await this.root!;
    const asking = outputs.map((file, at) => `[ ! -e ${words(root + file)} ] || echo "has ${at}."`);
    const had = await this.guard("find", root, () => this.run("sh -s", asking.join("\n")));
    await Promise.all(
      outputs.map(
        (file, at) =>
          had.includes(`has ${at}.`) && this.copy(file, this.far(root + file), `${path.dirname(file)}/`),
      ),
    );
  }

  /** Apple's rsync hands a path to the far shell as it is, and `copy` has others do so too. */
  private far(file: string): string {
    return this.channel.login ? `${this.channel.name}:${words(file)}` : file;
  }

  private async findRoot(): Promise<string> {
    const folder = remotePath(path.posix.join(this.workingDir, "files"));
    try {
      return lastLineOf(await this.run(`mkdir -p ${folder} && cd ${folder} && pwd`));
    } catch (error) {
      this.root = undefined;
      throw new StagingError(
        `The working folder ${this.workingDir} cannot be made on ${this.channel.name}: ${messageOf(error)}`,
      );
    }
  }

  private copy(file: string, from: string, to: string): Promise<unknown> {
    // Size and time do not tell apart two versions that were written within a second.
    const options = [
      ...["--recursive", "--copy-links", "--perms", "--checksum", "--delete"],
      `--timeout=${STALL_SECONDS}`,
    ];
    const login = this.channel.login?.();
    const command = `RSYNC_OLD_ARGS=1 RSYNC_PROTECT_ARGS=0 ${words("rsync", options, login && ["-e", login.map(forRsync).join(" ")], "--", from, to)}`;
    const lock = remember(this.locks, file, () => pLimit(1));
    return lock(() =>
      this.guard("copy", file, () => runCommand(localChannel, command, { what: "rsync", timeout: Infinity })),
    ).finally(() => {
      if (lock.pendingCount === 0) this.locks.delete(file);
    });
  }

  private run(command: string, input?: string): Promise<string> {
    return runCommand(this.channel, command, { what: command.split(" ")[0], input });
  }

  private guard(verb: string, file: string, work: () => Promise<string>): Promise<string> {
    return inTurn(work).catch((error) => {
      throw new StagingError(`Could not ${verb} ${file} for ${this.channel.name}: ${messageOf(error)}`);
    });
  }
}
