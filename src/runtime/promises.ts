import type { Graph } from "../codec/graph";
import { packResult } from "../codec/result";
import { remember } from "../support/memo";
import { taskThatThrew } from "./delivered";
import { fail } from "./failures";
import { demand, succeed } from "./scheduler";
import { currentScope } from "./scope";
import { type AppSpec, newTask, type Task, TASK, taskOf } from "./task";

const PROMISE: AppSpec = {
  kind: "join",
  fn: () => {},
  name: "promise",
  options: {},
  isPlumbing: true,
  isHidden: true,
};
const adopted = new WeakMap<object, Task>();

/** A task that settles as a promise does, so that a call can wait for one as for a future. */
function adopt(promise: Promise<unknown>): Task {
  const follow = (task: Task): void => {
    promise
      .then((value) => succeed(task, packResult(value, PROMISE.name, { functions: "keep" }), "ran"))
      .catch((error) => fail([task], error, taskThatThrew(error)));
  };
  const task = newTask(PROMISE, {}, { owner: currentScope().owner }, undefined, follow);
  demand(task);
  return task;
}

/** The tasks that a snapshot waits for. */
export function inputsOf(graph: Graph): Task[] {
  return graph.futures.map((node) => {
    const promise = node.payload as Promise<unknown>;
    let task = taskOf(promise) ?? remember(adopted, promise, () => adopt(promise));
    // Interrupting one cell must not spoil the promise for the next.
    if (task.state === "cancelled" && !taskOf(promise)) adopted.set(promise, (task = adopt(promise)));
    node.payload = { [TASK]: task };
    return task;
  });
}
