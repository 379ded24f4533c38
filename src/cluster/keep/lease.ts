import { spawn } from "node:child_process";
import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { ConfigError, ProviderError } from "../../support/errors";
import { privateFolder } from "../../support/folders";
import { sha256 } from "../../support/hash";
import { warnOnce } from "../../support/log";
import { libraryVersion, PROJECT_DIR } from "../../support/paths";
import { hostOf, isRunning, ownMark } from "../../support/system/process-mark";
import { messageOf } from "../../support/text";
import { plural } from "../../views/format";
import type { KeptBlock } from "../blocks/fleet-block";
import type { ClusterOptions } from "../options";
import type { QueueSession, RedisOptions } from "../queues/access";
import type { QueueAccess } from "../queues/messages";
import {
  CLUSTERS,
  type KeeperReport,
  KEPT_VERSION,
  KeptFolder,
  type Life,
  type Plan,
  POLL_MS,
  type TunnelOptions,
} from "./folder";

/** A kernel that is being restarted may take a moment to go. */
const PARTING_MS = 3000;

/** This process's, by folder. */
const held = new Map<string, Lease>();

/** Options that only steer the kernel may change from one to the next. */
function signatureOf(options: ClusterOptions): string {
  const { provider, staging, ...rest } = options;
  const steering = /^((init|min|max)Blocks|parallelism|maxIdle|startTimeout|keepAlive|name)$/;
  const fixed = Object.entries(rest).filter(([name, value]) => value !== undefined && !steering.test(name));
  const parts = [
    libraryVersion(),
    provider.name,
    provider.settings,
    staging?.map(({ schemes }) => schemes),
    fixed.sort(),
  ];
  return sha256(JSON.stringify(parts, (_, value) => (typeof value === "function" ? String(value) : value)));
}

/** One kernel's hold on a kept cluster. */
export class Lease implements QueueSession {
  access!: QueueAccess;
  life = 0;
  /** Its executor has been replaced, so the next of its name waits for it. */
  isRetired = false;
  readonly folder: KeptFolder;
  /** Its blocks are those that earlier kernels have left, until `noteBlocks`. */
  readonly plan: Plan;
  private keeper?: KeeperReport;

  constructor(
    private readonly dir: string,
    name: string,
    options: ClusterOptions,
    redis: RedisOptions,
  ) {
    this.folder = KeptFolder.of(dir, name);
    this.plan = {
      version: KEPT_VERSION,
      name,
      provider: options.provider.name,
      signature: signatureOf(options),
      keepAlive: options.keepAlive!,
      redis,
      blocks: [],
      tunnels: [],
    };
  }

  /** Why the cluster is no more, if somebody else has ended it. */
  get loss(): ProviderError | undefined {
    if (!this.keeper || (!this.folder.isToStop && isRunning(this.keeper.process))) return undefined;
    return new ProviderError(
      `The cluster "${this.plan.name}" was stopped from outside this kernel.\nThe next task starts it anew.`,
    );
  }

  /** Takes the cluster over, or starts it. */
  async take(): Promise<this> {
    const { folder, plan } = this;
    const patientUntil = Date.now() + PARTING_MS;
    for (; ; await sleep(POLL_MS)) {
      const [life, earlier, report] = [folder.lastLife(), folder.plan(), folder.report()];
      const hasKeeper = folder.hasKeeper(report);
      const isTaken = life && !life.isEnd && (isRunning(life.process) ?? hasKeeper);
      if (held.get(folder.path)?.isRetired || (isTaken && Date.now() < patientUntil)) continue;
      if (isTaken) throw this.refusal(life);
      if (life && (!hasKeeper || life.isEnd || folder.isToStop)) await folder.stop();
      else if (earlier && earlier.signature !== plan.signature) await this.replace(report!);
      else if (this.claim((life?.number ?? 0) + 1)) {
        Object.assign(plan, { blocks: earlier?.blocks ?? [], tunnels: earlier?.tunnels ?? [] });
        break;
      }
    }
    try {
      folder.write("plan", plan);
      const isKeeperThere = this.life === 1 ? this.startKeeper() : undefined;
      this.keeper = await this.reportWith(({ access }) => access, isKeeperThere);
      this.access = this.keeper.access!;
      return this;
    } catch (error) {
      await this.end();
      throw error;
    }
  }

  noteBlocks(blocks: KeptBlock[]): void {
    this.plan.blocks = blocks;
    if (this.keeper && !this.loss) this.save();
  }

  /** The port of a tunnel that the keeper holds. */
  async tunnel(wanted: TunnelOptions): Promise<number> {
    const { plan } = this;
    const key = JSON.stringify(wanted);
    if (!plan.tunnels.includes(key)) plan.tunnels.push(key);
    this.save();
    const { port, error } = (await this.reportWith(({ tunnels }) => tunnels[key])).tunnels[key];
    if (port) return port;
    plan.tunnels = plan.tunnels.filter((each) => each !== key);
    this.save();
    throw new ProviderError(error!);
  }

  async end(): Promise<void> {
    const { folder, life } = this;
    this.isRetired = true;
    const last = folder.lastLife();
    try {
      // It may have been stopped, and started anew by another kernel.
      if (last?.number === life && last.process.pid === process.pid) await folder.stop();
    } finally {
      if (held.get(folder.path) === this) held.delete(folder.path);
    }
  }

  private claim(number: number): boolean {
    privateFolder(this.dir, CLUSTERS);
    fs.mkdirSync(this.folder.path, { recursive: true, mode: 0o700 });
    if (!this.folder.claim({ number, process: ownMark() })) return false;
    held.set(this.folder.path, this);
    this.life = number;
    return true;
  }

  private save(): void {
    try {
      this.folder.write("plan", this.plan);
    } catch (error) {
      warnOnce(
        `the blocks of the cluster "${this.plan.name}" cannot be noted for the next kernel: ${messageOf(error)}`,
      );
    }
  }

  /** Returns a test of whether it is still there. */
  private startKeeper(): () => boolean {
    const args = [require.resolve("./keeper"), this.folder.path];
    const child = spawn(process.execPath, args, { cwd: PROJECT_DIR, detached: true, stdio: "ignore" });
    let isThere = true;
    for (const event of ["error", "exit"]) child.on(event, () => (isThere = false));
    child.unref();
    return () => isThere;
  }

  private async reportWith(
    has: (report: KeeperReport) => unknown,
    isKeeperThere = () => this.folder.hasKeeper(),
  ): Promise<KeeperReport> {
    for (; ; await sleep(POLL_MS)) {
      const [isThere, report] = [isKeeperThere(), this.folder.report()];
      if (report?.error) throw new ProviderError(report.error);
      if (report && has(report)) return report;
      if (!isThere)
        throw new ProviderError(
          `The process that keeps the cluster "${this.plan.name}" has ended.\nCheck that ${this.folder.path} can be written to.`,
        );
    }
  }

  private async replace({ running, finished }: KeeperReport): Promise<void> {
    if (running + finished === 0) return this.folder.stop();
    const { name } = this.plan;
    throw new ConfigError(
      `The cluster "${name}" was started with other options, or by another version of tslab-flow, and still has ${plural(running + finished, "task")} of an earlier kernel.\n` +
        `Configure it as it was to collect them, give this one another \`name\`, or end it with \`tslab-flow clusters stop ${name}\`.`,
    );
  }

  private refusal({ process: user }: Life): ConfigError {
    const { name } = this.plan;
    const remedy = `give this cluster another \`name\`, or end that one with \`tslab-flow clusters stop ${name}\`.`;
    if (isRunning(user) === undefined)
      return new ConfigError(
        `The cluster "${name}" is kept on ${hostOf(user)}.\nStart the kernel there, ${remedy}`,
      );
    return new ConfigError(
      user.pid === process.pid
        ? `Two executors of this kernel have the \`name\` "${name}".\nGive each its own.`
        : `The cluster "${name}" is in use by another kernel, process ${user.pid}.\nShut that down, ${remedy}`,
    );
  }
}
