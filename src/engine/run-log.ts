import { randomBytes } from "node:crypto";
import { FailureGroup, likenessOf } from "../failures/reports";
import { RunModel } from "../model/run-model";
import type { Counts, RunView } from "../model/run-view";
import type { TaskState } from "../model/task-info";
import { now } from "../support/clock";
import { Emitter } from "../support/emitter";
import { remember } from "../support/memo";
import type { Failure, Owner, Task } from "../tasks/task";
import type { Configuration } from "./settings";

const MOST_GROUPS = 200;
const MOST_TRACEBACKS_IN_VIEW = 8;
const MOST_LINKED_FAILURES = 300;

/** The account of one cell's or script's tasks, which views and the history are made from. */
export class RunLog {
  readonly startedAt = now();
  private readonly groups = new Map<string, FailureGroup>();
  private readonly groupOfFailure = new WeakMap<Failure, FailureGroup>();
  private readonly groupOfTask = new Map<number, FailureGroup>();

  constructor(
    readonly owner: Owner,
    readonly model: RunModel,
    private readonly settings: Configuration,
  ) {}

  /** The group that a failure is counted in. */
  groupOf(failure: Failure): FailureGroup {
    return remember(this.groupOfFailure, failure, () => {
      const likeness = this.groups.size < MOST_GROUPS ? likenessOf(failure) : failure.task.spec.name;
      const group = remember(this.groups, likeness, () => new FailureGroup(failure));
      group.add(failure);
      if (group.count <= 3 || this.groupOfTask.size < MOST_LINKED_FAILURES)
        this.groupOfTask.set(failure.task.id, group);
      return group;
    });
  }

  view(): RunView {
    const view = this.model.view();
    const positions = new Map<FailureGroup, number>();
    for (const task of view.tasks) {
      const group = task.state === "failed" ? this.groupOfTask.get(task.id) : undefined;
      if (!group || (!positions.has(group) && positions.size >= MOST_TRACEBACKS_IN_VIEW)) continue;
      task.traceback = remember(positions, group, () => view.tracebacks.push(group.traceback()) - 1);
    }
    return { ...view, display: this.settings.system.display === "progress" ? "progress" : "graph" };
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
    run.model.update(task.info, before);
    this.changed.emit(run, task);
  }

  noteFailure(failure: Failure): void {
    const run = this.of(failure.task);
    run.groupOf(failure);
    this.changed.emit(run);
  }

  private begin(owner: Owner): RunLog {
    const run = new RunLog(owner, new RunModel(randomBytes(6).toString("hex"), this.tallies), this.settings);
    this.byOwner.set(owner, run);
    return run;
  }
}
