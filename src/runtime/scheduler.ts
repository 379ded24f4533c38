import { NONE, type Packed, sizeOf } from "../codec/graph";
import { unpackValue } from "../codec/result";
import { sketchPacked } from "../codec/sketch";
import { type Event, moveAlone, releasesOthers, step } from "../dataflow/machine";
import { isSettled, type Origin, type TaskState } from "../model/task-info";
import { now } from "../support/clock";
import { Emitter } from "../support/emitter";
import { isLogging, log } from "../support/log";
import { Queue } from "../support/queue";
import { stateChanges } from "./events";
import { noteState } from "./ledger";
import { register, underWay } from "./registry";
import { deliverError } from "./reports";
import { currentScope } from "./scope";
import { type Failure, snapshotOf, type Task } from "./task";

/** How deep calls may start each other in place before the rest wait their turn. */
const MOST_NESTING = 16;
const MOST_SKIPPED_NAMES = 8;
const LARGEST_KEPT_CALL = 256 * 1024;

/** Whatever may run user code or settle more tasks waits here, so that a long chain cannot overflow the stack. */
const chores = new Queue<() => void>();
let depth = 0;

/** Nothing is under way any more. */
export const idle = new Emitter<[]>();

/** Leaves one level of nesting. The outermost does the chores. */
function leave(): void {
  try {
    while (depth === 1 && chores.length > 0) chores.shift()!();
  } finally {
    depth--;
  }
  if (depth === 0 && underWay.size === 0) idle.emit();
}

export function defer(chore: () => void): void {
  chores.push(chore);
  if (depth > 0) return;
  depth++;
  leave();
}

/** An interrupt ends running code without its `finally` blocks. */
export function recoverFromInterrupt(): void {
  depth = 1;
  leave();
}

/** Cancellations that follow from a failure are not causes of their own. */
function rootsOf(blockers: Task[]): Failure[] {
  const all =
    blockers.length === 1 ? blockers[0].roots! : [...new Set(blockers.flatMap((input) => input.roots!))];
  return all.length === 1 || all.every((root) => root.isCancellation)
    ? all
    : all.filter((root) => !root.isCancellation);
}

function noteSkipped(task: Task): void {
  const blockers = task.inputs.filter((input) => input.state !== "done");
  task.roots = rootsOf(blockers);
  task.blockedBy = blockers.find((input) => input.roots!.includes(task.roots![0]));
  if (task.isHidden) return;
  for (const { skipped } of task.roots) {
    if (++skipped.count <= MOST_SKIPPED_NAMES) skipped.names.push(task.spec.name);
  }
}

/** Lets go of what a task was made from, so that results do not pile up along a chain. */
function releaseCall(task: Task): void {
  const { inputs, info } = task;
  const call = task.scope.owner.keepsCalls && info.args !== undefined ? snapshotOf(task) : undefined;
  task.call = task.after = undefined;
  if (info.args === undefined) task.site = undefined;
  if (!call) return;
  const bytes = inputs.reduce((sum, { result }) => sum + sizeOf(result!), call.bytes ?? 0);
  if (bytes > LARGEST_KEPT_CALL) return;
  for (const future of call.futures) future.payload = undefined;
  task.call = { ...call, futures: [], bytes };
  info.canRecompute = true;
}

/** A lazy task belongs to the cell that needs it, and not to the one that described it. */
function handOver(task: Task): void {
  const { owner } = currentScope();
  if (task.scope.owner === owner) return;
  task.scope = { ...task.scope, owner };
  task.info.cell = owner.label;
}

function wrapUp(task: Task): void {
  task.info.endedAt = now();
  if (task.state === "skipped") noteSkipped(task);
  if (task.state === "done") releaseCall(task);
  else snapshotOf(task);
  task.inputs = NONE;
  task.work = task.template = task.plainArgs = task.stations = task.owned = undefined;
  task.scope.parent?.childSettled(task);
  const { resolve, waiters } = task;
  task.resolve = undefined;
  if (resolve) chores.push(() => deliver(task, resolve));
  if (!waiters) return;
  for (const waiter of waiters) chores.push(waiter);
  task.waiters = undefined;
}

function announce(task: Task, from: TaskState, to: TaskState): void {
  task.info.state = to;
  if (from === "deferred" && task.wasLazy) handOver(task);
  if (isSettled(to)) wrapUp(task);
  if (from === "deferred" || isSettled(to)) register(task);
  if (task.isHidden) return;
  if (isLogging())
    log("debug", `task ${to}`, {
      task: task.id,
      app: task.spec.name,
      origin: task.info.origin,
      error: task.info.error,
    });
  noteState(task, from);
  stateChanges.emit(task);
}

/** Whether anything but the counts would notice that a task had passed over a state. */
export const isEveryStateWatched = (): boolean => stateChanges.isHeard || isLogging();

/** Feeds the state machine, and does what it says. */
export function dispatch(event: Event<Task>): void {
  depth++;
  try {
    for (const instruction of step(event)) {
      const { task } = instruction;
      if (instruction.type === "announce") announce(task, instruction.from, instruction.to);
      // A call that is ready starts in place, so that code which runs in the kernel sees the caller's variables as they are.
      else if (event.type === "demand" && task === event.task && depth <= MOST_NESTING) task.launch(task);
      else chores.push(() => task.state === "queued" && task.launch(task));
    }
  } finally {
    leave();
  }
}

export function demand(task: Task): void {
  if (task.state !== "deferred") return;
  if (task.inputs.length > 0 || depth >= MOST_NESTING) return dispatch({ type: "demand", task });
  depth++;
  try {
    announce(task, moveAlone(task, "queued"), "queued");
    task.launch(task);
  } finally {
    leave();
  }
}

export function succeed(task: Task, result: Packed, origin: Origin): void {
  if (isSettled(task.state)) return;
  task.result = result;
  task.info.origin = origin;
  if (task.info.args !== undefined) task.info.result = sketchPacked(result, 200);
  if (releasesOthers(task)) return dispatch({ type: "settle", task, state: "done" });
  depth++;
  try {
    announce(task, moveAlone(task, "done"), "done");
  } finally {
    leave();
  }
}

export function whenSettled(task: Task, waiter: () => void): void {
  if (isSettled(task.info.state)) defer(waiter);
  else (task.waiters ??= []).push(waiter);
}

function deliver(task: Task, resolve: (value: unknown) => void): void {
  try {
    resolve(task.result ? unpackValue(task.result) : Promise.reject(deliverError(task)));
  } catch (error) {
    resolve(Promise.reject(error));
  }
}

/** Settles a promise as the task settles, with a copy of its value. */
export function resolveWith(task: Task, resolve: (value: unknown) => void): void {
  if (task.resolve || isSettled(task.info.state)) whenSettled(task, deliver.bind(undefined, task, resolve));
  else task.resolve = resolve;
}
