// Heartbeats are a few keys that are written over, so that the kernel needs one round trip a second for any number of pilots.
import type { ChainableCommander, Redis } from "ioredis";
import type { QueueAccess, Vitals } from "./messages";
import { isSigned, sign, SIGNATURE_BYTES } from "./signatures";

/** Each kernel that a cluster has had is one of its lives, counted from 1. */
export interface KernelHeartbeat {
  life: number;
  count: number;
}

export interface KeeperHeartbeat {
  count: number;
  /** The last life whose kernel has gone. */
  endedLife: number;
}

/** The last message of a life that one end has had from the other. */
export interface Receipt {
  life: number;
  heard: number;
}

export interface PilotHeartbeat extends Vitals, Receipt {
  count: number;
  /** Why Redis does not take its messages. */
  refusal?: string;
}

async function repliesOf(commands: ChainableCommander): Promise<unknown[]> {
  return (await commands.exec())!.map(([error, reply]) => {
    if (error) throw error;
    return reply;
  });
}

/** Writes and reads one cluster's heartbeats. What is not signed is not seen. */
export class Heartbeats {
  constructor(
    private readonly redis: Redis,
    private readonly access: QueueAccess,
  ) {}

  async ofKernel(
    heartbeat: KernelHeartbeat,
    receipts: [pilot: string, Receipt][],
  ): Promise<Map<string, PilotHeartbeat>> {
    const commands = this.redis.pipeline().set(this.keyOf("kernel"), this.seal("kernel", heartbeat));
    const fields = receipts.flatMap(([pilot, receipt]) => [pilot, this.seal(`receipt ${pilot}`, receipt)]);
    return this.withPilots(fields.length > 0 ? commands.hset(this.keyOf("receipts"), fields) : commands);
  }

  ofKeeper(heartbeat: KeeperHeartbeat): Promise<Map<string, PilotHeartbeat>> {
    return this.withPilots(this.redis.pipeline().set(this.keyOf("keeper"), this.seal("keeper", heartbeat)));
  }

  async ofPilot(
    id: string,
    heartbeat: PilotHeartbeat,
  ): Promise<{ kernel?: KernelHeartbeat; keeper?: KeeperHeartbeat; receipt?: Receipt }> {
    const [kernel, keeper, receipt] = await repliesOf(
      this.redis
        .pipeline()
        .get(this.keyOf("kernel"))
        .get(this.keyOf("keeper"))
        .hget(this.keyOf("receipts"), id)
        .hset(this.keyOf("pilots"), id, this.seal(`pilot ${id}`, heartbeat)),
    );
    return {
      kernel: this.unseal("kernel", kernel),
      keeper: this.unseal("keeper", keeper),
      receipt: this.unseal(`receipt ${id}`, receipt),
    };
  }

  async remove(pilot: string): Promise<void> {
    await this.redis.pipeline().hdel(this.keyOf("pilots"), pilot).hdel(this.keyOf("receipts"), pilot).exec();
  }

  private async withPilots(commands: ChainableCommander): Promise<Map<string, PilotHeartbeat>> {
    const texts = (await repliesOf(commands.hgetall(this.keyOf("pilots")))).at(-1) as Record<string, string>;
    const heartbeats = new Map<string, PilotHeartbeat>();
    for (const [id, text] of Object.entries(texts)) {
      const heartbeat = this.unseal<PilotHeartbeat>(`pilot ${id}`, text);
      if (heartbeat) heartbeats.set(id, heartbeat);
    }
    return heartbeats;
  }

  private keyOf(name: string): string {
    return `${this.access.prefix}:${name}`;
  }

  private seal(label: string, value: object): string {
    const json = JSON.stringify(value);
    return sign(this.access.key, `pulse ${label}`, json).toString("hex") + json;
  }

  private unseal<T>(label: string, text: unknown): T | undefined {
    if (typeof text !== "string") return undefined;
    const signature = Buffer.from(text.slice(0, 2 * SIGNATURE_BYTES), "hex");
    const json = text.slice(2 * SIGNATURE_BYTES);
    return isSigned(this.access.key, `pulse ${label}`, json, signature) ? JSON.parse(json) : undefined;
  }
}
