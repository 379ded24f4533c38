import { LRUCache } from "lru-cache";
import type { Attempt } from "./pool";

/** What sending and recording a task costs, however little it does. */
const LEAST_MS = 0.004;

/** How long each app's tasks have lately taken, to batch those that are quick. */
export class Durations {
  private readonly byApp = new LRUCache<string, { ms: number }>({ max: 1000 });
  private last?: { name: string; entry: { ms: number } };

  /** A task that takes longer than `quickMs` gains nothing from sharing a message. */
  constructor(private readonly quickMs = 1) {}

  note(name: string, ms: number): void {
    // A rare slow task is dealt with when it happens, and must not end the batching of the rest.
    const capped = Math.min(ms, 3 * this.quickMs);
    const entry = this.entryOf(name);
    if (entry) entry.ms += (capped - entry.ms) / 5;
    else this.byApp.set(name, { ms: capped });
  }

  /** The expected time of an attempt that may go in a batch. A timeout needs to know exactly when its task starts. */
  ifQuick({ name, timeout, shell }: Pick<Attempt, "name" | "timeout" | "shell">): number | undefined {
    const ms = timeout === undefined && !shell ? this.entryOf(name)?.ms : undefined;
    return ms !== undefined && ms < this.quickMs ? Math.max(ms, LEAST_MS) : undefined;
  }

  private entryOf(name: string): { ms: number } | undefined {
    if (this.last?.name === name) return this.last.entry;
    const entry = this.byApp.get(name);
    if (entry) this.last = { name, entry };
    return entry;
  }
}
