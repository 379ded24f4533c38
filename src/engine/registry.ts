import Denque from "denque";
import { bytesOfArgs, handlesIn, lengthOf, sizeOf } from "../codec";
import { IdTable } from "../support/id-table";
import { isSettled } from "../views/model";
import { dropCall } from "./tasks/call";
import type { Task } from "./tasks/task";

/** Each counts as at least this much, which bounds their number too. */
const TASK_BYTES = 4000;

/** A result with more than this in files goes with its future. */
const MOST_IN_FILES = 4e6;

type Held = Task | WeakRef<Task>;
const taskIn = (held: Held): Task | undefined => (held instanceof WeakRef ? held.deref() : held);

/** Keeps the latest tasks, whose futures may have been dropped, up to a size. */
class Recent {
  private readonly tasks = new Denque<Held>();
  private weights = new Denque<number>();
  private bytes = 0;

  constructor(private readonly mostBytes: number) {}

  add(task: Task): void {
    const result = task.outcome?.result;
    const { snapshot } = task.call;
    const isLarge =
      result !== undefined && result.blobs.length > 0 && lengthOf(handlesIn(result)) > MOST_IN_FILES;
    const ofCall =
      snapshot?.graph?.bytes ??
      task.call.capturedBytes ??
      (snapshot?.lightArgs ? bytesOfArgs(snapshot.lightArgs) : 0);
    // One that is too large alone does not push out quite all of the others.
    const weight = Math.min(
      TASK_BYTES + (isLarge ? 0 : ofCall + (result ? sizeOf(result) : 0)),
      this.mostBytes * 0.9,
    );
    this.tasks.push(isLarge ? new WeakRef(task) : task);
    this.weights.push(weight);
    for (this.bytes += weight; this.bytes > this.mostBytes; this.bytes -= this.weights.shift()!) {
      const gone = taskIn(this.tasks.shift()!);
      // Its call holds its inputs, and theirs in turn.
      if (gone?.state === "done") dropCall(gone);
    }
  }

  find(id: number): Task | undefined {
    for (let at = this.tasks.length - 1; at >= 0; at--) {
      const task = taskIn(this.tasks.peekAt(at)!);
      if (task?.id === id) return task;
    }
    return undefined;
  }

  all(): Task[] {
    return this.tasks.toArray().flatMap((held) => taskIn(held) ?? []);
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
    if (state === "failed" || state === "skipped" || task.call.hasMetFail) this.unfinished.add(task);
    else if (!task.isHidden) (state === "deferred" ? this.lazy : this.fine).add(task);
  }

  find(id: number): Task | undefined {
    return this.underWay.get(id) ?? this.fine.find(id) ?? this.unfinished.find(id) ?? this.lazy.find(id);
  }

  ended(): Task[] {
    return [...this.unfinished.all(), ...this.fine.all()];
  }

  /** Oldest first. */
  known(): Task[] {
    return [
      ...this.underWay.values(),
      ...this.lazy.all().filter(({ state }) => state === "deferred"),
      ...this.ended(),
    ].sort((a, b) => a.id - b.id);
  }
}
