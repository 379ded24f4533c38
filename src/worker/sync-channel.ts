import { availableParallelism } from "node:os";

/** A task that takes less than this is over sooner than a thread's event loop falls asleep and wakes. */
export const PROMPT_MS = 0.1;
const [SPIN_MS, LONGEST_WAIT_MS] = [0.15, 0.5];
/** How long a thread may go from one wait to the next before its event loop must have a turn. */
const LONGEST_STRETCH_MS = 1;
const MOST_SKIPPED_SPINS = 127;
const TEXT_BYTES = 4096;

const [STATE, POSTED, LENGTH] = [0, 1, 2];
/** While the channel is open, its state is the count of messages that the receiver has had through the port. */
const [CLOSED, FULL] = [-1, -2];
const next = (count: number): number => (count + 1) & 0x3fffffff;

/** With one core, waiting only holds up the other thread. */
const hasCoreToSpare = availableParallelism() > 1;

function closedMemory(): SharedArrayBuffer {
  const memory = new SharedArrayBuffer(16 + TEXT_BYTES);
  new Int32Array(memory)[STATE] = CLOSED;
  return memory;
}

/**
 * A short cut beside a port, from one thread to another. A receiver that expects a message at any
 * moment waits at the channel, and a small one is then handed over in shared memory, as JSON. It never
 * overtakes one that was posted.
 */
export class SyncChannel<Message> {
  private readonly words: Int32Array;
  private readonly text: Buffer;
  private count = 0;
  private skips = 0;
  private penalty = 0;
  private stretchEnd = 0;
  private isExpecting = false;

  constructor(readonly memory = closedMemory()) {
    this.words = new Int32Array(memory, 0, 3);
    this.text = Buffer.from(memory, 16);
  }

  /** For the sender. Returns false if the message must be posted. */
  hand(message: Message): boolean {
    const { words, count } = this;
    if (Atomics.load(words, STATE) !== count) return false;
    const json = JSON.stringify(message);
    if (3 * json.length > TEXT_BYTES) return false;
    words[LENGTH] = this.text.write(json);
    if (Atomics.compareExchange(words, STATE, count, FULL) !== count) return false;
    Atomics.notify(words, STATE);
    return true;
  }

  /** For the sender, after each message through the port. */
  posted(): void {
    const { words } = this;
    Atomics.store(words, POSTED, (this.count = next(this.count)));
    const state = Atomics.load(words, STATE);
    if (state >= 0 && Atomics.compareExchange(words, STATE, state, CLOSED) === state)
      Atomics.notify(words, STATE);
  }

  /** For the receiver, on each message through the port. */
  received(): void {
    this.count = next(this.count);
  }

  /** For the receiver. Blocks for up to half a millisecond, and passes on a message if one is handed over. */
  expect(take: (message: Message) => void): void {
    if (!hasCoreToSpare || this.isExpecting) return;
    this.isExpecting = true;
    if (performance.now() < this.stretchEnd) return void Promise.resolve().then(() => this.wait(take));
    setImmediate(() => {
      this.stretchEnd = performance.now() + LONGEST_STRETCH_MS;
      this.wait(take);
    });
  }

  private wait(take: (message: Message) => void): void {
    const { words, count } = this;
    this.isExpecting = false;
    Atomics.store(words, STATE, count);
    if (Atomics.load(words, POSTED) === count && !this.spin())
      Atomics.wait(words, STATE, count, LONGEST_WAIT_MS);
    if (Atomics.exchange(words, STATE, CLOSED) === FULL)
      take(JSON.parse(this.text.toString("utf8", 0, words[LENGTH])) as Message);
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
