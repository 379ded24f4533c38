import type { FileRecord } from "../cache/entry";
import { cancelAll } from "./failures";
import { defer } from "./scheduler";
import type { Task } from "./task";

/** The tasks that one attempt of a join app has called, and the files that they used. */
export class Children {
  /** Remote outputs that they have delivered. */
  readonly delivered = new Set<string>();
  private readonly unsettled = new Set<Task>();
  private readonly files = new Map<string, FileRecord>();
  private hasUnsound = false;

  add(child: Task): void {
    this.unsettled.add(child);
  }

  settle(child: Task): void {
    if (!this.unsettled.delete(child)) return;
    if (child.state === "done") for (const { url } of child.outputs ?? []) if (url) this.delivered.add(url);
    if (!child.footprint) this.hasUnsound = true;
    for (const record of child.footprint ?? []) {
      const key = `${record.url ?? record.path}\0${record.digest}`;
      // A file that one child wrote and the next read is an output of the whole.
      if (!this.files.has(key)) this.files.set(key, record);
    }
  }

  /** Whether every child that ran has succeeded, and vouches for its files. */
  get isSound(): boolean {
    return !this.hasUnsound && [...this.unsettled].every((child) => child.state === "deferred");
  }

  records(): FileRecord[] {
    return [...this.files.values()];
  }

  cancel(why: string): void {
    defer(() => cancelAll(this.unsettled, why));
  }
}
