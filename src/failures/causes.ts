import { sketchArguments } from "../tasks/call";
import type { Failure, NoResult, Task } from "../tasks/task";

const MOST_SKIPPED_NAMES = 8;

export function newFailure(task: Task, error: unknown, isCancellation = false): Failure {
  const args = isCancellation ? (task.info.args ?? "…") : sketchArguments(task, 200);
  return { error, task, args, skipped: { count: 0, names: [] }, isCancellation };
}

/** Where the failure of a task that did not succeed first arose. */
export const rootsOf = (task: Task): Failure[] => task.outcome?.roots ?? [];

/** Cancellations that follow from a failure are not causes of their own. */
function rootsOfAll(blockers: Task[]): Failure[] {
  const all = blockers.length === 1 ? rootsOf(blockers[0]) : [...new Set(blockers.flatMap(rootsOf))];
  return all.length === 1 || all.every((root) => root.isCancellation)
    ? all
    : all.filter((root) => !root.isCancellation);
}

/** The outcome of a task that is skipped, which its causes count. */
export function skipOutcome(task: Task): NoResult {
  const blockers = task.inputs.filter((input) => input.state !== "done");
  const roots = rootsOfAll(blockers);
  for (const { skipped } of task.isHidden ? [] : roots)
    if (++skipped.count <= MOST_SKIPPED_NAMES) skipped.names.push(task.spec.name);
  return { roots, blockedBy: blockers.find((input) => rootsOf(input).includes(roots[0])) };
}
