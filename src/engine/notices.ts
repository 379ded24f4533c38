import { thrownBy } from "../codec/result";
import type { PoolNotice } from "../executors/pool";
import { newFailure } from "../failures/causes";
import { redact } from "../support/text";
import { ownCall } from "../tasks/call";
import { currentScope } from "../tasks/scope";
import { newTask, type Task } from "../tasks/task";
import type { EngineParts } from "./parts";

const LOG_KEPT = 1000;

/** Stands for a task that ended so long ago that it has been forgotten. */
function forgotten(id: number, name: string): Task {
  const task = newTask(ownCall({ kind: "function", name }));
  task.info.id = id;
  return task;
}

/** Passes what a worker says to the task that it is about. */
export function hear({ tasks, events, runs, failures }: EngineParts, notice: PoolNotice): void {
  const task = tasks.find(notice.id);
  if (notice.type === "progress") {
    for (const member of task?.work?.members ?? []) {
      member.info.progress = { done: notice.done, total: notice.total };
      if (member.isHidden) continue;
      runs.changed.emit(runs.of(member));
      events.progressed.emit(member);
    }
  } else if (notice.type === "output") {
    const text = redact(notice.text);
    if (task?.info.args !== undefined) task.info.log = ((task.info.log ?? "") + text).slice(-LOG_KEPT);
    const source = notice.id > 0 ? `${notice.name}#${notice.id}` : notice.name;
    events.printed.emit({
      owner: (task?.call.scope ?? currentScope()).owner,
      source,
      stream: notice.stream,
      text,
    });
  } else {
    const error = notice.type === "stray error" ? notice.error : thrownBy(notice.value);
    const failure = { ...newFailure(task ?? forgotten(notice.id, notice.name), error), isLate: true };
    failures.unseen.add(failure);
    runs.noteFailure(failure);
  }
}
