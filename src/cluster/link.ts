import { createHmac, timingSafeEqual } from "node:crypto";
import { Queue, Worker } from "bullmq";
import { Redis, type RedisOptions } from "ioredis";
import { asBuffer } from "../codec/text";
import type { QueueAccess } from "./messages";

/** The data of a BullMQ job. One with no body is a heartbeat. */
export interface Envelope {
  pilot: string;
  number: number;
  /** The number of the last message that the sender has had. */
  heard: number;
  body: string;
  signature: string;
}

type Direction = "up" | "down";

export const UP_QUEUE = "results";
export const downQueue = (pilot: string): string => `tasks-${pilot}`;

function signatureOf(
  key: string,
  direction: Direction,
  { pilot, number, heard, body }: Omit<Envelope, "signature">,
): Buffer {
  return createHmac("sha256", key).update(`${direction} ${pilot} ${number} ${heard} `).update(body).digest();
}

export function isGenuine(key: string, direction: Direction, data: unknown): data is Envelope {
  const envelope = data as Envelope | null;
  if (typeof envelope?.body !== "string" || typeof envelope.signature !== "string") return false;
  if (typeof envelope.number !== "number" || typeof envelope.heard !== "number") return false;
  const [given, expected] = [Buffer.from(envelope.signature, "hex"), signatureOf(key, direction, envelope)];
  return given.length === expected.length && timingSafeEqual(given, expected);
}

/** BullMQ stops listening to its copy of a connection when it closes, and ioredis then prints each error. */
class QuietRedis extends Redis {
  override duplicate(override?: Partial<RedisOptions>): Redis {
    return super.duplicate(override).on("error", () => {});
  }
}

/** One process's connection to the queues. */
export class Queues {
  readonly redis: Redis;
  lastError?: Error;

  constructor(readonly access: QueueAccess) {
    this.redis = new QuietRedis(access.url, {
      maxRetriesPerRequest: null,
      retryStrategy: (tries) => Math.min(50 * tries, 1000),
    });
    this.redis.on("error", (error) => (this.lastError = error));
  }

  open(name: string): Queue<Envelope> {
    const defaultJobOptions = { removeOnComplete: true, removeOnFail: true };
    const options = {
      connection: this.redis,
      prefix: this.access.prefix,
      defaultJobOptions,
      streams: { events: { maxLen: 10 } },
    };
    return new Queue<Envelope>(name, options).on("error", () => {});
  }

  /** Nothing here holds a job for longer than it takes to read it, so locks and stalls do not matter. */
  listen(name: string, take: (data: unknown) => void): Worker {
    const options = {
      connection: this.redis,
      prefix: this.access.prefix,
      skipStalledCheck: true,
      skipLockRenewal: true,
      drainDelay: 1,
      runRetryDelay: 200,
    };
    return new Worker(name, async (job) => take(job.data), options).on("error", () => {});
  }
}

const FIRST_RESEND_MS = 3000;
/** A longer message goes in parts, each but the last marked at its end. Any part counts as a heartbeat. */
const LONGEST_PART = 3e6;
const MORE = "~";

/**
 * One end of the conversation between the kernel and a pilot. Messages are numbered and kept until
 * the other end has had them, so that a Redis that loses its data loses no task and no result.
 */
export class Link {
  heardAt = Date.now();
  private readonly unheard: { number: number; body: string }[] = [];
  private readonly parts: Buffer[] = [];
  private sent = 0;
  private heard = 0;
  private progressAt = Date.now();
  private resendAfter = FIRST_RESEND_MS;
  private adding: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly queues: Queues,
    readonly queue: Queue<Envelope>,
    private readonly pilot: string,
    private readonly direction: Direction,
  ) {}

  /** Resolves when Redis has it. */
  send(bytes: Uint8Array): Promise<unknown> {
    if (this.unheard.length === 0) this.progressAt = Date.now();
    for (let at = 0; at < bytes.length; at += LONGEST_PART) {
      const body = asBuffer(bytes.subarray(at, at + LONGEST_PART)).toString("base64");
      const message = { number: ++this.sent, body: at + LONGEST_PART < bytes.length ? body + MORE : body };
      this.unheard.push(message);
      void this.post(message);
    }
    return this.adding;
  }

  /** The message in a genuine envelope, if it is the next one. One that comes twice, or out of turn, is dropped. */
  receive({ number, heard, body }: Envelope): Buffer | undefined {
    this.heardAt = Date.now();
    const count = this.unheard.findLastIndex((message) => message.number <= heard) + 1;
    if (this.unheard.splice(0, count).length > 0)
      [this.progressAt, this.resendAfter] = [Date.now(), FIRST_RESEND_MS];
    if (number !== this.heard + 1) return undefined;
    this.heard = number;
    const isLast = !body.endsWith(MORE);
    this.parts.push(Buffer.from(isLast ? body : body.slice(0, -1), "base64"));
    return isLast ? Buffer.concat(this.parts.splice(0)) : undefined;
  }

  /** To be called every second. */
  beat(): void {
    if (this.queues.redis.status !== "ready") return;
    void this.post({ number: 0, body: "" });
    // Large messages take a while, and must not be chased by copies of themselves.
    const patience = this.resendAfter + this.unheard.reduce((ms, { body }) => ms + body.length / 5000, 0);
    if (this.unheard.length === 0 || Date.now() - this.progressAt < patience) return;
    [this.progressAt, this.resendAfter] = [Date.now(), this.resendAfter * 2];
    for (const message of this.unheard) void this.post(message);
  }

  private post({ number, body }: { number: number; body: string }): Promise<unknown> {
    const envelope = { pilot: this.pilot, number, heard: this.heard, body };
    const signature = signatureOf(this.queues.access.key, this.direction, envelope).toString("hex");
    return (this.adding = this.adding
      .then(() => this.queue.add("message", { ...envelope, signature }))
      .catch(() => {}));
  }
}
