import { randomBytes } from "node:crypto";
import { thrownBy } from "../codec";
import { now } from "../support/clock";
import { Emitter } from "../support/emitter";
import { remember } from "../support/memo";
import { headline } from "../support/text";
import { shorten } from "../views/format";
import { type Counts, RunModel, type RunView, type TaskInfo, type TaskState } from "../views/model";
import { firstRootsOf, newFailure, unskip } from "./failures/causes";
import { failed } from "./failures/fail";
import { OwnTracebacks } from "./failures/own-tracebacks";
import { FailureGroup, groupKeyOf, originalOf } from "./failures/reports";
import type { Configuration } from "./settings";
import { mayBeFail } from "./tasks/call";
import { Details } from "./tasks/details";
import { type Failure, failureOf, type Owner, type Task } from "./tasks/task";

const MOST_GROUPS = 200;
const MOST_TRACEBACKS_IN_VIEW = 8;
const MOST_LINKED_FAILURES = 300;

/** Where a failed task's error arose, unless that was in a task that it called. */
function ownFailureOf(task: Task): Failure | undefined {
  const outcome = task.state === "failed" ? failureOf(task) : undefined;
  return outcome?.blockedBy ? undefined : outcome?.roots[0];
}

/** The failure that a task under `maybe` has given as its result. It is noted in the task's info. */
function readFail(task: Task): Failure | undefined {
  const { info, outcome } = task;
  if (!mayBeFail(outcome!.result!)) return undefined;
  const value = thrownBy(outcome!.result!);
  if (!failed(value)) return undefined;
  info.gaveFail = value.failedArguments.length > 0 ? "skipped" : "failed";
  info.error = shorten(headline(value.error), 300);
  return info.gaveFail === "failed" ? newFailure(task, originalOf(value.error)) : undefined;
}

/** The account of one cell's or script's tasks, which views and the history are made from. */
export class RunLog {
  readonly startedAt = now();
  readonly details = new Details();

  private readonly groups = new Map<string, FailureGroup>();
  private readonly groupOfFailure = new WeakMap<Failure, FailureGroup>();
  private readonly groupOfTask = new Map<number, FailureGroup>();
  private readonly own = new OwnTracebacks();

  constructor(
    readonly owner: Owner,
    readonly model: RunModel,
    private readonly settings: Configuration,
  ) {}

  /** The group that a failure is counted in. */
  groupOf(failure: Failure): FailureGroup {
    return remember(this.groupOfFailure, failure, () => {
      const signature = this.groups.size < MOST_GROUPS ? groupKeyOf(failure) : failure.task.spec.name;
      const group = remember(this.groups, signature, () => new FailureGroup(failure));
      group.add(failure);
      if (group.first === failure || this.groupOfTask.size < MOST_LINKED_FAILURES)
        this.groupOfTask.set(failure.task.id, group);
      return group;
    });
  }

  /** Keeps a failed task in sight, with its traceback, if there is room. */
  offerFailure(task: Task, failure = ownFailureOf(task)): void {
    if (task.state === "failed" || task.info.gaveFail === "failed") this.model.offerFailure(task.info);
    if (failure && this.model.shows(task.info)) this.own.note(task.info, failure);
  }

  /** Gives the node of a task that has ended to the one that `submit` makes. */
  replace(old: Task, submit: () => Task): Task {
    const task = this.model.replace(old.info, submit);
    this.noteRetry(old, task.info);
    return task;
  }

  /** Takes out a task whose join app is being run again, as `by`. */
  drop(task: Task, by: TaskInfo): void {
    this.model.drop(task.info);
    this.noteRetry(task, by);
  }

  view(): RunView {
    const view = this.model.view();
    const positions = new Map<FailureGroup, number>();
    for (const task of view.tasks) {
      const group = task.state === "failed" ? this.groupOfTask.get(task.latestId ?? task.id) : undefined;
      if (!group || (!positions.has(group) && positions.size >= MOST_TRACEBACKS_IN_VIEW)) continue;
      task.traceback = remember(positions, group, () => view.tracebacks.push(group.traceback()) - 1);
    }
    if (view.groups.some(({ counts }) => counts.failed)) this.own.addTo(view, this.model.shown());
    return { ...view, display: this.settings.system.display === "progress" ? "progress" : "graph" };
  }

  private noteRetry(old: Task, by: TaskInfo): void {
    const failure = ownFailureOf(old);
    if (failure) this.groupOf(failure).noteRetry(by);
    if (old.state !== "skipped") return;
    unskip(old);
    for (const root of firstRootsOf(old)) this.groupOfFailure.get(root)?.retrying.emit();
  }
}

/** The logs of an engine's runs. */
export class RunLogs {
  /** Something in a log has changed. `task` is the one whose state did. */
  readonly changed = new Emitter<[run: RunLog, task?: Task]>();
  private readonly byOwner = new WeakMap<Owner, RunLog>();
  private last?: RunLog;

  constructor(
    private readonly settings: Configuration,
    /** The counts of each app in each run. They outlive the logs. */
    readonly tallies: { counts: Counts }[] = [],
  ) {}

  of(task: Task): RunLog {
    const { owner } = task.call.scope;
    if (this.last?.owner === owner) return this.last;
    return (this.last = this.byOwner.get(owner) ?? this.begin(owner));
  }

  /** A lazy task joins a run only when it is needed. */
  noteState(task: Task, from: TaskState): void {
    const before = from === "deferred" ? undefined : (from as Exclude<TaskState, "done">);
    const run = this.of(task);
    const { state } = task.info;
    const given = state === "done" && task.spec.isMaybe ? readFail(task) : undefined;
    run.model.update(task.info, before);
    if (given || state === "failed") run.offerFailure(task, given);
    this.changed.emit(run, task);
  }

  private begin(owner: Owner): RunLog {
    const run = new RunLog(owner, new RunModel(randomBytes(6).toString("hex"), this.tallies), this.settings);
    this.byOwner.set(owner, run);
    return run;
  }
}
