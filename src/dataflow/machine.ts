import { isSettled, type TaskState } from "../views/task-info";

/** What the state machine knows of a task. Only this module writes to these fields. */
export interface Vertex<V> {
  state: TaskState;
  /** Emptied by whoever has finished with them, once the task has settled. */
  inputs: V[];
  /** Tasks that wait for this one. */
  dependants: V[];
  /** How many inputs have not settled. */
  unsettledInputs: number;
}

export type Event<V> =
  /** The task is needed. Every task is `deferred` until then. */
  | { type: "demand"; task: V }
  | { type: "run"; task: V }
  /** The task waits for another attempt. */
  | { type: "requeue"; task: V }
  /** A task that is still waiting takes another input in place of one that did not succeed. */
  | { type: "swap"; task: V; old: V; input: V }
  | { type: "settle"; task: V; state: "done" | "failed" | "cancelled" };

export type Instruction<V> =
  /** Tell the world of a change of state. A task's inputs settle before it does. */
  | { type: "announce"; task: V; from: TaskState; to: TaskState }
  /** Every input is done: set the task going. */
  | { type: "launch"; task: V };

/**
 * Applies one event and returns what must be done about it. It does no I/O and does not recurse, so
 * a chain can be of any length. An event that comes too late for its task is ignored.
 */
export function step<V extends Vertex<V>>(event: Event<V>): Instruction<V>[] {
  const instructions: Instruction<V>[] = [];
  const settling: V[] = [];
  const move = (task: V, to: TaskState): void => {
    instructions.push({ type: "announce", task, from: task.state, to });
    task.state = to;
    if (isSettled(to)) settling.push(task);
  };
  // A task waits for all of its inputs even after one has failed, so that it can name every root cause.
  const release = (task: V): void => {
    if (task.inputs.some((input) => input.state !== "done")) return move(task, "skipped");
    move(task, "queued");
    instructions.push({ type: "launch", task });
  };

  const { task } = event;
  if (event.type === "demand" && task.state === "deferred") {
    const needed = new Set([task]);
    for (const each of needed)
      for (const input of each.inputs) if (input.state === "deferred") needed.add(input);
    for (const each of needed) {
      for (const input of each.inputs) {
        if (isSettled(input.state)) continue;
        input.dependants.push(each);
        each.unsettledInputs++;
      }
    }
    for (const each of [...needed].reverse()) {
      if (each.unsettledInputs > 0) move(each, "waiting");
      else release(each);
    }
  } else if (event.type === "swap" && task.state === "waiting") {
    task.inputs = task.inputs.map((input) => {
      if (input !== event.old) return input;
      if (!isSettled(event.input.state)) {
        event.input.dependants.push(task);
        task.unsettledInputs++;
      }
      return event.input;
    });
  } else if (event.type === "run" && task.state === "queued") move(task, "running");
  else if (event.type === "requeue" && task.state === "running") move(task, "queued");
  else if (event.type === "settle" && !isSettled(task.state)) move(task, event.state);

  for (const settled of settling) {
    for (const dependant of settled.dependants.splice(0)) {
      if (--dependant.unsettledInputs === 0 && dependant.state === "waiting") release(dependant);
    }
  }
  return instructions;
}
