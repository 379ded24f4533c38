import { OUT_OF_TIME } from "./in-place";
import type { WorkerSet } from "./worker-set";
import type { WorkerSlot } from "./worker-slot";

const TICK_MS = 20;
/** A longer gap means that this thread was busy, and an answer may be waiting. */
const LONGEST_TICK_MS = 100;
/** A stopped job may keep its worker's event loop for so long. */
const BLOCKED_MS = 500;
/** A worker that has resources is worth this long a wait for a stopped job to end by itself. */
const GRACE_MS = 1000;

/** Looks in on workers that are shared, or that run a job which has been stopped. It keeps the time of concurrent jobs, and ends a worker when it must. */
export class JobWatchdog {
  private timer?: NodeJS.Timeout;
  private tickedAt = 0;
  private readonly stoppedAt = new WeakMap<WorkerSlot, number>();

  constructor(
    private readonly workers: WorkerSet,
    /** Ends a worker, and has its jobs run elsewhere. */
    private readonly evict: (slot: WorkerSlot) => void,
  ) {}

  wake(): void {
    if (this.timer) return;
    this.tickedAt = performance.now();
    this.timer = setInterval(() => this.tick(), TICK_MS);
  }

  /** For a worker that cannot be ended at once without loss. It takes no new job until the stopped ones have ended. */
  abandon(slot: WorkerSlot, id: number): void {
    slot.tell({ type: "abandon", id });
    slot.heardAt ??= performance.now();
    this.stoppedAt.set(slot, performance.now());
    this.wake();
  }

  private tick(): void {
    const now = performance.now();
    const ms = Math.min(now - this.tickedAt, LONGEST_TICK_MS);
    const lostMs = now - this.tickedAt - ms;
    this.tickedAt = now;
    const watched = [...this.workers.slots.values()].filter(
      ({ concurrent, heardAt }) => concurrent.size > 0 || heardAt !== undefined,
    );
    if (watched.length === 0) this.timer = void clearInterval(this.timer);
    for (const slot of watched) {
      const { activeId, concurrent } = slot;
      for (const job of [...concurrent.values()]) {
        // Time that a neighbour takes is not its own.
        if (!job.isStarted || (activeId !== job.id && concurrent.has(activeId!)) || (job.msLeft -= ms) > 0)
          continue;
        job.msLeft = Infinity;
        job.attempt?.failed(OUT_OF_TIME);
      }
      if (slot.heardAt !== undefined && this.workers.has(slot)) this.lookAtStopped(slot, now, lostMs);
    }
  }

  private lookAtStopped(slot: WorkerSlot, now: number, lostMs: number): void {
    const isNeighbourActive = slot.concurrent.get(slot.activeId ?? 0)?.attempt !== undefined;
    slot.heardAt = isNeighbourActive ? now : slot.heardAt! + lostMs;
    const isWanted = [...slot.concurrent.values()].some(({ attempt }) => attempt);
    const isOver = isWanted
      ? now - slot.heardAt > BLOCKED_MS
      : slot.resources.length === 0 || now - this.stoppedAt.get(slot)! > GRACE_MS;
    if (isOver) this.evict(slot);
    else if (isWanted) slot.tell({ type: "ping" });
  }
}
