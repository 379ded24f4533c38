import type { Failure, Task } from "../tasks/task";
import { rootsOf, rootsOfAll } from "./causes";
import { errorOf } from "./reports";

/** Knows which failures nobody has seen, and which task each error that was handed out came from. */
export class FailureTracker {
  /** No code has been handed them, and they have not been shown. */
  readonly unseen = new Set<Failure>();
  private readonly thrownObjects = new WeakMap<object, Task>();
  private thrownPrimitive?: { value: unknown; task: Task };

  markSeen(task: Task): void {
    for (const root of this.unseen.size > 0 ? rootsOf(task) : []) this.unseen.delete(root);
  }

  /** What awaiting a task throws, for code that is about to get it. */
  deliver(task: Task): unknown {
    const error = errorOf(task);
    this.markSeen(task);
    if (Object(error) === error) this.thrownObjects.set(error as object, task);
    else this.thrownPrimitive = { value: error, task };
    return error;
  }

  taskThatThrew(error: unknown): Task | undefined {
    if (Object(error) === error) return this.thrownObjects.get(error as object);
    return Object.is(this.thrownPrimitive?.value, error) ? this.thrownPrimitive?.task : undefined;
  }

  /** Takes the failures that nobody has been handed or is about to be, for the caller to show. */
  takeUnseen(underWay: { values(): Task[] }, isDue: (failure: Failure) => boolean): Failure[] {
    const due = [...this.unseen].filter(isDue);
    if (due.length === 0) return due;
    // An awaited task that waits for a failure will be skipped because of it.
    const needed = new Set<Task>(underWay.values().filter((task) => task.isAwaited));
    for (const task of needed) for (const input of task.inputs) needed.add(input);
    const expected = new Set(rootsOfAll([...needed]));
    return due.filter((failure) => !expected.has(failure) && this.unseen.delete(failure));
  }
}
