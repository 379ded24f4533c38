import { awaitableIn, type Graph, type Packed, packResult, setAwaitable } from "../../codec";
import { remember } from "../../support/memo";
import type { Engine } from "../engine";
import { ownCall } from "../tasks/call";
import { newTask, type Task, TASK, taskOf } from "../tasks/task";

const adopted = new WeakMap<object, Task>();

/** A task that settles as a promise does, so that a call can wait for one as for a future. */
function adopt({ scheduler }: Engine, promise: Promise<unknown>): Task {
  const makeResult = async (): Promise<Packed> => packResult(await promise, "promise", { functions: "keep" });
  const task = newTask(ownCall({ name: "promise", makeResult }));
  scheduler.demand(task);
  return task;
}

/** The tasks that a snapshot waits for. */
export function inputsOf(engine: Engine, graph: Graph): Task[] {
  return graph.futures.map((node) => {
    const promise = awaitableIn(node) as Promise<unknown>;
    let task = taskOf(promise) ?? remember(adopted, promise, () => adopt(engine, promise));
    // Interrupting one cell must not spoil the promise for the next.
    if (task.state === "cancelled" && !taskOf(promise)) adopted.set(promise, (task = adopt(engine, promise)));
    setAwaitable(node, { [TASK]: task });
    return task;
  });
}
