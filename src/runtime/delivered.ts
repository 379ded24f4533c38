import type { Failure, Task } from "./task";

/** Failures that no code has been handed, and that have not been shown. */
export const unseenFailures = new Set<Failure>();

/** The task that each error was thrown from when its future was awaited. */
const deliveredObjects = new WeakMap<object, Task>();
let deliveredPrimitive: { value: unknown; task: Task } | undefined;

export function noteDelivered(error: unknown, task: Task): void {
  for (const root of task.roots!) unseenFailures.delete(root);
  if (Object(error) === error) deliveredObjects.set(error as object, task);
  else deliveredPrimitive = { value: error, task };
}

export function taskThatThrew(error: unknown): Task | undefined {
  if (Object(error) === error) return deliveredObjects.get(error as object);
  return deliveredPrimitive && Object.is(deliveredPrimitive.value, error)
    ? deliveredPrimitive.task
    : undefined;
}
