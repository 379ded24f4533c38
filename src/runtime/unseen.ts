import { unseenFailures } from "./delivered";
import { underWay } from "./registry";
import type { Failure, Task } from "./task";

/** Failures that will reach someone: an awaited task waits for them, and will be skipped because of them. */
function expectedFailures(): Set<Failure> {
  const needed = new Set<Task>(underWay.values().filter((task) => task.isAwaited));
  for (const task of needed) for (const input of task.inputs) needed.add(input);
  return new Set([...needed].flatMap((task) => task.roots ?? []));
}

/** Takes the failures that nobody has been handed or is about to be, for the caller to show. */
export function takeUnseenFailures(isDue: (failure: Failure) => boolean): Failure[] {
  const due = [...unseenFailures].filter(isDue);
  const expected = due.length > 0 ? expectedFailures() : undefined;
  const taken = due.filter((failure) => !expected!.has(failure));
  for (const failure of taken) unseenFailures.delete(failure);
  return taken;
}
