import Denque from "denque";
import { fetchValue, sketchPacked } from "../codec";
import { now } from "../support/clock";
import { TaskCancelled } from "../support/errors";
import { resumeDropped } from "../support/later";
import { isLogging, log } from "../support/log";
import { describeThrown, headline } from "../support/text";
import { shorten } from "../views/format";
import { isSettled, type Origin, type TaskState } from "../views/model";
import { noteCaptures } from "./calls/captured-data";
import { dropInputs, type Event, step } from "./dataflow/state-machine";
import { newFailure, rootsOf, skipOutcome } from "./failures/causes";
import type { EngineParts } from "./parts";
import { sketchArguments } from "./tasks/argument-texts";
import { handOver, noteFail, releaseCall } from "./tasks/call";
import type { NoResult, Success, Task } from "./tasks/task";

/** How deep calls may start each other in place before the rest wait their turn. */
const MOST_NESTING = 16;

/** Feeds every change of a task's state to `dataflow`, and does what that says. */
export class Scheduler {
  /** Whatever may run user code or settle more tasks waits here, so that a long chain cannot overflow the stack. */
  private readonly deferred = new Denque<() => void>();
  private depth = 0;

  constructor(
    private readonly engine: EngineParts,
    /** Sets a task going once its inputs are done. */
    private readonly launch: (task: Task) => void,
  ) {}

  dispatch(event: Event<Task>): void {
    this.depth++;
    try {
      const instructions = step(event);
      for (let at = 0; at < instructions.length; at++) {
        const instruction = instructions[at];
        const { task } = instruction;
        if (instruction.type === "announce") this.announce(task, instruction.from, instruction.to);
        // A call that is ready starts in place, so that code which runs in the kernel sees the caller's variables as they are.
        else if (event.type === "demand" && task === event.task && this.depth <= MOST_NESTING)
          this.launch(task);
        else this.launchLater(task);
      }
    } finally {
      this.leave();
    }
  }

  demand(task: Task): void {
    if (task.state === "deferred") this.dispatch({ type: "demand", task });
  }

  succeed(task: Task, success: Success, origin: Origin = "ran"): void {
    if (isSettled(task.state)) return;
    task.outcome = success;
    task.info.origin = origin;
    if (task.call.scope.owner.keepsCalls) noteFail(task);
    if (task.info.args !== undefined) task.info.result = sketchPacked(success.result, 200);
    this.dispatch({ type: "settle", task, state: "done" });
  }

  /** Fails every task that shared one piece of work. `child` is the task whose error a join app let through. */
  fail(tasks: Task[], error: unknown, child?: Task): void {
    const living = tasks.filter((task) => !isSettled(task.state));
    if (living.length === 0) return;
    const roots = child ? rootsOf(child) : [{ ...newFailure(living[0], error), count: living.length }];
    // Before its dependants are skipped, which are counted with its group.
    if (!child) this.engine.runs.of(living[0]).groupOf(roots[0]);
    // Passing an error on is not handling it.
    for (const root of roots) if (!root.isCancellation) this.engine.failures.unseen.add(root);
    for (const task of living) {
      task.info.args ??= roots[0].task === task ? roots[0].args : sketchArguments(task);
      this.endWithout(task, { roots, error, blockedBy: child }, "failed");
    }
    if (child) return;
    this.engine.runs.changed.emit(this.engine.runs.of(living[0]));
    this.failFast(living[0], error);
  }

  /** `why` completes "… was cancelled because". Returns false if it is too late. */
  cancel(task: Task, why?: string): boolean {
    if (isSettled(task.state)) return false;
    const error = new TaskCancelled(`"${task.spec.name}" was cancelled${why ? ` because ${why}` : ""}.`);
    const { owned } = task.call;
    task.work?.leave(task, why);
    this.endWithout(task, { roots: [newFailure(task, error, true)], error }, "cancelled");
    if (owned) this.defer(() => this.cancelAll(owned, why));
    return true;
  }

  /** Newest first, so that tasks which wait for others are cancelled and not skipped. */
  cancelAll(tasks: Iterable<Task>, why?: string): void {
    for (const task of [...tasks].sort((a, b) => b.id - a.id)) this.cancel(task, why);
  }

  whenSettled(task: Task, waiter: () => void): void {
    if (isSettled(task.info.state)) this.defer(waiter);
    else (task.waiters ??= []).push(waiter);
  }

  /** Starts a task if it is lazy, for someone who will see its failure. */
  need(task: Task): void {
    task.isAwaited = true;
    this.demand(task);
  }

  /** Settles a promise as the task settles, with a copy of its value. */
  resolveWith(task: Task, resolve: (value: unknown) => void): void {
    if (task.resolve || isSettled(task.info.state))
      this.whenSettled(task, this.deliver.bind(this, task, resolve));
    else task.resolve = resolve;
  }

  defer(callback: () => void): void {
    this.deferred.push(callback);
    if (this.depth > 0) return;
    this.depth++;
    this.leave();
  }

  /** An interrupt ends running code without its `finally` blocks. */
  recoverFromInterrupt(): void {
    resumeDropped();
    this.depth = 1;
    this.leave();
  }

  /** Leaves one level of nesting. The outermost does what was deferred. */
  private leave(): void {
    try {
      while (this.depth === 1 && this.deferred.length > 0) this.deferred.shift()!();
    } finally {
      this.depth--;
    }
    if (this.depth === 0 && this.engine.tasks.underWay.size === 0) this.engine.events.idle.emit();
  }

  relaunch(task: Task): void {
    this.dispatch({ type: "requeue", task });
    this.launchLater(task);
  }

  launchLater(task: Task): void {
    this.defer(() => task.state === "queued" && this.launch(task));
  }

  private endWithout(task: Task, outcome: NoResult, state: "failed" | "cancelled"): void {
    if (isSettled(task.state)) return;
    task.outcome = outcome;
    task.info.error = shorten(headline(outcome.error), 300);
    this.dispatch({ type: "settle", task, state });
  }

  private failFast({ call: { scope }, spec }: Task, error: unknown): void {
    const { workflow, owner } = scope;
    if (!(workflow?.options.failFast ?? this.engine.settings.system.failFast)) return;
    const isMate = ({ call: { scope } }: Task): boolean =>
      workflow?.options.failFast ? scope.workflow?.options === workflow.options : scope.owner === owner;
    const { name, message } = describeThrown(error);
    // Tasks that wait are skipped in turn, and a join app ends through its children.
    for (const mate of this.engine.tasks.underWay
      .values()
      .filter((other) => other.state !== "waiting" && other.spec.kind !== "join" && isMate(other)))
      this.cancel(mate, `"${spec.name}" failed (${name}: ${shorten(message, 200)}) and failFast is on`);
  }

  private announce(task: Task, from: TaskState, to: TaskState): void {
    const { info } = task;
    info.state = to;
    if (from === "deferred" && task.call.wasLazy) handOver(task);
    if (isSettled(to)) this.wrapUp(task);
    if (from === "deferred" || isSettled(to)) this.engine.tasks.note(task);
    if (task.isHidden) return;
    if (isLogging())
      log("debug", `task ${to}`, { task: task.id, app: info.name, origin: info.origin, error: info.error });
    this.engine.runs.noteState(task, from);
    this.engine.events.stateChanged.emit(task);
  }

  private wrapUp(task: Task): void {
    task.info.endedAt = now();
    if (task.state === "skipped") task.outcome = skipOutcome(task);
    const { call, spec, state } = task;
    if (!task.isHidden) this.engine.runs.of(task).details.note(task);
    const mayBeRetried = (state === "failed" || state === "skipped") && !spec.isInternal;
    if (mayBeRetried && call.snapshot?.hasCode === false) noteCaptures(call);
    releaseCall(task);
    dropInputs(task);
    call.scope.parent?.childSettled(task);
    call.scope.owner.follower?.taskSettled(task);
    const { resolve, waiters } = task;
    task.resolve = undefined;
    if (resolve) this.deferred.push(this.deliver.bind(this, task, resolve));
    if (!waiters) return;
    for (const waiter of waiters) this.deferred.push(waiter);
    task.waiters = undefined;
  }

  private deliver(task: Task, resolve: (value: unknown) => void): void {
    const { result } = task.outcome!;
    try {
      resolve(result ? fetchValue(result) : Promise.reject(this.engine.failures.deliver(task)));
    } catch (error) {
      resolve(Promise.reject(error));
    }
  }
}
