import { sizeOf } from "../codec/graph";
import { bytesOfArgs } from "../codec/plain";
import { isSettled } from "../model/task-info";
import { IdTable } from "../support/id-table";
import { Queue } from "../support/queue";
import type { Task } from "./task";

/** Tasks that have been demanded and have not settled. */
export const underWay = new IdTable<Task>();

/** Each counts as at least this much, which bounds their number too. */
const TASK_BYTES = 4000;

/** Keeps the latest tasks, whose futures may have been dropped, up to a size. */
class Recent {
  tasks = new Queue<Task>();
  private weights = new Queue<number>();
  private bytes = 0;

  constructor(private readonly mostBytes: number) {}

  add(task: Task): void {
    const { result, call } = task;
    // One that is too large alone does not push out quite all of the others.
    const weight = Math.min(
      TASK_BYTES +
        (result ? sizeOf(result) : 0) +
        (call?.bytes ?? (task.plainArgs ? bytesOfArgs(task.plainArgs) : 0)),
      this.mostBytes * 0.9,
    );
    this.tasks.push(task);
    this.weights.push(weight);
    for (this.bytes += weight; this.bytes > this.mostBytes; this.tasks.shift())
      this.bytes -= this.weights.shift()!;
  }
}

const fresh = () => ({ lazy: new Recent(64e6), fine: new Recent(64e6), unfinished: new Recent(512e6) });
let recent = fresh();

export function register(task: Task): void {
  const { id, state } = task;
  if (state !== "deferred" && !isSettled(state)) return void underWay.set(id, task);
  underWay.delete(id);
  if (state === "failed" || state === "skipped") recent.unfinished.add(task);
  else if (!task.isHidden) (state === "deferred" ? recent.lazy : recent.fine).add(task);
}

function recentTasks(): Task[] {
  const { lazy, fine, unfinished } = recent;
  return [
    ...lazy.tasks.toArray().filter(({ state }) => state === "deferred"),
    ...unfinished.tasks.toArray(),
    ...fine.tasks.toArray(),
  ];
}

export function findTask(id: number): Task | undefined {
  const isIt = (task: Task): boolean => task.id === id;
  return (
    underWay.get(id) ??
    recent.fine.tasks.findLast(isIt) ??
    recent.unfinished.tasks.findLast(isIt) ??
    recent.lazy.tasks.findLast(isIt)
  );
}

/** Oldest first. */
export function knownTasks(): Task[] {
  return [...underWay.values(), ...recentTasks()].sort((a, b) => a.id - b.id);
}

export function forgetTasks(): void {
  recent = fresh();
}
