import { afterLoading } from "../capture";
import { thrownBy } from "../codec";
import { redact } from "../support/secrets";
import type { PoolNotice } from "../workers";
import { newFailure } from "./failures/causes";
import type { EngineParts } from "./parts";
import { ownCall } from "./tasks/call";
import { currentScope } from "./tasks/scope";
import { newTask, type Task } from "./tasks/task";

const LOG_KEPT = 1000;

/** Stands for a task that ended so long ago that it has been forgotten. */
function forgotten(id: number, name: string): Task {
  const task = newTask(ownCall({ kind: "function", name }));
  task.info.id = id;
  return task;
}

function originOf(task: Task | undefined, { id, name }: { id: number; name: string }) {
  return { owner: (task?.call.scope ?? currentScope()).owner, source: id > 0 ? `${name}#${id}` : name };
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
    events.printed.emit({ ...originOf(task, notice), stream: notice.stream, text });
  } else if (notice.type === "display") {
    events.displayed.emit({ ...originOf(task, notice), shown: notice.shown });
  } else {
    const noteLate = (error: unknown): void => {
      const failure = { ...newFailure(task ?? forgotten(notice.id, notice.name), error), isLate: true };
      failures.unseen.add(failure);
      runs.of(failure.task).groupOf(failure);
      runs.changed.emit(runs.of(failure.task));
    };
    if (notice.type === "stray error") noteLate(notice.error);
    else afterLoading(notice.value.imports, () => noteLate(thrownBy(notice.value)));
  }
}
