import { ConfigError } from "../../support/errors";
import { sketchArguments } from "../tasks/argument-texts";
import type { Task } from "../tasks/task";

/** A search for a cycle gives up here, to keep deep recursion from costing the square of its depth. */
const MOST_SEARCHED = 20_000;

/** The error for a wait that could never end: one of `starts` waits, through others, for a task that `isWaiter`. */
export function findCycle(
  starts: Iterable<Task>,
  isWaiter: (task: Task) => boolean,
): ConfigError | undefined {
  const cameFrom = new Map<Task, Task | undefined>([...starts].map((task) => [task, undefined]));
  for (const [task] of cameFrom) {
    if (isWaiter(task)) {
      const route: Task[] = [];
      for (let at: Task | undefined = task; at; at = cameFrom.get(at))
        if (!at.spec.isHidden) route.unshift(at);
      const names = [task, ...route].map((each) => `${each.spec.name}(${sketchArguments(each)})`);
      if (names.length > 12) names.splice(6, names.length - 12, "…");
      return new ConfigError(
        `A cycle: ${names.join(" → ")}. Each waits for the next, so none can end.\n` +
          "A join app must not need its own result; check that its recursion changes the arguments.",
      );
    }
    if (cameFrom.size > MOST_SEARCHED) return undefined;
    for (const next of task.work ? (task.work.awaiting ?? []) : task.inputs)
      if (!cameFrom.has(next)) cameFrom.set(next, task);
  }
  return undefined;
}
