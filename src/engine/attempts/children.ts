import type { FileRecord } from "../../cache";
import { type Caller, depthOf, successOf, type Task, type Work } from "../tasks/task";

/** The tasks that one attempt of a join app has called, and the files that they used. */
export class Children implements Caller {
  /** Remote outputs that they have delivered. */
  readonly delivered = new Set<string>();
  /** Local ones that they have written, if they are tracked. */
  readonly outputs = new Set<string>();
  readonly unsettled = new Set<Task>();
  readonly depth: number;
  private readonly files = new Map<string, FileRecord>();
  private hasUnsound = false;

  constructor(
    readonly work: Work,
    readonly isTracking: boolean,
  ) {
    this.depth = depthOf(work.leader);
  }

  adopt(child: Task): void {
    this.unsettled.add(child);
  }

  childSettled(child: Task): void {
    if (!this.unsettled.delete(child)) return;
    if (child.state === "done")
      for (const { url } of child.call.outputs ?? []) if (url) this.delivered.add(url);
    const filesUsed = successOf(child)?.filesUsed;
    // A task that asks to run every time must not be skipped along with its caller.
    const isAlwaysRun =
      child.spec.options.refresh ?? (child.call.options.refresh && !this.work.leader.call.options.refresh);
    if (!filesUsed || isAlwaysRun) this.hasUnsound = true;
    for (const record of filesUsed ?? []) {
      if (record.role === "output") this.outputs.add(record.path);
      const key = `${record.url ?? record.path}\0${record.digest}\0${record.look ?? ""}`;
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
}
