import type { Ending, KernelAttempt, Stoppable } from "../executors/pool";
import { now } from "../support/clock";
import type { Call } from "../worker/perform";
import type { Job, JobHead, Outcome } from "../worker/protocol";
import { type CallAttempt, markRunning, noteStart, sharedHead } from "./attempts";
import { attemptEnds } from "./events";
import { Run, whyUncached } from "./run";
import { dispatch, isEveryStateWatched, succeed } from "./scheduler";
import { callInKernel, isCached } from "./snapshot";
import { snapshotOf, type Task, type Work } from "./task";

/** Whether a task needs nothing but a worker: no cache, files, timer or choice of executor. */
function isPlain(task: Task): boolean {
  const { spec, stations, options, scope } = task;
  return (
    task.plainArgs !== undefined &&
    spec.kind === "function" &&
    stations!.length === 1 &&
    !stations![0].isInline &&
    options.timeout === undefined &&
    !isCached(task) &&
    scope.parent?.isTracking !== true
  );
}

/**
 * The first attempt at a plain task, in one small object, since there may be a million at a time.
 * Anything but a plain result is left to a `Run`.
 */
export class PlainRun implements Work, KernelAttempt {
  private place: Stoppable | undefined = undefined;

  private constructor(
    readonly leader: Task,
    private readonly head: JobHead,
  ) {}

  /** Returns false if the task is not plain. */
  static start(task: Task): boolean {
    const head = isPlain(task) ? sharedHead(task.template!, task.spec.name) : undefined;
    if (!head) return false;
    const run = (task.work = new PlainRun(task, head));
    task.info.why = whyUncached();
    try {
      run.place = task.stations![0].pool.run(run);
    } catch (error) {
      new Run(task, snapshotOf(task)!).giveUp(error);
    }
    return true;
  }

  get members(): Task[] {
    return [this.leader];
  }

  get id(): number {
    return this.leader.id;
  }

  get name(): string {
    return this.head.name;
  }

  leave(task: Task): void {
    if (task.state === "running") attemptEnds.emit(task, { error: "cancelled" });
    this.place?.stop();
  }

  job(): Job {
    return { id: this.id, head: this.head, args: this.leader.plainArgs };
  }

  files(): never[] {
    return [];
  }

  call(): Call {
    return callInKernel(this.leader, snapshotOf(this.leader)!);
  }

  started(worker: string, at?: number): void {
    // Late news of a start comes just before the outcome.
    if (at !== undefined && !isEveryStateWatched()) noteStart(this.leader, 1, worker, at);
    else markRunning(this.leader, 1, worker, at ?? now());
  }

  requeued(): void {
    dispatch({ type: "requeue", task: this.leader });
  }

  answered(outcome: Outcome): void {
    const { leader } = this;
    if (outcome.type !== "done" || outcome.value.identities.length > 0)
      return this.inFull().answered(outcome);
    leader.info.ms = outcome.ms;
    attemptEnds.emit(leader);
    succeed(leader, outcome.value, "ran");
  }

  failed(error: unknown): void {
    this.inFull().failed(error);
  }

  ended(ending: Ending): void {
    this.inFull().ended(ending);
  }

  private inFull(): CallAttempt {
    const { leader } = this;
    if (leader.info.startedAt !== undefined) dispatch({ type: "run", task: leader });
    return new Run(leader, snapshotOf(leader)!).takeOver(this.head);
  }
}
