import { isSettled, type TaskState } from "../../views/model";

/** What the state machine knows of a task. Only this module writes to these fields. */
export interface Vertex<V> {
  state: TaskState;
  inputs: V[];
  /** Tasks that wait for this one. */
  dependants: V[] | undefined;
  /** How many inputs have not settled. */
  unsettledInputs: number;
  /** The longest chain of tasks that leads to it, once its inputs are done. */
  depth: number;
}

/** The depth of a task that has not been released. A shared value keeps it, and so adds to no chain. */
export const UNRELEASED = -1;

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
  /** Tell the environment of a change of state. A task's inputs settle before it does. */
  | { type: "announce"; task: V; from: TaskState; to: TaskState }
  /** Every input is done: set the task going. */
  | { type: "launch"; task: V };

const NO_INPUTS: never[] = [];

function move<V extends Vertex<V>>(task: V, to: TaskState): Instruction<V> {
  const from = task.state;
  task.state = to;
  return { type: "announce", task, from, to };
}

/** A task waits for all of its inputs even after one has failed, so that it can name every root cause. */
function release<V extends Vertex<V>>(task: V): Instruction<V>[] {
  const { inputs } = task;
  task.depth = 0;
  for (let at = 0; at < inputs.length; at++) {
    if (inputs[at].state !== "done") return [move(task, "skipped")];
    if (inputs[at].depth >= task.depth) task.depth = inputs[at].depth + 1;
  }
  return [move(task, "queued"), { type: "launch", task }];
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

function demand<V extends Vertex<V>>(task: V): Instruction<V>[] {
  const needed = new Set([task]);
  for (const each of needed) {
    const alone = [each];
    each.inputs.forEach((input) => {
      if (input.state === "deferred") needed.add(input);
      waitFor(each, input, alone);
    });
  }
  return [...needed]
    .reverse()
    .flatMap((each) => (each.unsettledInputs > 0 ? move(each, "waiting") : release(each)));
}

function apply<V extends Vertex<V>>(event: Event<V>): Instruction<V>[] {
  const { task } = event;
  if (event.type === "demand" && task.state === "deferred")
    return task.inputs.length > 0 ? demand(task) : release(task);
  if (event.type === "run" && task.state === "queued") return [move(task, "running")];
  if (event.type === "requeue" && task.state === "running") return [move(task, "queued")];
  if (event.type === "settle" && !isSettled(task.state)) return [move(task, event.state)];
  if (event.type === "swap" && task.state === "waiting") swap(task, event.old, event.input);
  return [];
}

function swap<V extends Vertex<V>>(task: V, old: V, fresh: V): void {
  for (const input of task.inputs) if (input === old) waitFor(task, fresh);
  task.inputs = task.inputs.map((input) => (input === old ? fresh : input));
}

/**
 * Applies one event and returns what must be done about it. It does no I/O and does not recurse, so
 * a chain can be of any length. An event that comes too late for its task is ignored.
 */
export function step<V extends Vertex<V>>(event: Event<V>): Instruction<V>[] {
  const instructions = apply(event);
  // The list grows while it is read, as tasks that settle release others.
  for (let at = 0; at < instructions.length; at++) {
    const changed = instructions[at].task;
    const { dependants } = changed;
    if (!dependants || !isSettled(changed.state)) continue;
    changed.dependants = undefined;
    for (let i = 0; i < dependants.length; i++) {
      const dependant = dependants[i];
      if (--dependant.unsettledInputs === 0 && dependant.state === "waiting")
        instructions.push(...release(dependant));
    }
  }
  return instructions;
}

/** Lets go of a settled task's inputs, so that results do not pile up along a chain. */
export function dropInputs<V extends Vertex<V>>(task: V): void {
  task.inputs = NO_INPUTS;
}
