import { LRUCache } from "lru-cache";
import { sizeOf } from "../codec/graph";
import { isSettled } from "../views/task-info";
import type { Task } from "./task";

/** Tasks that have been demanded and have not settled. */
export const underWay = new Map<number, Task>();

/** Each counts as at least this much, which bounds their number too. */
const TASK_BYTES = 4000;

function weightOf({ result, call }: Task): number {
  return TASK_BYTES + (result ? sizeOf(result) : 0) + (call?.bytes ?? 0);
}

/** Keeps tasks whose futures may have been dropped, up to a size. One that is too large alone pushes out all others. */
function recentTasks(maxSize: number): LRUCache<number, Task> {
  return new LRUCache<number, Task>({
    maxSize,
    sizeCalculation: (task) => Math.min(weightOf(task), maxSize - 1000 * TASK_BYTES),
  });
}

const recent = { fine: recentTasks(64e6), unfinished: recentTasks(512e6) };

export function register(task: Task): void {
  const { id, state } = task;
  if (state !== "deferred" && !isSettled(state)) {
    if (underWay.size !== underWay.set(id, task).size) recent.fine.delete(id);
    return;
  }
  underWay.delete(id);
  if (task.spec.isHidden && (state === "done" || state === "deferred")) return;
  if (state === "failed" || state === "skipped") {
    recent.fine.delete(id);
    recent.unfinished.set(id, task);
  } else {
    // Setting the same value again would keep its old size.
    recent.fine.delete(id);
    recent.fine.set(id, task);
  }
}

export function findTask(id: number): Task | undefined {
  return underWay.get(id) ?? recent.fine.peek(id) ?? recent.unfinished.peek(id);
}

/** Oldest first. */
export function knownTasks(): Task[] {
  return [...underWay.values(), ...recent.fine.values(), ...recent.unfinished.values()].sort(
    (a, b) => a.id - b.id,
  );
}

export function forgetTasks(): void {
  recent.fine.clear();
  recent.unfinished.clear();
}
