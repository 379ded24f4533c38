import { type Node, setAwaitable } from "../codec";
import {
  type AppSpec,
  callerOf,
  callInKernel,
  currentScope,
  failureOf,
  firstRootsOf,
  graphOf,
  inputOf,
  inScope,
  latest,
  type Owner,
  rootsOf,
  rootsOfAll,
  submit,
  type Task,
  taskOf,
  type TaskOptions,
  updateRetriedRuns,
  visibleInfos,
} from "../engine";
import { ConfigError } from "../support/errors";
import { remember } from "../support/memo";
import { optionChecker } from "../support/validate";
import { TASK_STATES, type TaskState } from "../views/model";
import { asNowDefined } from "./definitions";
import { currentEngine } from "./engine";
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

/** A replay is a look at a failure, and not one more to mend. */
const replays = new WeakSet<Task>();

const isUnfinished = (task: Task): boolean =>
  (task.state === "failed" || task.state === "skipped") && !replays.has(task);

/** Calls an app again with the arguments that a task was given. */
function resubmit({ call }: Task, spec: AppSpec, scope = currentScope()): Task {
  const [, receiver, args, stdin] = callInKernel(call, graphOf(call.snapshot!), {
    future: (source) => futureOf(latest(taskOf(source)!)),
  });
  // The app's own `stdin` may be the very future that failed, or bytes that have changed since.
  const isSameInput = stdin !== undefined && spec.options.stdin === call.options.stdin;
  if (isSameInput) spec = { ...spec, options: { ...spec.options, stdin: stdin as TaskOptions["stdin"] } };
  const workflow = call.scope.workflow && { options: call.scope.workflow.options };
  const submission = { receiver, site: call.site, after: call.after?.map(latest) };
  return inScope({ ...scope, workflow }, () => {
    const again = submit(currentEngine(), spec, args, submission);
    currentEngine().scheduler.demand(again);
    return again;
  });
}

const askedFor = new WeakMap<Owner, Set<Task>>();

/** The tasks of other cells that a cell's code has run again, and that are still under way. */
export const retriesOf = (owner: Owner): Task[] => [...(askedFor.get(owner) ?? [])];

/** Runs a task again as one of its own cell's, in its own node. If that cell's outputs are gone, it joins the caller's. */
function rerun(task: Task, spec: AppSpec): Task {
  const { runs, scheduler } = currentEngine();
  const [caller, { owner }] = [currentScope(), task.call.scope];
  if (owner.isSuperseded && owner !== caller.owner) return resubmit(task, spec);
  const scope = owner === caller.owner ? caller : { owner, isByHand: true };
  // Lazy inputs go first, so that the next new task of the run is this one.
  inScope(scope, () => inputsOf(task).forEach((input) => scheduler.demand(latest(input))));
  const submitAgain = (): Task => resubmit(task, spec, scope);
  const again = task.isHidden ? submitAgain() : runs.of(task).replace(task, submitAgain);
  if (scope === caller || caller.isByHand) return again;
  if (caller.owner.interruptedAt !== undefined) scheduler.cancel(again, "its cell was interrupted");
  const asked = remember(askedFor, caller.owner, () => new Set()).add(again);
  scheduler.whenSettled(again, () => asked.delete(again));
  return again;
}

const futuresIn = ({ call }: Task): Node<"future">[] => call.snapshot?.graph?.futures ?? [];

const inputsOf = (task: Task): Task[] => [...futuresIn(task).map(inputOf), ...(task.call.after ?? [])];

const canResubmit = ({ call, spec }: Task): boolean => call.snapshot !== undefined && !spec.isCollector;

/** Tasks that still wait for other inputs take the new attempts, and are not skipped after all. */
function rescueWaiting(): void {
  for (const task of currentEngine()
    .tasks.underWay.values()
    .filter(({ state }) => state === "waiting")) {
    for (const old of new Set(task.inputs.filter((input) => failureOf(input) && input.successor))) {
      currentEngine().scheduler.dispatch({ type: "swap", task, old, input: latest(old) });
      for (const future of futuresIn(task))
        if (inputOf(future) === old) setAwaitable(future, futureOf(latest(old)));
    }
    task.info.inputs = visibleInfos(task.inputs);
  }
}

/** Runs tasks again, after those of their inputs that did not succeed either. Returns the new tasks that are visible. */
export function retry(wanted: Task[], overrides?: TaskOptions): Task[] {
  const needed = new Set(wanted.map(latest).filter((task) => task.outcome && canResubmit(task)));
  // Steps such as `gather`, through which a waiting task depends on these.
  const roots = new Set(rootsOfAll(wanted));
  for (const { inputs } of currentEngine().tasks.underWay.values()) {
    for (const input of inputs)
      if (
        input.isHidden &&
        input.call.snapshot &&
        !input.successor &&
        rootsOf(input).some((root) => roots.has(root))
      )
        needed.add(input);
  }
  for (const task of needed) {
    for (const input of inputsOf(task).map(latest))
      if (failureOf(input) && canResubmit(input)) needed.add(input);
  }
  // A join app calls its own tasks again.
  const infos = new Set([...needed].map(({ info }) => info));
  const order = [...needed]
    .filter(({ info }) => !callerOf(info, (caller) => infos.has(caller)))
    .sort((a, b) => a.id - b.id);
  for (const task of order) {
    const spec = asNowDefined(task.spec);
    task.successor = rerun(task, overrides ? { ...spec, options: { ...spec.options, ...overrides } } : spec);
  }
  for (const root of rootsOfAll(order)) currentEngine().failures.unseen.delete(root);
  rescueWaiting();
  if (order.length > 0) updateRetriedRuns(currentEngine().runs, order, currentEngine().tasks.known());
  return order.filter(({ spec }) => !spec.isHidden).map(latest);
}

/** Failed and skipped tasks that nothing has taken the place of. A join app answers for the tasks that it called. */
export function unfinishedTasks(): Task[] {
  const isTopLevel = ({ info }: Task): boolean => info.parent === undefined;
  // A sequence computes its own items again when they are read again.
  const isOwn = ({ spec }: Task): boolean => !spec.isHidden && !(spec.isInternal && spec.kind === "function");
  return currentEngine()
    .tasks.known()
    .filter((task) => {
      return (
        isUnfinished(task) &&
        isOwn(task) &&
        isTopLevel(task) &&
        !task.successor &&
        !task.call.scope.owner.isSuperseded
      );
    });
}

/**
 * Runs the failed and skipped tasks again, with their apps as they are now defined, and returns the
 * new futures. Tasks that succeeded are not run again: their results are passed on.
 */
export function retryFailed(): Future<any>[] {
  const isMendable = (task: Task): boolean => firstRootsOf(task).some((root) => !root.isCancellation);
  return retry(unfinishedTasks().filter(isMendable)).map(futureOf);
}

/** Runs a failed task in the kernel, on the arguments that it had, with its app as it is now defined. */
export function replay<T>(future: Future<T>): Future<T> {
  const task = requireTask(future, "replay()");
  if (task.state !== "failed" || !task.call.snapshot) {
    const advice =
      task.state === "skipped"
        ? ` Replay its root cause, "${rootsOf(task)[0].task.spec.name}": lastFailure() finds it.`
        : "";
    const why = task.state === "failed" ? "its arguments could not be copied" : `it is ${task.state}`;
    throw new ConfigError(
      `replay() takes a failed task with its arguments, and cannot take "${task.spec.name}": ${why}.${advice}`,
    );
  }
  currentEngine().failures.markSeen(task);
  const spec = asNowDefined(task.spec);
  const inPlace = { executor: "inline", cache: false, retries: 0, lazy: false, timeout: undefined };
  const again = resubmit(task, { ...spec, options: { ...spec.options, ...inPlace } });
  replays.add(again);
  return futureOf(again);
}
