import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";

/** Exactly tslab's delay: timers of one length fire in the order in which they were set, however late. */
const WINDOW_MS = 200;

/**
 * After any cell that fails, tslab aborts every request to execute until a timer of its own fires.
 * That is meant for the cells that were queued behind it. This keeps later ones out of that time.
 */
export class AbortWindow {
  /** Settles once tslab takes cells again. */
  closed: Promise<void> = Promise.resolve();
  isOpen = false;
  private isStop = false;
  /** A cell that arrives now was sent after Stop. */
  private isHolding = false;
  private arrivals = 0;

  /** The cell that is about to fail was stopped by the user. */
  noteStop(): void {
    this.isStop = true;
  }

  /** Notes a cell that has arrived while the window is open. Returns whether it is to wait for `closed`. */
  holds(): boolean {
    this.arrivals++;
    return this.isHolding;
  }

  /** To be called with tslab's reply to a cell that has failed, just before which it has set its timer. */
  open(): void {
    this.isOpen = true;
    this.closed = sleep(WINDOW_MS).then(() => void (this.isOpen = this.isHolding = false));
    // A cell may fail while the rest of a Run All is still on its way, but nobody presses Stop that soon.
    if (this.isStop) void this.holdAfterBacklog();
    this.isStop = false;
  }

  /** What was queued behind a cell that never yielded has yet to be read, and is to be aborted. */
  private async holdAfterBacklog(): Promise<void> {
    for (let seen = -1; this.isOpen && seen !== this.arrivals;) {
      seen = this.arrivals;
      // Only between two turns are the sockets sure to be polled.
      await nextTurn();
      await nextTurn();
    }
    this.isHolding = this.isOpen;
  }
}
