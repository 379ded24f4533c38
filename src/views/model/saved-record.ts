import type { TaskView } from "./run-view";
import { isSettled } from "./task-info";
import { TaskRecord } from "./task-record";

/** The record of the tasks that a view holds, made by going through their calls and ends in order. */
export function recordOfTasks(tasks: TaskView[]): TaskRecord {
  const record = new TaskRecord(Infinity);
  const own = tasks.filter(({ isForeign }) => !isForeign);
  const enter = (task: TaskView, state: TaskView["state"]): void => {
    const inputs = task.inputs.map((id) => ({ id }));
    const parent = task.parent === undefined ? undefined : { id: task.parent };
    const row = record.update({ ...task, state, inputs, parent });
    const { fullArgs, args = fullArgs, label, result, error, why, isFail } = task;
    if (args !== undefined) record.args.set(row, fullArgs ?? args);
    record.notes.set(row, { label, result, error, why, isFail });
  };
  const endOf = ({ state, endedAt, submittedAt }: TaskView): number =>
    isSettled(state) ? (endedAt ?? submittedAt) : Number.MAX_VALUE;
  const unfinished = new Set(own);
  const byId = new Map(own.map((task) => [task.id, task]));
  const children = new Map<number | undefined, TaskView[]>();
  for (const task of own) children.get(task.parent)?.push(task) ?? children.set(task.parent, [task]);
  const finish = (task: TaskView): void => {
    if (!unfinished.delete(task)) return;
    // Saved times are rounded, so what a task waited for may seem to end at the same moment.
    const inputs = task.inputs.flatMap((id) => byId.get(id) ?? []);
    for (const other of [...inputs, ...(children.get(task.id) ?? [])])
      if (endOf(other) === endOf(task)) finish(other);
    enter(task, task.state);
  };
  const events: [time: number, happen: () => void][] = [];
  for (const task of own) {
    events.push([task.submittedAt, () => enter(task, "waiting")]);
    if (task.kind === "join" && task.startedAt !== undefined)
      events.push([task.startedAt, () => enter(task, "running")]);
    events.push([endOf(task), () => finish(task)]);
  }
  for (const [, happen] of events.sort((a, b) => a[0] - b[0])) happen();
  return record;
}
