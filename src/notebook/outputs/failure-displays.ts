import { currentEngine } from "../../api";
import type { Failure, FailureGroup, Task } from "../../engine";
import type { Bundle } from "../../monitoring";
import { plainTracebackHtml } from "../../views";
import { plural } from "../../views/format";
import { ERROR_MIME, type Traceback, tracebackText } from "../../views/model";
import type { Display } from "./output";

const MOST_SHOWN = 10;
const RETRY_MS = 100;

interface Shown {
  display: Display;
  failure: Failure;
  awaited?: Task;
  precedesError?: boolean;
  /** The counts that it was last sent with. */
  counts?: string;
}

export const tracebackBundle = (traceback: Traceback): Bundle => ({
  [ERROR_MIME]: traceback,
  "text/html": plainTracebackHtml(traceback),
  "text/plain": tracebackText(traceback),
});

/** The tracebacks under one cell: one for each kind of failure, whose counts are kept up to date. */
export class FailureDisplays {
  private readonly shown = new Map<FailureGroup, Shown>();
  private readonly leftOut = new Set<FailureGroup>();
  private overflow?: { display: Display; size: number };
  private retryTimer?: NodeJS.Timeout;

  constructor(private readonly newDisplay: () => Display) {}

  get isEmpty(): boolean {
    return this.shown.size === 0;
  }

  /** Shows failures that are not shown yet, and returns the traceback of the first. */
  show(failures: Failure[], awaited?: Task, endsCell = false): Traceback {
    const shownBefore = this.shown.size;
    const groups = failures.map((failure) => currentEngine().runs.of(failure.task).groupOf(failure));
    failures.forEach((failure, position) => {
      const group = groups[position];
      if (this.shown.has(group)) return;
      if (this.shown.size >= MOST_SHOWN) return void this.leftOut.add(group);
      group.retrying.subscribe(() => this.refreshSoon());
      // The path that is known leads from the first root.
      this.shown.set(group, {
        display: this.newDisplay(),
        failure,
        awaited: position === 0 ? awaited : undefined,
      });
    });
    if (endsCell && this.shown.size > shownBefore && this.leftOut.size === 0)
      [...this.shown.values()].at(-1)!.precedesError = true;
    this.refresh();
    return groups[0].traceback(failures[0], awaited);
  }

  refresh(): void {
    for (const [group, shown] of this.shown) {
      const tally = group.tally();
      if (tally.retried?.underWay) this.refreshSoon();
      const counts = JSON.stringify([tally, shown.failure.skipped.count]);
      if (counts === shown.counts) continue;
      shown.counts = counts;
      const traceback = {
        ...group.traceback(shown.failure, shown.awaited),
        precedesError: shown.precedesError,
      };
      shown.display.show(tracebackBundle(traceback));
    }
    if (this.leftOut.size === (this.overflow?.size ?? 0)) return;
    this.overflow = { display: this.overflow?.display ?? this.newDisplay(), size: this.leftOut.size };
    const kinds = plural(this.leftOut.size, "more kind");
    this.overflow.display.show({
      "text/plain": `… and ${kinds} of failure. tasks({ state: "failed" }) lists them all.`,
    });
  }

  /** The tasks may be another cell's, whose changes this one does not hear of. */
  private refreshSoon(): void {
    this.retryTimer ??= setTimeout(() => ((this.retryTimer = undefined), this.refresh()), RETRY_MS).unref();
  }
}
