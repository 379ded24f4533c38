// The process that a kept cluster belongs to. It holds the Redis and the tunnels, and ends everything when nobody wants it any more.
import { execFile } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { remember } from "../../support/memo";
import { isRunning, ownMark } from "../../support/system/process-mark";
import { messageOf } from "../../support/text";
import { serveBundle } from "../pilot/bundle";
import { Cancellations } from "../providers/common/cancellations";
import type { Tunnel } from "../providers/common/channel";
import { sshChannel } from "../providers/common/ssh-channel";
import { openQueues, type QueueSession } from "../queues/access";
import { Heartbeats } from "../queues/heartbeats";
import { HEARTBEAT_MS } from "../queues/messages";
import { QuietRedis, removeKeys } from "../queues/redis";
import { type KeeperReport, KeptFolder, type Plan, type TunnelOptions } from "./folder";
import "../../support/no-debugger";

const TICK_MS = 200;
const COMMAND_MS = 60_000;
const CLEANING_MS = 2000;
/** A pilot's last word on its work may be a few heartbeats old when its kernel goes. */
const LEAST_IDLE_MS = 3 * HEARTBEAT_MS;

class Keeper {
  private readonly redis: QuietRedis;
  private readonly heartbeats: Heartbeats;
  private readonly tunnels = new Map<string, Promise<Tunnel>>();
  private readonly cancellations = new Cancellations();
  /** By block: what cancels it, should this process be killed. */
  private readonly wills = new Map<string, () => void>();
  /** When each pilot that lives was last heard. */
  private readonly pilots = new Map<string, number>();
  private counts = new Map<string, number>();
  private wantedAt = Date.now();
  private endedLife = 0;
  private beats = 0;
  private beatAt = 0;
  private isBeating = false;
  private written = { text: "", at: 0 };

  constructor(
    private readonly folder: KeptFolder,
    private plan: Plan,
    private readonly queues: QueueSession,
    private readonly report: KeeperReport,
  ) {
    this.redis = QuietRedis.open(queues.access.url);
    this.heartbeats = new Heartbeats(this.redis, queues.access);
  }

  async run(): Promise<void> {
    let isSignalled = false;
    for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.on(signal, () => (isSignalled = true));
    while (!isSignalled && !this.folder.isToStop && this.tick()) await sleep(TICK_MS);
    await this.end();
  }

  /** Returns false when the cluster's time is up. */
  private tick(): boolean {
    const { folder, report } = this;
    const [life, now] = [folder.lastLife(), Date.now()];
    this.plan = folder.plan() ?? this.plan;
    this.followBlocks();
    this.followTunnels();
    const hasKernel = life !== undefined && isRunning(life.process) === true;
    const endedLife = life && !hasKernel ? life.number : this.endedLife;
    if (!this.isBeating && (endedLife > this.endedLife || now - this.beatAt >= HEARTBEAT_MS)) {
      [this.endedLife, this.beatAt, this.isBeating] = [endedLife, now, true];
      void this.beat()
        .catch(() => {})
        .finally(() => (this.isBeating = false));
    }
    // With Redis gone, no pilot is heard, and none can be at work for long.
    for (const [id, heardAt] of this.pilots)
      if (now - heardAt > this.queues.access.patience) this.pilots.delete(id);
    const isWanted = hasKernel || (report.running > 0 && this.pilots.size > 0);
    if (isWanted) this.wantedAt = now;
    report.endsAt = isWanted ? undefined : this.wantedAt + Math.max(this.plan.keepAlive, LEAST_IDLE_MS);
    this.writeReport();
    return !(
      now >= report.endsAt! &&
      folder.claim({ number: (life?.number ?? 0) + 1, process: report.process, isEnd: true })
    );
  }

  private async beat(): Promise<void> {
    const { access } = this.queues;
    const heartbeats = await this.heartbeats.ofKeeper({ count: ++this.beats, endedLife: this.endedLife });
    let [running, finished] = [0, 0];
    for (const [id, heartbeat] of heartbeats) {
      if (heartbeat.count > (this.counts.get(id) ?? 0)) this.pilots.set(id, Date.now());
      if (this.pilots.has(id))
        [running, finished] = [running + heartbeat.running, finished + heartbeat.finished];
      else await this.heartbeats.remove(id);
    }
    this.counts = new Map([...heartbeats].map(([id, { count }]) => [id, count]));
    Object.assign(this.report, { running, finished });
    await serveBundle(this.redis, access);
  }

  private followBlocks(): void {
    const names = new Set(this.plan.blocks.map(({ name }) => name));
    for (const { name, cancelCommand } of this.plan.blocks)
      if (cancelCommand) remember(this.wills, name, () => this.cancellations.add(cancelCommand));
    for (const [name, disarm] of this.wills) if (!names.has(name) && this.wills.delete(name)) disarm();
  }

  private followTunnels(): void {
    const { tunnels, report } = this;
    const forget = (key: string): void => void (tunnels.delete(key), delete report.tunnels[key]);
    for (const key of this.plan.tunnels) {
      const opening = remember(tunnels, key, () => {
        const { ssh, target, isPublic } = JSON.parse(key) as TunnelOptions;
        return sshChannel(ssh).tunnel!(target, isPublic);
      });
      opening.then(
        (tunnel) => (tunnel.isOpen() ? (report.tunnels[key] = { port: tunnel.port }) : forget(key)),
        (error) => (report.tunnels[key] = { error: messageOf(error) }),
      );
    }
    for (const key of tunnels.keys())
      if (!this.plan.tunnels.includes(key) && report.tunnels[key]?.error) forget(key);
  }

  private writeReport(): void {
    const text = JSON.stringify(this.report);
    if (text === this.written.text && Date.now() - this.written.at < 5 * HEARTBEAT_MS) return;
    try {
      this.folder.write("report", this.report);
      this.written = { text, at: Date.now() };
    } catch {
      // A full disk is no reason to end the work.
    }
  }

  private async end(): Promise<void> {
    const inTurn = pLimit(4);
    this.plan = this.folder.plan() ?? this.plan;
    const cancel = ([program, ...args]: string[]): Promise<unknown> =>
      new Promise((resolve) => execFile(program, args, { timeout: COMMAND_MS }, resolve));
    await Promise.all(
      this.plan.blocks.map(({ cancelCommand }) => cancelCommand && inTurn(cancel, cancelCommand)),
    );
    for (const disarm of this.wills.values()) disarm();
    await Promise.race([
      removeKeys(this.redis, `${this.queues.access.prefix}:*`).catch(() => {}),
      sleep(CLEANING_MS),
    ]);
    await this.queues.end();
    if (this.folder.report()?.process.pid === process.pid) this.folder.remove();
  }
}

async function main(folder: KeptFolder): Promise<void> {
  const plan = folder.plan()!;
  const report: KeeperReport = { process: ownMark(), tunnels: {}, running: 0, finished: 0 };
  process.title = "tslab-flow keeper";
  folder.write("report", report);
  const queues = await openQueues(plan.redis).catch((error) =>
    folder.write("report", { ...report, error: messageOf(error) }),
  );
  if (queues) await new Keeper(folder, plan, queues, { ...report, access: queues.access }).run();
}

void main(new KeptFolder(process.argv[2])).finally(() => setTimeout(() => process.exit(), TICK_MS / 4));
