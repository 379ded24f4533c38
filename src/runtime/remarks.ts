import { thrownBy } from "../codec/result";
import type { PoolRemark } from "../executors/pool";
import { redact } from "../support/text";
import { outputs, progressReports } from "./events";
import { newFailure, reportFailure } from "./failures";
import { findTask } from "./registry";
import { currentScope } from "./scope";
import { newTask, type Task } from "./task";

const LOG_KEPT = 1000;

/** Stands for a task that ended so long ago that it has been forgotten. */
function forgotten(id: number, name: string): Task {
  const task = newTask(
    { kind: "function", fn: () => {}, name, options: {} },
    {},
    { owner: currentScope().owner },
    undefined,
    () => {},
  );
  task.info.id = id;
  return task;
}

/** Passes what a worker says to the task that it is about. */
export function hear(remark: PoolRemark): void {
  const task = findTask(remark.id);
  if (remark.type === "progress") {
    for (const member of task?.work?.members ?? []) {
      member.info.progress = { done: remark.done, total: remark.total };
      if (!member.isHidden) progressReports.emit(member);
    }
  } else if (remark.type === "output") {
    const text = redact(remark.text);
    if (task?.info.args !== undefined) task.info.log = ((task.info.log ?? "") + text).slice(-LOG_KEPT);
    const source = remark.id > 0 ? `${remark.name}#${remark.id}` : remark.name;
    outputs.emit({ owner: (task?.scope ?? currentScope()).owner, source, stream: remark.stream, text });
  } else {
    const error = remark.type === "stray error" ? remark.error : thrownBy(remark.value);
    reportFailure({ ...newFailure(task ?? forgotten(remark.id, remark.name), error), isLate: true });
  }
}
