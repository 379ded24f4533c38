import Denque from "denque";
import { LRUCache } from "lru-cache";
import type { CallIdentity } from "../entry";

/** A call counts as one, and so does each of its files. */
const MOST_KEPT = 20_000;

const sizeOf = ({ files }: CallIdentity): number => 1 + files.length;
const nameOf = ({ app, args }: CallIdentity): string => `${app}\0${args}`;

/** The latest cached calls, to explain misses by. They are indexed only at a miss, which spares a run of hits the work. */
export class RecentCalls {
  private readonly indexed = new LRUCache<string, CallIdentity>({
    maxSize: MOST_KEPT,
    sizeCalculation: sizeOf,
  });
  private unindexed = new Denque<CallIdentity>();
  private unindexedSize = 0;

  note({ app, closure, args, files }: CallIdentity): void {
    const call = { app, closure, args, files };
    this.unindexed.push(call);
    this.unindexedSize += sizeOf(call);
    while (this.unindexedSize > MOST_KEPT) {
      this.unindexedSize -= sizeOf(this.unindexed.shift()!);
      // The call that is dropped may have replaced any of these.
      if (this.indexed.size > 0) this.indexed.clear();
    }
  }

  /** The last call of the same app with the same arguments. */
  last(call: CallIdentity): CallIdentity | undefined {
    for (let next; (next = this.unindexed.shift());) this.indexed.set(nameOf(next), next);
    this.unindexedSize = 0;
    return this.indexed.get(nameOf(call));
  }

  clear(): void {
    this.indexed.clear();
    this.unindexed = new Denque();
    this.unindexedSize = 0;
  }
}
