import { randomBytes } from "node:crypto";
import { RunModel } from "../model/run-model";
import { type Counts, type RunView, statusOf } from "../model/run-view";
import type { TaskState } from "../model/task-info";
import { now } from "../support/clock";
import { Emitter } from "../support/emitter";
import { remember } from "../support/memo";
import { FailureGroup, likenessOf } from "./reports";
import { configured } from "./settings";
import { type Failure, type Owner, type Task } from "./task";

const MOST_GROUPS = 200;
const MOST_TRACEBACKS_IN_VIEW = 8;
const MOST_LINKED_FAILURES = 300;

/** Something in a ledger has changed. `task` is the one whose state did. */
export const ledgerChanges = new Emitter<[ledger: Ledger, task?: Task]>();

/** The tasks of this process by status. */
export const processCounts: Counts = {};

/** The account of one cell's or script's tasks, which views and the history are made from. */
export class Ledger {
  readonly model = new RunModel(randomBytes(6).toString("hex"));
  readonly startedAt = now();
  private readonly groups = new Map<string, FailureGroup>();
  private readonly groupOfFailure = new WeakMap<Failure, FailureGroup>();
  private readonly groupOfTask = new Map<number, FailureGroup>();

  constructor(readonly owner: Owner) {}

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
    return { ...view, display: configured.system.display === "progress" ? "progress" : "graph" };
  }
}

export function ledgerOf(owner: Owner): Ledger {
  return (owner.ledger ??= new Ledger(owner));
}

/** What the owner submits from now on is a new run. */
export function closeLedger(owner: Owner): void {
  owner.ledger = undefined;
}

/** A lazy task joins a run only when it is needed. */
export function noteState(task: Task, from: TaskState): void {
  const before = from === "deferred" ? undefined : (from as Exclude<TaskState, "done">);
  const status = statusOf(task.info);
  if (before) processCounts[before]!--;
  processCounts[status] = (processCounts[status] ?? 0) + 1;
  const ledger = ledgerOf(task.scope.owner);
  ledger.model.update(task.info, before);
  ledgerChanges.emit(ledger, task);
}

export function noteProgress(task: Task): void {
  ledgerChanges.emit(ledgerOf(task.scope.owner));
}

export function noteFailure(failure: Failure): void {
  const ledger = ledgerOf(failure.task.scope.owner);
  ledger.groupOf(failure);
  ledgerChanges.emit(ledger);
}
