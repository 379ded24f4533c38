import { TASK_STATES, type TaskState } from "../model/task-info";
import { unseenFailures } from "../runtime/delivered";
import type { TaskOptions } from "../runtime/options";
import { knownTasks, underWay } from "../runtime/registry";
import { demand, dispatch } from "../runtime/scheduler";
import { currentScope, inScope } from "../runtime/scope";
import { callInKernel, inputOf } from "../runtime/snapshot";
import { submit } from "../runtime/submit";
import { type AppSpec, latest, type Task, taskOf, visibleInfos } from "../runtime/task";
import { ConfigError } from "../support/errors";
import { optionChecker } from "../support/validate";
import { asNowDefined } from "./definitions";
import { type Future, futureOf, requireTask } from "./future";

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
  const futures = knownTasks()
    .filter(({ spec }) => !spec.isHidden)
    .map(futureOf);
  if (typeof filter === "function") return futures.filter((future) => filter(future));
  checkFilter(filter, "tasks()");
  const states = [filter.state ?? TASK_STATES].flat();
  return futures.filter(({ state, name }) => states.includes(state) && name === (filter.name ?? name));
}

/** The future of the task that failed last. Its `error` says how. */
export function lastFailure(): Future<any> | undefined {
  const roots = knownTasks().filter((task) => task.state === "failed" && !task.blockedBy);
  const last = roots.sort((a, b) => a.info.endedAt! - b.info.endedAt!).at(-1);
  return last && futureOf(last);
}

/** A replay is a look at a failure, and not one more to mend. */
const replays = new WeakSet<Task>();

const isUnfinished = (task: Task): boolean =>
  (task.state === "failed" || task.state === "skipped") && !replays.has(task);

/** Calls an app again with the arguments that a task was given. */
function resubmit(task: Task, spec: AppSpec): Task {
  const [, receiver, args] = callInKernel(task, task.call!, (source) => futureOf(latest(taskOf(source)!)));
  const workflow = task.scope.workflow && { options: task.scope.workflow.options };
  const submission = { receiver, site: task.site, after: task.after?.map(latest) };
  const again = inScope({ ...currentScope(), workflow }, () => submit(spec, args, submission));
  demand(again);
  return again;
}

function inputsOf(task: Task): Task[] {
  return [...(task.call?.futures.map(inputOf) ?? []), ...(task.after ?? [])];
}

/** Tasks that still wait for other inputs take the new attempts, and are not skipped after all. */
function rescueWaiting(): void {
  for (const task of underWay.values().filter(({ state }) => state === "waiting")) {
    for (const old of new Set(task.inputs.filter(({ roots, successor }) => roots && successor))) {
      dispatch({ type: "swap", task, old, input: latest(old) });
      for (const future of task.call?.futures ?? [])
        if (inputOf(future) === old) future.payload = futureOf(latest(old));
    }
    task.info.inputs = visibleInfos(task.inputs);
  }
}

/** Runs tasks again, after those of their inputs that did not succeed either. Returns the new tasks that are visible. */
export function retry(wanted: Task[], overrides?: TaskOptions): Task[] {
  const needed = new Set(wanted.filter((task) => task.call && !task.isCollector));
  // Steps such as `gather`, through which a waiting task depends on these.
  const roots = new Set(wanted.flatMap((task) => task.roots ?? []));
  for (const { inputs } of underWay.values()) {
    for (const input of inputs)
      if (input.isHidden && input.call && input.roots?.some((root) => roots.has(root))) needed.add(input);
  }
  for (const task of needed) {
    for (const input of inputsOf(task).map(latest))
      if (input.roots && input.call && !input.isCollector) needed.add(input);
  }
  const order = [...needed].sort((a, b) => a.id - b.id);
  for (const task of order) {
    const spec = asNowDefined(task.spec);
    task.successor = resubmit(
      task,
      overrides ? { ...spec, options: { ...spec.options, ...overrides } } : spec,
    );
    for (const root of task.roots ?? []) unseenFailures.delete(root);
  }
  rescueWaiting();
  return order.filter(({ spec }) => !spec.isHidden).map(latest);
}

/** Failed and skipped tasks that nothing has taken the place of. A join app answers for the tasks that it called. */
export function unfinishedTasks(): Task[] {
  const isTopLevel = ({ info }: Task): boolean => info.parent === undefined;
  // A sequence computes its own items again when they are read again.
  const isOwn = ({ spec }: Task): boolean => !spec.isHidden && !(spec.isPlumbing && spec.kind === "function");
  return knownTasks().filter((task) => {
    return (
      isUnfinished(task) &&
      isOwn(task) &&
      isTopLevel(task) &&
      !task.successor &&
      !task.scope.owner.isSuperseded
    );
  });
}

/**
 * Runs the failed and skipped tasks again, with their apps as they are now defined, and returns the
 * new futures. Tasks that succeeded are not run again: their results are passed on.
 */
export function retryFailed(): Future<any>[] {
  const isMendable = (task: Task): boolean => task.roots!.some((root) => !root.isCancellation);
  return retry(unfinishedTasks().filter(isMendable)).map(futureOf);
}

/** Runs a failed task in the kernel, on the arguments that it had, with its app as it is now defined. */
export function replay<T>(future: Future<T>): Future<T> {
  const task = requireTask(future, "replay()");
  if (task.state !== "failed" || !task.call) {
    const advice =
      task.state === "skipped"
        ? ` Replay its root cause, "${task.roots![0].task.spec.name}": lastFailure() finds it.`
        : "";
    const why = task.state === "failed" ? "its arguments could not be copied" : `it is ${task.state}`;
    throw new ConfigError(
      `replay() takes a failed task with its arguments, and cannot take "${task.spec.name}": ${why}.${advice}`,
    );
  }
  for (const root of task.roots!) unseenFailures.delete(root);
  const spec = asNowDefined(task.spec);
  const options = {
    ...spec.options,
    executor: "inline",
    cache: false,
    retries: 0,
    lazy: false,
    timeout: undefined,
  };
  const again = resubmit(task, { ...spec, options });
  replays.add(again);
  return futureOf(again);
}
