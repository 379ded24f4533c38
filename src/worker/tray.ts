import { type Outcome, textOutcome } from "./protocol";

export const TRAY_SIZE = 512;
const TEXT_BYTES = 256 * 1024;

/** What has become of one job of a batch. `awaited`: it is taken, and the kernel knows that it is running. */
export const JOB = { offered: 0, taken: 1, inTray: 2, mailed: 3, revoked: 4, awaited: 5 } as const;

/**
 * Memory that the kernel shares with a worker thread for one batch. It is what makes batching
 * invisible: the kernel can take back any job that has not begun, can see which one is running,
 * and has each result as soon as it exists, even if the thread then hangs or dies.
 */
export class Tray {
  private readonly states: Int32Array;
  private readonly spans: Int32Array;
  private readonly times: Float64Array;
  private readonly text: Buffer;
  private used = 0;

  constructor(readonly memory = new SharedArrayBuffer(TRAY_SIZE * 28 + TEXT_BYTES)) {
    this.times = new Float64Array(memory, 0, TRAY_SIZE * 2);
    this.spans = new Int32Array(memory, TRAY_SIZE * 16, TRAY_SIZE * 2);
    this.states = new Int32Array(memory, TRAY_SIZE * 24, TRAY_SIZE);
    this.text = Buffer.from(memory, TRAY_SIZE * 28);
  }

  /** For the kernel, before it sends a batch. */
  offer(count: number): void {
    this.states.fill(JOB.offered, 0, count);
  }

  /** For the worker, when it gets one. */
  begin(): void {
    this.used = 0;
  }

  stateOf(position: number): number {
    return Atomics.load(this.states, position);
  }

  /** Whichever of the worker (`taken`) and the kernel (`revoked`) asks first has the job. */
  claim(position: number, state: number): boolean {
    return Atomics.compareExchange(this.states, position, JOB.offered, state) === JOB.offered;
  }

  /** For the kernel: asks to be told when a job that is running ends. Returns false if it has. */
  awaitEnd(position: number): boolean {
    return Atomics.compareExchange(this.states, position, JOB.taken, JOB.awaited) === JOB.taken;
  }

  hasRoomFor(text: string): boolean {
    return this.used + 3 * text.length <= TEXT_BYTES;
  }

  /** Returns whether the kernel has asked to be told. */
  put(position: number, text: string, startedAt: number, ms: number): boolean {
    this.spans[2 * position] = this.used;
    this.spans[2 * position + 1] = this.used += this.write(text);
    this.times[2 * position] = startedAt;
    this.times[2 * position + 1] = ms;
    return Atomics.exchange(this.states, position, JOB.inTray) === JOB.awaited;
  }

  /** Most results are short and ASCII, and a loop then costs less than the call into Node. */
  private write(text: string): number {
    let at = 0;
    for (let code; at < text.length && at < 32 && (code = text.charCodeAt(at)) < 128; at++)
      this.text[this.used + at] = code;
    return at === text.length ? at : this.text.write(text, this.used);
  }

  markMailed(position: number): void {
    Atomics.store(this.states, position, JOB.mailed);
  }

  take(position: number): Outcome {
    const text = this.text.toString("utf8", this.spans[2 * position], this.spans[2 * position + 1]);
    return textOutcome(0, text, this.times[2 * position], this.times[2 * position + 1]);
  }
}
