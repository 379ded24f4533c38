import { partsOfCall } from "../codec/encode";
import { sketch } from "../codec/sketch";
import { shorten } from "../model/format";
import { isSettled } from "../model/task-info";
import { TaskCancelled } from "../support/errors";
import { describeThrown, headline } from "../support/text";
import { unseenFailures } from "./delivered";
import { newFailures } from "./events";
import { underWay } from "./registry";
import { defer, dispatch } from "./scheduler";
import { configured } from "./settings";
import { type Failure, snapshotOf, type Task } from "./task";

export function sketchArguments(task: Task, length: number): string {
  const call = snapshotOf(task);
  return call && !task.isCollector ? sketch(partsOfCall(call).args, length) : (task.info.args ?? "…");
}

export function newFailure(task: Task, error: unknown, isCancellation = false): Failure {
  const args = isCancellation ? (task.info.args ?? "…") : sketchArguments(task, 200);
  return { error, task, args, skipped: { count: 0, names: [] }, isCancellation };
}

export function reportFailure(failure: Failure): void {
  unseenFailures.add(failure);
  newFailures.emit(failure);
}

function settleAsFailed(task: Task, error: unknown, roots: Failure[], state: "failed" | "cancelled"): void {
  task.error = error;
  task.roots = roots;
  task.info.error = shorten(headline(error), 300);
  if (state === "failed")
    task.info.args ??= roots[0].task === task ? roots[0].args : sketchArguments(task, 200);
  dispatch({ type: "settle", task, state });
}

function failFast(task: Task, error: unknown): void {
  const { workflow, owner } = task.scope;
  if (!(workflow?.options.failFast ?? configured.system.failFast)) return;
  const isMate = ({ scope }: Task): boolean =>
    workflow?.options.failFast ? scope.workflow?.options === workflow.options : scope.owner === owner;
  // Tasks that wait are skipped in turn, and a join app ends through its children.
  const mates = underWay
    .values()
    .filter((other) => other.state !== "waiting" && other.spec.kind !== "join" && isMate(other));
  const { name, message } = describeThrown(error);
  for (const mate of mates)
    cancel(mate, `"${task.spec.name}" failed (${name}: ${shorten(message, 200)}) and failFast is on`);
}

/** Fails every task that shared one piece of work. `child` is the task whose error a join app let through. */
export function fail(tasks: Task[], error: unknown, child?: Task): void {
  const living = tasks.filter((task) => !isSettled(task.state));
  if (living.length === 0) return;
  const roots = child?.roots ?? [newFailure(living[0], error)];
  // Passing an error on is not handling it.
  for (const root of roots) if (!root.isCancellation) unseenFailures.add(root);
  for (const task of living) {
    task.blockedBy = child;
    settleAsFailed(task, error, roots, "failed");
  }
  if (child) return;
  newFailures.emit(roots[0]);
  failFast(living[0], error);
}

/** `why` completes "… was cancelled because". Returns false if it is too late. */
export function cancel(task: Task, why?: string): boolean {
  if (isSettled(task.state)) return false;
  const error = new TaskCancelled(`"${task.spec.name}" was cancelled${why ? ` because ${why}` : ""}.`);
  const { work, owned } = task;
  work?.leave(task, why);
  settleAsFailed(task, error, [newFailure(task, error, true)], "cancelled");
  if (owned) defer(() => cancelAll(owned, why));
  return true;
}

/** Newest first, so that tasks which wait for others are cancelled and not skipped. */
export function cancelAll(tasks: Iterable<Task>, why?: string): void {
  for (const task of [...tasks].sort((a, b) => b.id - a.id)) cancel(task, why);
}
