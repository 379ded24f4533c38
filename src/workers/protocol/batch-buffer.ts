import { mapShared } from "../../support/system/libc";
import { type Outcome, textOutcome } from "./protocol";
import { CHANNEL_BYTES, type Channels, SyncChannel } from "./sync-channel";

export const MOST_IN_BATCH = 512;
const TEXT_BYTES = 256 * 1024;
const BUFFER_BYTES = MOST_IN_BATCH * 28 + TEXT_BYTES + 8;

/** A list of each short length, to read a text into with no garbage. */
const CODES = Array.from({ length: 24 }, (_, length) => new Array<number>(length).fill(0));

/** What has become of one job of a batch. `awaited`: it is taken, and the kernel knows that it is running. */
export const JOB = { offered: 0, taken: 1, inBuffer: 2, posted: 3, revoked: 4, awaited: 5 } as const;

/**
 * Memory that the kernel shares with a worker for one batch. It is what makes batching
 * invisible: the kernel can take back any job that has not begun, can see which one is running,
 * and has each result as soon as it exists, even if the worker then hangs or dies.
 */
export class BatchBuffer {
  private readonly states: Int32Array;
  private readonly spans: Int32Array;
  private readonly times: Float64Array;
  private readonly text: Buffer;
  /** In a worker whose jobs take turns: the id of the one whose code is running, or 0. */
  readonly active: Float64Array;
  private used = 0;

  constructor(memory: ArrayBufferLike, offset: number) {
    this.times = new Float64Array(memory, offset, MOST_IN_BATCH * 2);
    this.spans = new Int32Array(memory, offset + MOST_IN_BATCH * 16, MOST_IN_BATCH * 2);
    this.states = new Int32Array(memory, offset + MOST_IN_BATCH * 24, MOST_IN_BATCH);
    this.text = Buffer.from(memory, offset + MOST_IN_BATCH * 28, TEXT_BYTES);
    this.active = new Float64Array(memory, offset + BUFFER_BYTES - 8, 1);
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
    return Atomics.exchange(this.states, position, JOB.inBuffer) === JOB.awaited;
  }

  /** Most results are short and ASCII, and a loop then costs less than the call into Node. */
  private write(text: string): number {
    let at = 0;
    for (let code; at < text.length && at < 32 && (code = text.charCodeAt(at)) < 128; at++)
      this.text[this.used + at] = code;
    return at === text.length ? at : this.text.write(text, this.used);
  }

  private read(from: number, to: number): string {
    if (to - from >= CODES.length) return this.text.toString("utf8", from, to);
    const codes = CODES[to - from];
    for (let at = from; at < to; at++)
      if ((codes[at - from] = this.text[at]) > 127) return this.text.toString("utf8", from, to);
    return String.fromCharCode.apply(undefined, codes);
  }

  markPosted(position: number): void {
    Atomics.store(this.states, position, JOB.posted);
  }

  take(position: number): Outcome {
    const text = this.read(this.spans[2 * position], this.spans[2 * position + 1]);
    return textOutcome(0, text, this.times[2 * position], this.times[2 * position + 1]);
  }
}

export const SHARED_BYTES = 2 * (BUFFER_BYTES + CHANNEL_BYTES);

/** What the kernel shares with one worker. */
type SharedMemory = Channels & { buffers: BatchBuffer[] };

export const layOut = (memory: ArrayBufferLike): SharedMemory => ({
  buffers: [new BatchBuffer(memory, 0), new BatchBuffer(memory, BUFFER_BYTES)],
  down: new SyncChannel(memory, 2 * BUFFER_BYTES),
  up: new SyncChannel(memory, 2 * BUFFER_BYTES + CHANNEL_BYTES),
});

/** For a worker process, in a file that both sides map. Nothing where it cannot be mapped. */
export function mapMemory(fd: number): SharedMemory | undefined {
  const memory = mapShared(fd, SHARED_BYTES);
  return memory && layOut(memory);
}
