import { setTimeout as sleep } from "node:timers/promises";
import { type Job, Queue, Worker } from "bullmq";
import { asBuffer } from "../../codec";
import { messageOf } from "../../support/text";
import type { QueueAccess } from "./messages";
import { isOutOfMemory, QuietRedis, whenThereIsRoom } from "./redis";
import { isSigned, sign } from "./signatures";

/** The data of a BullMQ job. */
export interface Envelope {
  pilot: string;
  number: number;
  /** The number of the last message that the sender has had. */
  heard: number;
  body: string;
  signature: string;
}

/** The way to the kernel or to a pilot, in one life of a cluster. */
interface Route {
  queue: string;
  /** It is signed, so that no message can be played back in another. */
  direction: string;
}

/** The first life has the plain names, under which a pilot of any version can say hello. */
const inLife = (name: string, life: number): string => (life === 1 ? name : `${name}-${life}`);

export function up(life: number): Route {
  return { queue: inLife("results", life), direction: inLife("up", life) };
}

export function down(pilot: string, life: number): Route {
  return { queue: inLife(`tasks-${pilot}`, life), direction: inLife("down", life) };
}

const labelOf = ({ direction }: Route, { pilot, number, heard }: Omit<Envelope, "signature">): string =>
  `${direction} ${pilot} ${number} ${heard}`;

function isGenuine(key: string, route: Route, envelope: Envelope | null): boolean {
  if (typeof envelope?.body !== "string" || typeof envelope.signature !== "string") return false;
  if (typeof envelope.number !== "number" || typeof envelope.heard !== "number") return false;
  return isSigned(key, labelOf(route, envelope), envelope.body, Buffer.from(envelope.signature, "hex"));
}

/** One process's connection to the queues. */
export class Queues {
  readonly redis: QuietRedis;

  constructor(readonly access: QueueAccess) {
    this.redis = QuietRedis.open(access.url);
  }

  /** Nothing here holds a job for longer than it takes to read it, so locks and stalls do not matter. */
  listen(route: Route, take: (envelope: Envelope) => void, forged?: () => void): Worker {
    const { key, prefix } = this.access;
    const options = {
      connection: this.redis,
      prefix,
      skipStalledCheck: true,
      skipLockRenewal: true,
      drainDelay: 10,
      runRetryDelay: 200,
    };
    const read = async ({ data }: Job): Promise<void> =>
      isGenuine(key, route, data) ? take(data) : forged?.();
    return new Worker(route.queue, read, options).on("error", () => {});
  }
}

const FIRST_RESEND_MS = 3000;
/** A longer message goes in parts, each but the last marked at its end. */
const LONGEST_PART = 750e3;
/** How many parts of a long message Redis holds at a time. */
const WINDOW = 4;
const WINDOW_POLL_MS = 5;
const MORE = "~";

/**
 * One end of the conversation between the kernel and a pilot. Messages are numbered and kept until
 * the other end has had them, so that a Redis that loses its data loses no task and no result.
 */
export class Link {
  /** The number of the last message that it has had. */
  heard = 0;
  /** Why Redis has long refused a message. */
  refusal?: string;
  private isClosed = false;
  private readonly queue: Queue<Envelope>;
  /** The jobs of the latest parts. */
  private readonly window: string[] = [];
  private readonly unheard: { number: number; body: string }[] = [];
  private readonly parts: Buffer[] = [];
  private sent = 0;
  private progressAt = Date.now();
  private resendAfter = FIRST_RESEND_MS;
  private adding: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly queues: Queues,
    private readonly route: Route,
    private readonly pilot: string,
  ) {
    this.queue = new Queue<Envelope>(route.queue, {
      connection: queues.redis,
      prefix: queues.access.prefix,
      defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
      streams: { events: { maxLen: 10 } },
    }).on("error", () => {});
  }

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
    this.noteReceipt(heard);
    if (number !== this.heard + 1) return undefined;
    this.heard = number;
    const isLast = !body.endsWith(MORE);
    this.parts.push(Buffer.from(isLast ? body : body.slice(0, -1), "base64"));
    return isLast ? Buffer.concat(this.parts.splice(0)) : undefined;
  }

  noteReceipt(heard: number): void {
    const count = this.unheard.findLastIndex((message) => message.number <= heard) + 1;
    if (this.unheard.splice(0, count).length > 0)
      [this.progressAt, this.resendAfter] = [Date.now(), FIRST_RESEND_MS];
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.queue.close();
  }

  /** Sends again what the other end seems not to have had. To be called every second. */
  chase(): void {
    if (this.queues.redis.status !== "ready") return;
    // Large messages take a while, and must not be chased by copies of themselves.
    const patience = this.resendAfter + this.unheard.reduce((ms, { body }) => ms + body.length / 5000, 0);
    if (this.unheard.length === 0 || Date.now() - this.progressAt < patience) return;
    [this.progressAt, this.resendAfter] = [Date.now(), this.resendAfter * 2];
    for (const message of this.unheard) void this.post(message);
  }

  private post({ number, body }: { number: number; body: string }): Promise<unknown> {
    return (this.adding = this.adding
      .then(() => this.add(number, body))
      .catch((error) => isOutOfMemory(error) && (this.refusal = messageOf(error))));
  }

  private async add(number: number, body: string): Promise<void> {
    const { access, redis } = this.queues;
    const envelope = { pilot: this.pilot, number, heard: this.heard, body };
    const signature = sign(access.key, labelOf(this.route, envelope), body).toString("hex");
    // BullMQ must write to take a job, so a Redis that we had filled could never be emptied.
    const oldest = this.window.length === WINDOW && this.window.shift();
    while (oldest && !this.isClosed && (await redis.exists(this.queue.toKey(oldest))))
      await sleep(WINDOW_POLL_MS);
    if (this.isClosed) return;
    const job = await whenThereIsRoom(
      () => this.queue.add("message", { ...envelope, signature }),
      access.patience,
    );
    if (body.endsWith(MORE)) this.window.push(job.id!);
  }
}
