import { sizeOf } from "../codec/graph";
import { bytesOfArgs } from "../codec/plain";
import { isSettled } from "../model/task-info";
import { IdTable } from "../support/id-table";
import { Queue } from "../support/queue";
import type { Task } from "../tasks/task";

/** Each counts as at least this much, which bounds their number too. */
const TASK_BYTES = 4000;

/** Keeps the latest tasks, whose futures may have been dropped, up to a size. */
class Recent {
  tasks = new Queue<Task>();
  private weights = new Queue<number>();
  private bytes = 0;

  constructor(private readonly mostBytes: number) {}

  add(task: Task): void {
    const result = task.outcome?.result;
    const { snapshot } = task.call;
    // One that is too large alone does not push out quite all of the others.
    const weight = Math.min(
      TASK_BYTES +
        (result ? sizeOf(result) : 0) +
        (snapshot?.graph?.bytes ??
          task.call.capturedBytes ??
          (snapshot?.plainArgs ? bytesOfArgs(snapshot.plainArgs) : 0)),
      this.mostBytes * 0.9,
    );
    this.tasks.push(task);
    this.weights.push(weight);
    for (this.bytes += weight; this.bytes > this.mostBytes; this.tasks.shift())
      this.bytes -= this.weights.shift()!;
  }
}

/** The tasks that are under way, and the latest of the others. */
export class Registry {
  /** They have been demanded and have not settled. */
  readonly underWay = new IdTable<Task>();
  private readonly lazy = new Recent(64e6);
  private readonly fine = new Recent(64e6);
  private readonly unfinished = new Recent(512e6);

  note(task: Task): void {
    const { id, state } = task;
    if (state !== "deferred" && !isSettled(state)) return this.underWay.set(id, task);
    this.underWay.delete(id);
    if (state === "failed" || state === "skipped") this.unfinished.add(task);
    else if (!task.isHidden) (state === "deferred" ? this.lazy : this.fine).add(task);
  }

  find(id: number): Task | undefined {
    let found = this.underWay.get(id);
    for (const { tasks } of [this.fine, this.unfinished, this.lazy])
      found ??= tasks.findLast((task) => task.id === id);
    return found;
  }

  ended(): Task[] {
    return [...this.unfinished.tasks.toArray(), ...this.fine.tasks.toArray()];
  }

  /** Oldest first. */
  known(): Task[] {
    return [
      ...this.underWay.values(),
      ...this.lazy.tasks.toArray().filter(({ state }) => state === "deferred"),
      ...this.ended(),
    ].sort((a, b) => a.id - b.id);
  }
}
