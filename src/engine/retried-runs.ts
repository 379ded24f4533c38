import { remember } from "../support/memo";
import { latestOf, type TaskInfo } from "../views/model";
import type { RunLog, RunLogs } from "./run-log";
import type { Task } from "./tasks/task";

/** The nearest of the join apps above a task that passes a test. */
export function callerOf(info: TaskInfo, test: (caller: TaskInfo) => boolean): TaskInfo | undefined {
  let { parent } = info;
  while (parent && !test(parent)) parent = parent.parent;
  return parent;
}

/** Marks whatever took the results of these tasks, at any remove. Returns those that it marked. */
function markDependants(runs: RunLogs, replaced: TaskInfo[], current: Task[]): Set<Task> {
  const users = new Map<TaskInfo, Task[]>();
  const byInfo = new Map(current.map((task) => [task.info, task]));
  for (const task of current)
    for (const input of task.info.inputs) remember(users, input, () => []).push(task);
  const marked = new Set<Task>();
  const queue = replaced.map((info) => ({ info, cause: info.name }));
  for (const { info, cause } of queue) {
    // A join app's result is made of those of its tasks. One that still waits may yet take a failed one's new attempt.
    const isUsed = info.state === "done" || info.parent?.endedAt !== undefined;
    const caller = isUsed && info.parent && byInfo.get(info.parent);
    for (const task of [...(users.get(info) ?? []), ...(caller ? [caller] : [])]) {
      if (marked.has(task) || task.state === "skipped") continue;
      marked.add(task);
      runs.of(task).model.markOutdated(task.info, cause);
      queue.push({ info: task.info, cause });
    }
  }
  return marked;
}

/** Brings the runs up to date after some tasks have been run again. `known` has all tasks that the engine still knows. */
export function updateRetriedRuns(runs: RunLogs, replaced: Task[], known: Task[]): void {
  const changed = new Set<RunLog>();
  const olds = replaced.map(({ info }) => info).filter(({ replacedBy }) => replacedBy);
  const current: Task[] = [];
  for (const task of known) {
    const { info, isHidden, state, outcome } = task;
    if (isHidden || state === "deferred" || info.replacedBy || info.isDropped) continue;
    // A join app calls its tasks anew.
    const caller = outcome && callerOf(info, ({ replacedBy }) => replacedBy !== undefined);
    if (!caller) current.push(task);
    else {
      changed.add(runs.of(task));
      runs.of(task).drop(task, latestOf(caller));
      runs.changed.emit(runs.of(task), task);
    }
  }
  for (const task of markDependants(runs, olds, current)) changed.add(runs.of(task));
  // Other failures take the room that these have left.
  for (const task of replaced) changed.add(runs.of(task));
  for (const task of current) if (changed.has(runs.of(task))) runs.of(task).offerFailure(task);
  for (const run of changed) runs.changed.emit(run);
}
