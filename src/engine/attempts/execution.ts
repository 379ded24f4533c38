import { type Graph, NONE, packThrown } from "../../codec";
import type { Watcher } from "../../io";
import { now } from "../../support/clock";
import { andThen, type Later } from "../../support/later";
import { isLogging } from "../../support/log";
import type { Explanation, Wait } from "../../views/model";
import { type Ending, type Keep, type NamedExecutor, NOT_JOINED, throttled } from "../../workers";
import type { Engine } from "../engine";
import { leastBusy } from "../executors";
import { Fail } from "../failures/fail";
import { mapStacks } from "../failures/reports";
import type { Completion, Step } from "../steps/step";
import { graphOf } from "../tasks/call";
import type { Success, Task } from "../tasks/task";
import type { AttemptOwner, TimedAttempt } from "./attempt";
import { findCycle } from "./cycles";
import { retryDelay } from "./retries";

const REUSED: Explanation = { reason: "hit", detail: "a stored result was reused" };
const ATTACHED: Explanation = { reason: "hit", detail: "it shared an identical call under way" };

const MOST_EXCUSED = 20;
const [FOR_FILES, FOR_RETRY]: Wait[] = [{ reason: "files" }, { reason: "retry" }];

/** Takes a task whose inputs are done through its steps and attempts, to its end. Identical calls share one. */
export class Execution implements AttemptOwner {
  /** None for a join app. */
  readonly executor: NamedExecutor | undefined;
  // Fields that few executions use are only declared, and so take no room: a million may wait at once.
  declare awaiting?: Set<Task>;
  /** Set by the step that knows them. */
  declare redirects?: Success["redirects"];
  /** Set by the cache's step, for a cluster that outlives the kernel. */
  declare keep?: Keep;
  /** The tasks that attached to it after an attempt had begun. */
  declare lateJoiners?: Task[];
  isOver = false;
  /** Unset while the leader is alone, as most are. */
  declare private sharers?: Task[];
  private steps: Step[] = NONE;
  private attempts = 0;
  private current: TimedAttempt | undefined = undefined;
  /** The attempts that a server has refused with a time to come back, which use up no retries. */
  declare private excused?: number;
  declare private retryTimer?: NodeJS.Timeout;
  declare private abort?: AbortController;

  constructor(
    readonly engine: Engine,
    readonly leader: Task,
    readonly isTracking: boolean,
    /** The call with its inputs in place, if it has any. */
    readonly whole: Graph | undefined,
    private readonly newAttempt: (execution: Execution, steps: Step[]) => TimedAttempt,
  ) {
    this.executor = leader.call.executors && leastBusy(leader.call.executors);
    leader.work = this;
  }

  get members(): Task[] {
    return this.sharers ?? [this.leader];
  }

  get graph(): Graph {
    return this.whole ?? graphOf(this.leader.call.snapshot!);
  }

  start(steps: Step[]): void {
    this.steps = steps;
    this.eachStep(0);
  }

  /** For transfers, which end with the execution and report to its tasks. */
  watcher(): Watcher {
    const progress = throttled((done, total) =>
      this.engine.notify({ type: "progress", id: this.leader.id, done, total }),
    );
    return { signal: (this.abort ??= new AbortController()).signal, progress };
  }

  /** Ends with a stored result. */
  reuse(success: Success, savedMs: number): void {
    for (const { info } of this.members) [info.ms, info.why] = [savedMs, REUSED];
    this.finish(success, true);
  }

  /** Ends, and leaves its task to another execution of the same call. */
  attachTo(other: Execution): void {
    const task = this.leader;
    const cycle = other.awaiting && findCycle(other.awaiting, (each) => each === task);
    this.close();
    if (cycle) return this.engine.scheduler.fail([task], cycle);
    const [{ info, state }] = other.members;
    task.work = other;
    task.info.why = info.why;
    (other.sharers ??= [other.leader]).push(task);
    if (other.current) (other.lateJoiners ??= []).push(task);
    if (state === "running") other.markRunning(task, info.worker);
  }

  /** For when a file has changed since the work read it, which may have been before they came. */
  restartLateJoiners(): void {
    for (const task of this.lateJoiners!.splice(0).filter(({ work }) => work === this)) {
      this.sharers = this.members.filter((each) => each !== task);
      task.work = undefined;
      this.engine.scheduler.relaunch(task);
    }
  }

  /** The work stops when the last task that wants it has left. */
  leave(task: Task, why?: string): void {
    const members = (this.sharers = this.members);
    members.splice(members.lastIndexOf(task), 1);
    task.work = undefined;
    if (members.length > 0) return;
    if (this.current?.isOver === false && task.state === "running")
      this.engine.events.attemptEnded.emit(task, { error: "cancelled" });
    this.isOver = true;
    this.current?.stop(why ?? `"${task.spec.name}" was cancelled`);
    this.close();
  }

  started(worker: string, at?: number): void {
    for (let i = 0, task; (task = this.member(i)); i++) this.markRunning(task, worker, at);
  }

  requeued(): void {
    for (const task of [...this.members]) this.engine.scheduler.dispatch({ type: "requeue", task });
  }

  waits(wait: Wait | undefined): void {
    for (let at = 0, task; (task = this.member(at)); at++) if (task.info.wait !== wait) task.info.wait = wait;
  }

  ended(ending: Ending): void {
    const { steps } = this;
    for (let at = 0, task; (task = this.member(at)); at++) task.info.ms = ending.ms;
    if (!ending.ok) return this.attemptFailed(ending.error, this.current!.isExcused);
    if (ending.seen?.aroundMs) for (const { info } of this.members) info.aroundMs = ending.seen.aroundMs;
    if (ending.seen) this.leader.call.scope.owner.follower?.noteSeen(ending.seen);
    const completion: Completion =
      steps.length > 0 ? { ...ending, children: this.current!.children } : ending;
    try {
      for (let at = 0; at < steps.length; at++) steps[at].check?.(completion);
      this.engine.events.attemptEnded.emit(this.member(0)!);
      this.eachStep(0, completion);
    } catch (error) {
      this.attemptFailed(error);
    }
  }

  /** Fails the tasks that wanted a failure thrown, and gives the others a `Fail`. */
  giveUp(error: unknown): void {
    if (this.isOver) return;
    this.close();
    const { scheduler, failures } = this.engine;
    const child = this.executor ? undefined : failures.taskThatThrew(error);
    const { members } = this;
    const throwing = members.filter(({ spec }) => !spec.isMaybe);
    scheduler.fail(throwing, error, child === this.leader ? undefined : child);
    for (const task of members.filter(({ spec }) => spec.isMaybe)) {
      if (!child) mapStacks(error);
      scheduler.succeed(task, { result: packThrown(new Fail(task.spec.name, error), { functions: "keep" }) });
    }
  }

  /**
   * Has each step prepare or, given a completion, complete. It goes on at once where there is nothing
   * to wait for, and not at all once the execution is over.
   */
  private eachStep(from: number, completion?: Completion): void {
    for (let at = from; at < this.steps.length && !this.isOver; at++) {
      const waiting = completion ? this.steps[at].complete(completion) : this.steps[at].prepare();
      if (waiting && !completion) this.waits(FOR_FILES);
      if (waiting) return this.resumeAfter(waiting, at + 1, completion);
    }
    if (this.isOver) return;
    if (completion) this.finish({ result: completion.result, filesUsed: completion.filesUsed });
    else this.attempt();
  }

  /** As `members[at]`, with no list made. */
  private member(at: number): Task | undefined {
    return this.sharers ? this.sharers[at] : at === 0 ? this.leader : undefined;
  }

  private resumeAfter(waiting: Promise<void>, at: number, completion?: Completion): void {
    waiting.then(() => this.eachStep(at, completion)).catch((error) => this.giveUp(error));
  }

  private attempt(): void {
    this.attempts++;
    this.waits(undefined);
    this.current = this.newAttempt(this, this.steps);
    this.beginInside(0);
  }

  private beginInside(at: number): void {
    if (at === this.steps.length) this.current!.begin();
    else this.steps[at].aroundAttempt(this.beginInside.bind(this, at + 1));
  }

  private markRunning(task: Task, worker: string | undefined, at?: number): void {
    const { info } = task;
    info.worker = worker;
    info.attempt = this.attempts;
    info.startedAt = at ?? now();
    // A state that is over already matters only to those who follow every change.
    const isPast = at !== undefined && this.steps.length === 0;
    if (!isPast || this.engine.events.stateChanged.isHeard || isLogging())
      this.engine.scheduler.dispatch({ type: "run", task });
  }

  private attemptFailed(error: unknown, isExcused = false): void {
    if (this.keep) this.keep = { ...this.keep, isJoining: false };
    if (error === NOT_JOINED) this.attempts--;
    else this.engine.events.attemptEnded.emit(this.members[0], { error });
    void andThen(this.undo(), () =>
      this.retryOrGiveUp(error, isExcused && (this.excused ?? 0) < MOST_EXCUSED),
    );
  }

  /** Of an attempt that has completed there is nothing left to undo. */
  private undo(): Later {
    let undoing: Later = undefined;
    for (const step of this.steps) undoing = step.undo?.(this.current?.halting) ?? undoing;
    return undoing;
  }

  private retryOrGiveUp(error: unknown, isExcused: boolean): void {
    const { spec, call } = this.leader;
    if (this.isOver) return;
    const attempt = this.attempts - (this.excused ?? 0);
    const delay = error === NOT_JOINED ? 0 : retryDelay(call.options, spec.name, attempt, error, isExcused);
    if (isExcused) this.excused = (this.excused ?? 0) + 1;
    if (this.isOver || delay === undefined) return this.giveUp(error);
    this.waits(FOR_RETRY);
    this.requeued();
    this.retryTimer = setTimeout(() => this.resumeAfter(Promise.resolve(), this.steps.length), delay);
  }

  private finish(success: Success, isReused = false): void {
    this.close();
    const outcome = this.redirects ? { ...success, redirects: this.redirects } : success;
    for (let at = 0, task; (task = this.member(at)); at++) {
      const isAttached = !isReused && at > 0;
      if (isAttached) task.info.why = ATTACHED;
      this.engine.scheduler.succeed(task, outcome, isReused ? "cache" : isAttached ? "attached" : "ran");
    }
  }

  private close(): void {
    this.isOver = true;
    for (let at = 0, task; (task = this.member(at)); at++) task.work = undefined;
    if (this.retryTimer) clearTimeout(this.retryTimer);
    this.abort?.abort();
    if (this.steps.length > 0) void this.undo();
    for (let at = 0; at < this.steps.length; at++) this.steps[at].end?.();
  }
}
