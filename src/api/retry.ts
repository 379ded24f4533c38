import { failureOf, firstRootsOf, rootsOf, type Task } from "../engine";
import { ConfigError } from "../support/errors";
import { optionChecker } from "../support/validate";
import { TASK_STATES, type TaskState } from "../views/model";
import { currentEngine } from "./engine";
import { type Future, futureOf, requireTask } from "./future";
import { isUnfinished, namesOf, replayTask, rerun } from "./rerun";

/* eslint-disable @typescript-eslint/no-explicit-any -- the tasks are of any app */

/** Chooses tasks by state and by the name of their app, or by a test of their future. */
export type TaskFilter =
  { state?: TaskState | TaskState[]; name?: string } | ((future: Future<any>) => boolean);

const checkFilter = optionChecker((is, v) => {
  const state = is.oneOf(...TASK_STATES);
  return { name: is.text, state: v.lazy((value) => (Array.isArray(value) ? v.array(state) : state)) };
});

/** The futures of all tasks under way and of the latest that have ended, oldest first. */
export function tasks(filter: TaskFilter = {}): Future<any>[] {
  const futures = currentEngine()
    .tasks.known()
    .filter(({ spec }) => !spec.isHidden)
    .map(futureOf);
  if (typeof filter === "function") return futures.filter((future) => filter(future));
  checkFilter(filter, "tasks()");
  const states = [filter.state ?? TASK_STATES].flat();
  return futures.filter(({ state, name }) => states.includes(state) && name === (filter.name ?? name));
}

/** The future of the task that failed last. Its `error` says how. */
export function lastFailure(): Future<any> | undefined {
  const roots = currentEngine()
    .tasks.known()
    .filter((task) => task.state === "failed" && !failureOf(task)!.blockedBy);
  const last = roots.sort((a, b) => a.info.endedAt! - b.info.endedAt!).at(-1);
  return last && futureOf(last);
}

/** Options of `retryFailed`. */
export interface RetryOptions {
  /** `"present"` gives the tasks their captured variables as they are now. By default they keep what they had at the call. */
  data?: "call" | "present";
}

const checkRetryOptions = optionChecker((is) => ({ data: is.oneOf("call", "present") }));

/** Those that a failure has kept from succeeding. A join app answers for the tasks that it called. */
export function failedTasks(): Task[] {
  const isMendable = (task: Task): boolean =>
    firstRootsOf(task).some((root) => !root.isCancellation) || task.info.gaveFail !== undefined;
  return currentEngine()
    .tasks.ended()
    .filter((task) => isUnfinished(task) && !task.isHidden && !task.info.parent && isMendable(task));
}

/**
 * Runs the failed and skipped tasks again, with the present code of their apps and helpers, and returns the
 * new futures. They keep their arguments and the data that they captured. Tasks that succeeded are not run again.
 */
export function retryFailed(options: RetryOptions = {}): Future<any>[] {
  checkRetryOptions(options, "retryFailed()");
  const again = rerun(
    failedTasks().filter(({ state }) => state !== "done"),
    { data: options.data },
  );
  const changed = [...new Set(again.flatMap(({ info }) => info.changedSince ?? []))];
  if (changed.length > 0)
    console.error(
      `${namesOf(changed)} changed after these tasks were called, and they keep what they had. For what is there now, use retryFailed({ data: "present" }).`,
    );
  return again.map(futureOf);
}

/** Runs a task that has ended in the kernel, on the arguments and the data that it had, with the present code and no cache. */
export function replay<T>(future: Future<T>): Future<T> {
  const task = requireTask(future, "replay()");
  if (!task.outcome || task.state === "skipped" || !task.call.snapshot) {
    const why =
      task.state === "skipped"
        ? `it is skipped. Replay its root cause, "${rootsOf(task)[0].task.spec.name}": lastFailure() finds it.`
        : !task.outcome
          ? `it is ${task.state}. Wait until it has ended.`
          : "its arguments could not be copied, or are gone. Those of recent tasks are kept, up to 4 MB. Call the app again.";
    throw new ConfigError(
      `replay() takes a task that has ended, with its arguments, and cannot take "${task.spec.name}": ${why}`,
    );
  }
  currentEngine().failures.markSeen(task);
  return futureOf(replayTask(task));
}
