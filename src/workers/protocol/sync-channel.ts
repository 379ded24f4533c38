import { availableParallelism } from "node:os";
import type { Later } from "../../support/later";
import { waitOn, wake } from "../../support/system/libc";
import type { Batch, WorkerMessage } from "./protocol";

/** A task that takes less than this is over sooner than a thread's event loop falls asleep and wakes. */
export const PROMPT_MS = 0.1;
const [SPIN_MS, LONGEST_WAIT_MS] = [0.15, 0.5];
/** How long a thread may go from one wait to the next before its event loop must have a turn. */
const LONGEST_STRETCH_MS = 1;
const MOST_SKIPPED_SPINS = 127;
const TEXT_BYTES = 4096;

const [STATE, POSTED, LENGTH, ASLEEP] = [0, 1, 2, 3];
/** While the channel is open, its state is the count of messages that the receiver has had through the port. */
const [CLOSED, FULL, FIRST_COUNT] = [0, -1, 1];
const next = (count: number): number => (count % 0x3fffffff) + 1;

/** With one core, waiting only holds up the other thread. */
const hasCoreToSpare = availableParallelism() > 1;

export const CHANNEL_BYTES = 16 + TEXT_BYTES;

/**
 * A short cut beside a port, between the kernel and a worker. A receiver that expects a message at any
 * moment waits at the channel, and a small one is then handed over in shared memory, as JSON. It never
 * overtakes one that was posted.
 */
export class SyncChannel<Message> {
  private readonly words: Int32Array;
  private readonly text: Buffer;
  private count = FIRST_COUNT;
  private skips = 0;
  private penalty = 0;
  private stretchEnd = 0;
  private isExpecting = false;
  private take?: (message: Message) => void;

  constructor(
    private readonly memory: ArrayBufferLike,
    offset: number,
  ) {
    this.words = new Int32Array(memory, offset, 4);
    this.text = Buffer.from(memory, offset + 16, TEXT_BYTES);
  }

  /** For the sender. Returns false if the message must be posted. */
  hand(message: Message): boolean {
    const { words, count } = this;
    if (Atomics.load(words, STATE) !== count) return false;
    const json = JSON.stringify(message);
    if (3 * json.length > TEXT_BYTES) return false;
    words[LENGTH] = this.text.write(json);
    if (Atomics.compareExchange(words, STATE, count, FULL) !== count) return false;
    this.wake();
    return true;
  }

  /** For the sender, after each message through the port. */
  posted(): void {
    const { words } = this;
    Atomics.store(words, POSTED, (this.count = next(this.count)));
    const state = Atomics.load(words, STATE);
    if (state > CLOSED && Atomics.compareExchange(words, STATE, state, CLOSED) === state) this.wake();
  }

  /** For the receiver, before it takes each message from the port. */
  received(): void {
    this.close();
    this.count = next(this.count);
  }

  /** For the receiver. Opens the channel, then blocks for up to half a millisecond, and passes on a message if one is handed over. */
  expect(take: (message: Message) => void): void {
    if (!hasCoreToSpare || this.isExpecting) return;
    [this.isExpecting, this.take] = [true, take];
    Atomics.store(this.words, STATE, this.count);
    if (performance.now() < this.stretchEnd) return void Promise.resolve().then(() => this.wait());
    setImmediate(() => {
      this.stretchEnd = performance.now() + LONGEST_STRETCH_MS;
      this.wait();
    });
  }

  private wait(): void {
    const { words, count } = this;
    this.isExpecting = false;
    const isOpen =
      Atomics.load(words, STATE) === count && (Atomics.load(words, POSTED) || FIRST_COUNT) === count;
    if (isOpen && !this.spin()) this.sleep();
    this.close();
  }

  private close(): void {
    if (Atomics.exchange(this.words, STATE, CLOSED) === FULL)
      this.take!(JSON.parse(this.text.toString("utf8", 0, this.words[LENGTH])) as Message);
  }

  private sleep(): void {
    Atomics.store(this.words, ASLEEP, 1);
    if (this.memory instanceof SharedArrayBuffer)
      Atomics.wait(this.words, STATE, this.count, LONGEST_WAIT_MS);
    else waitOn(this.words, this.count, LONGEST_WAIT_MS);
    Atomics.store(this.words, ASLEEP, 0);
  }

  private wake(): void {
    if (Atomics.load(this.words, ASLEEP) === 0) return;
    if (this.memory instanceof SharedArrayBuffer) Atomics.notify(this.words, STATE);
    else wake(this.words);
  }

  /** Not sleeping at all is quickest, unless the sender is waiting for this very core. Each miss makes it rarer. */
  private spin(): boolean {
    if (this.skips-- > 0) return false;
    const until = performance.now() + SPIN_MS;
    let hasCome;
    do hasCome = Atomics.load(this.words, STATE) !== this.count;
    while (!hasCome && performance.now() < until);
    this.skips = this.penalty = hasCome ? 0 : Math.min(2 * this.penalty + 1, MOST_SKIPPED_SPINS);
    return hasCome;
  }
}

export interface Channels {
  down: SyncChannel<Batch>;
  up: SyncChannel<WorkerMessage>;
}

/** For the kernel's end. */
export function sendDown(
  down: Channels["down"] | undefined,
  batch: Batch,
  post: (batch: Batch) => void,
): void {
  const isJson =
    typeof batch.heads[0] === "number" && batch.heads.length === 1 && batch.references.length === 0;
  if (isJson && down?.hand(batch)) return;
  post(batch);
  down?.posted();
}

/** For the worker's end. Returns what takes the batches that are posted. */
export function serveThrough(
  { down, up }: Channels,
  post: (message: WorkerMessage) => Later,
  serve: (send: typeof post) => (batch: Batch) => void,
): (batch: Batch) => void {
  const take = serve((message) => {
    let sending: Later = undefined;
    if (message.type !== "text" || !up.hand(message)) {
      sending = post(message);
      up.posted();
    }
    // After a prompt task that came alone, another like it is likely to follow.
    if ("ms" in message && message.ms < PROMPT_MS) down.expect(take);
    return sending;
  });
  return (batch) => (down.received(), take(batch));
}
