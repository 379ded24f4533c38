import { isSettled, type TaskState } from "../model/task-info";

/** What the state machine knows of a task. Only this module writes to these fields. */
export interface Vertex<V> {
  state: TaskState;
  /** Emptied by whoever has finished with them, once the task has settled. */
  inputs: V[];
  /** Tasks that wait for this one. */
  dependants: V[] | undefined;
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

function move<V extends Vertex<V>>(task: V, to: TaskState, instructions: Instruction<V>[]): void {
  instructions.push({ type: "announce", task, from: task.state, to });
  task.state = to;
}

/** A task waits for all of its inputs even after one has failed, so that it can name every root cause. */
function release<V extends Vertex<V>>(task: V, instructions: Instruction<V>[]): void {
  for (const input of task.inputs) if (input.state !== "done") return move(task, "skipped", instructions);
  move(task, "queued", instructions);
  instructions.push({ type: "launch", task });
}

/** `alone` is `[task]`, which all inputs with no other dependant share. So a list of one is never added to. */
function waitFor<V extends Vertex<V>>(task: V, input: V, alone = [task]): void {
  if (isSettled(input.state)) return;
  const { dependants } = input;
  if (!dependants) input.dependants = alone;
  else if (dependants.length === 1) input.dependants = [dependants[0], task];
  else dependants.push(task);
  task.unsettledInputs++;
}

function demand<V extends Vertex<V>>(task: V, instructions: Instruction<V>[]): void {
  if (task.inputs.length === 0) return release(task, instructions);
  const needed = new Set([task]);
  for (const each of needed) {
    const alone = [each];
    for (const input of each.inputs) {
      if (input.state === "deferred") needed.add(input);
      waitFor(each, input, alone);
    }
  }
  for (const each of [...needed].reverse()) {
    if (each.unsettledInputs > 0) move(each, "waiting", instructions);
    else release(each, instructions);
  }
}

/**
 * Applies one event and returns what must be done about it. It does no I/O and does not recurse, so
 * a chain can be of any length. An event that comes too late for its task is ignored.
 */
export function step<V extends Vertex<V>>(event: Event<V>): Instruction<V>[] {
  const instructions: Instruction<V>[] = [];
  const { task } = event;
  if (event.type === "demand" && task.state === "deferred") demand(task, instructions);
  else if (event.type === "run" && task.state === "queued") move(task, "running", instructions);
  else if (event.type === "requeue" && task.state === "running") move(task, "queued", instructions);
  else if (event.type === "settle" && !isSettled(task.state)) move(task, event.state, instructions);
  else if (event.type === "swap" && task.state === "waiting") {
    for (const input of task.inputs) if (input === event.old) waitFor(task, event.input);
    task.inputs = task.inputs.map((input) => (input === event.old ? event.input : input));
  }

  // The list grows while it is read, as tasks that settle release others.
  for (const { task: changed } of instructions) {
    const { dependants } = changed;
    if (!dependants || !isSettled(changed.state)) continue;
    changed.dependants = undefined;
    for (const dependant of dependants) {
      if (--dependant.unsettledInputs === 0 && dependant.state === "waiting")
        release(dependant, instructions);
    }
  }
  return instructions;
}

/** Whether another task may be waiting for nothing but this one. */
export function releasesOthers<V extends Vertex<V>>({ dependants }: V): boolean {
  return dependants !== undefined && (dependants.length > 1 || dependants[0].unsettledInputs === 1);
}

/**
 * What `step` does, at far less cost, where only one task moves: one with no inputs is demanded, or
 * one that releases no others succeeds. Returns the state that it was in.
 */
export function moveAlone<V extends Vertex<V>>(task: V, to: "queued" | "done"): TaskState {
  const { state, dependants } = task;
  task.state = to;
  if (to === "done" && dependants) {
    dependants[0].unsettledInputs--;
    task.dependants = undefined;
  }
  return state;
}
