import { availableParallelism } from "node:os";

/** A task that takes less than this is over sooner than a thread's event loop falls asleep and wakes. */
export const PROMPT_MS = 0.1;
const [WATCH_MS, LONGEST_WAIT_MS] = [0.15, 0.5];
const MOST_SKIPS = 127;
/** With one core, waiting in any way only holds up the other thread. */
const hasCoreToSpare = availableParallelism() > 1;

/**
 * Counts the messages that one thread has posted to another. A thread that expects one at any moment
 * waits on the count, which wakes it much sooner than its port would.
 */
export class Doorbell {
  private readonly rings: Int32Array;
  private heard = 0;
  private skips = 0;
  private penalty = 0;

  constructor(readonly memory = new SharedArrayBuffer(4)) {
    this.rings = new Int32Array(memory);
  }

  /** For the sender, after each message. */
  ring(): void {
    Atomics.add(this.rings, 0, 1);
    Atomics.notify(this.rings, 0);
  }

  /** For the receiver, on each message. */
  hear(): void {
    this.heard = (this.heard + 1) | 0;
  }

  /** Once this turn of the event loop is over, blocks until a message has been posted, or for half a millisecond. */
  expect(): void {
    const { heard } = this;
    if (hasCoreToSpare)
      setImmediate(() => this.watch(heard) || Atomics.wait(this.rings, 0, heard, LONGEST_WAIT_MS));
  }

  /** Not sleeping at all is quicker still, unless the sender is waiting for this very core. Each miss makes it rarer. */
  private watch(heard: number): boolean {
    if (this.skips-- > 0) return false;
    const until = performance.now() + WATCH_MS;
    let hasRung;
    do hasRung = Atomics.load(this.rings, 0) !== heard;
    while (!hasRung && performance.now() < until);
    this.skips = this.penalty = hasRung ? 0 : Math.min(2 * this.penalty + 1, MOST_SKIPS);
    return hasRung;
  }
}
