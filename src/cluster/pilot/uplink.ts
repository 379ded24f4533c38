import v8 from "node:v8";
import type { Worker } from "bullmq";
import { messageOf } from "../../support/text";
import { Heartbeats } from "../queues/heartbeats";
import { down, Link, Queues, up } from "../queues/link";
import {
  type FromPilot,
  HEARTBEAT_MS,
  type QueueAccess,
  type ToPilot,
  type Vitals,
} from "../queues/messages";

export interface UplinkListener {
  /** A kernel is there, and knows nothing of this pilot yet. */
  kernelCame(): void;
  /** Only where a keeper stays. */
  kernelWent(): void;
  obey(message: ToPilot): void;
  vitals(): Vitals;
  /** Nobody has been heard for too long. */
  abandoned(why: string): void;
}

/** A pilot's end of the queues, through one kernel after another. */
export class Uplink {
  readonly queues: Queues;
  private readonly heartbeats: Heartbeats;
  private readonly timer = setInterval(() => this.tick(), HEARTBEAT_MS);
  private talk?: { link: Link; listening: Worker };
  private life = 0;
  private readonly counts = { own: 0, kernel: 0, keeper: 0 };
  private heardAt = Date.now();
  private reachedAt = 0;
  private isBeating = false;
  private beatError: unknown;

  constructor(
    private readonly access: QueueAccess,
    private readonly id: string,
    private readonly listener: UplinkListener,
  ) {
    this.queues = new Queues(access);
    this.heartbeats = new Heartbeats(this.queues.redis, access);
    queueMicrotask(() => this.tick());
  }

  /** Resolves when Redis has them. With no kernel, they are dropped. */
  async send(messages: FromPilot[]): Promise<void> {
    await this.talk?.link.send(v8.serialize(messages));
  }

  /** So that no later kernel waits for this pilot. */
  async signOff(): Promise<void> {
    clearInterval(this.timer);
    await this.heartbeats.remove(this.id).catch(() => {});
  }

  private tick(): void {
    this.talk?.link.chase();
    if (Date.now() - this.heardAt > this.access.patience) return this.listener.abandoned(this.whySilent());
    if (this.isBeating) return;
    this.isBeating = true;
    void this.beat()
      .catch((error) => (this.beatError = error))
      .finally(() => (this.isBeating = false));
  }

  private whySilent(): string {
    if (Date.now() - this.reachedAt < this.access.patience / 2) return "the kernel is gone.";
    const error = this.queues.redis.lastError ?? this.beatError;
    const redis = `Redis at ${new URL(this.access.url).host}`;
    const why = error ? messageOf(error) : "it does not answer";
    return this.reachedAt > 0
      ? `${redis} can no longer be used (${why}).`
      : `${redis} cannot be reached from this node (${why}). Give cluster() an \`address\` that can, or use a tunnel.`;
  }

  private async beat(): Promise<void> {
    const { counts, life } = this;
    const { heard = 0, refusal } = this.talk?.link ?? {};
    const heartbeat = { ...this.listener.vitals(), count: ++counts.own, life, heard, refusal };
    const { kernel, keeper, receipt } = await this.heartbeats.ofPilot(this.id, heartbeat);
    [this.reachedAt, this.beatError] = [Date.now(), undefined];
    if (keeper && keeper.count > counts.keeper) [counts.keeper, this.heardAt] = [keeper.count, Date.now()];
    if (keeper && keeper.endedLife >= life) this.endTalk();
    if (kernel && kernel.life > Math.max(life, keeper?.endedLife ?? 0)) this.beginTalk(kernel.life);
    if (kernel?.life === this.life && kernel.count > counts.kernel)
      [counts.kernel, this.heardAt] = [kernel.count, Date.now()];
    if (receipt?.life === this.life) this.talk?.link.noteReceipt(receipt.heard);
  }

  private beginTalk(life: number): void {
    const { queues, id } = this;
    this.endTalk();
    [this.life, this.counts.kernel] = [life, 0];
    const link = new Link(queues, up(life), id);
    const listening = queues.listen(down(id, life), (envelope) => {
      if (this.talk?.link !== link || envelope.pilot !== id) return;
      this.heardAt = Date.now();
      const bytes = link.receive(envelope);
      if (bytes) for (const message of v8.deserialize(bytes) as ToPilot[]) this.listener.obey(message);
    });
    this.talk = { link, listening };
    this.listener.kernelCame();
  }

  private endTalk(): void {
    if (!this.talk) return;
    const { link, listening } = this.talk;
    this.talk = undefined;
    void Promise.allSettled([link.close(), listening.close(true)]);
    this.listener.kernelWent();
  }
}
