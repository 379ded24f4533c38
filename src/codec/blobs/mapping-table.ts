import { unmap } from "../../support/system/libc";

/** Far below the number of mappings that Linux allows a process. Past it, bytes are copied. */
const PLACES = 2048;
const [IDLE, BUSY, CLOSED] = [0, 1, 2];

/**
 * The files that one thread has mapped, in memory that its parent sees too. A thread that is ended
 * inside native code aborts the process, and one that is ended anywhere leaves its mappings behind.
 */
export class MappingTable {
  private readonly state: Int32Array;
  /** An address and a length for each place. */
  private readonly rows: BigUint64Array;
  private readonly free = Array.from({ length: PLACES }, (_, place) => place);

  constructor(readonly memory = new SharedArrayBuffer(8 + 16 * PLACES)) {
    this.state = new Int32Array(memory, 0, 1);
    this.rows = new BigUint64Array(memory, 8);
  }

  get isFull(): boolean {
    return this.free.length === 0;
  }

  /** For the thread. Does nothing if it is about to be ended. */
  inNativeCode<T>(work: () => T): T | undefined {
    if (Atomics.compareExchange(this.state, 0, IDLE, BUSY) !== IDLE) return undefined;
    try {
      return work();
    } finally {
      Atomics.store(this.state, 0, IDLE);
      Atomics.notify(this.state, 0);
    }
  }

  add(address: bigint, length: number): number {
    const place = this.free.pop()!;
    this.rows.set([address, BigInt(length)], 2 * place);
    return place;
  }

  release(place: number): void {
    const [address, length] = this.rows.subarray(2 * place, 2 * place + 2);
    this.rows[2 * place] = 0n;
    this.free.push(place);
    unmap(address, Number(length));
  }

  /** For the parent, before it ends the thread. Waits for up to `ms` until that is safe. */
  close(ms: number): void {
    const until = performance.now() + ms;
    while (Atomics.compareExchange(this.state, 0, IDLE, CLOSED) === BUSY && performance.now() < until)
      Atomics.wait(this.state, 0, BUSY, 10);
  }

  /** For the parent, once the thread is gone. */
  releaseAll(): void {
    for (let place = 0; place < PLACES; place++) if (this.rows[2 * place] !== 0n) this.release(place);
  }
}
