import type { FileRecord } from "../cache/entry";
import type { AnyFunction } from "../capture/closure";
import type { Site } from "../capture/site";
import { encodePrimitiveCall } from "../codec/encode";
import { type Graph, NONE, type Packed, type SharedValue } from "../codec/graph";
import { type Plain } from "../codec/plain";
import type { Template } from "../codec/template";
import type { Vertex } from "../dataflow/machine";
import type { TaskInfo } from "../model/task-info";
import { now } from "../support/clock";
import type { Station } from "./executors";
import type { Ledger } from "./ledger";
import type { TaskOptions } from "./options";

/** An app, as its tasks see it. */
export interface AppSpec {
  kind: TaskInfo["kind"];
  fn: AnyFunction;
  name: string;
  options: TaskOptions;
  /** Where it was defined. */
  site?: Site;
  /** The app that this one was made from by `with` or `maybe`, and the options that `with` gave. */
  base?: AppSpec;
  overrides?: TaskOptions;
  /** Failures become `Fail` values. */
  isMaybe?: boolean;
  /** One of the library's own steps, such as `gather`: default options do not apply to it. */
  isPlumbing?: boolean;
  /** A hidden step that calls apps. Other hidden steps run with no context, which spares every promise of a script a hook. */
  callsApps?: boolean;
  /** A hidden step that reads its inputs by itself, so that it cannot be tried out on others. */
  readsInputs?: boolean;
  /** Left out of graphs and lists; edges pass through it. */
  isHidden?: boolean;
}

/** A cell, or the whole script. */
export interface Owner {
  label?: string;
  tasksSubmitted: number;
  interruptedAt?: number;
  /** The cell has been run again since. */
  isSuperseded?: boolean;
  /** Small calls are kept after they succeed, so that they can be computed again from the view. */
  keepsCalls?: boolean;
  /** The account of its tasks. */
  ledger?: Ledger;
}

export interface WorkflowScope {
  options: TaskOptions & { failFast?: boolean };
  /** Set while the workflow is being built. */
  recorded?: Task[];
}

export interface Scope {
  owner: Owner;
  /** The join app whose function is running. */
  parent?: Caller;
  workflow?: WorkflowScope;
  /** The user asked for it with a button, so an interrupt of its cell is no reason to refuse it. */
  isByHand?: boolean;
}

/** The doing of a task, which identical tasks share. */
export interface Work {
  /** The task that it was started for. */
  readonly leader: Task;
  readonly members: Task[];
  /** What a join app waits for. */
  awaiting?: Set<Task>;
  leave(task: Task, why?: string): void;
}

/** Work that may call apps. */
export interface Caller extends Work {
  /** Whether the files of the tasks that it calls must be recorded, for its own cache entry or that of a caller. */
  readonly isTracking: boolean;
  adopt(child: Task): void;
  childSettled(child: Task): void;
}

/** Where an error first arose. */
export interface Failure {
  error: unknown;
  task: Task;
  /** The call's arguments, in short. */
  args: string;
  skipped: { count: number; names: string[] };
  isCancellation: boolean;
  /** Thrown by something that the task left running. */
  isLate?: boolean;
}

export interface Task extends Vertex<Task> {
  readonly id: number;
  readonly spec: AppSpec;
  readonly info: TaskInfo;
  /** As its spec says. It is asked at every change of state, and specs come in many shapes. */
  readonly isHidden: boolean;
  options: TaskOptions;
  scope: Scope;
  site: Site | undefined;
  /** Sets the task going once its inputs are done. */
  readonly launch: (task: Task) => void;

  /** The snapshot of the call. It is kept after a failure, to try again. */
  call?: Graph;
  /** With `template`, all that there is to the call. `call` is then made only by `snapshotOf`. */
  plainArgs?: Plain[];
  /** The snapshot of the function, if the call shares it with others. */
  template?: Template;
  /** The snapshot holds the function and its captures, and not only the arguments. */
  hasCode: boolean;
  /** Why the call could not be copied: in full, or with its code. */
  snapshotError?: { error: unknown; isOfCodeOnly: boolean };
  /** The snapshot is not of a call, but of what a join app returned. */
  isCollector?: boolean;
  /** For a cached function that may run in the kernel: a hash of its captures at the call. */
  capturesAtCall?: string;
  stations?: Station[];
  work?: Work;
  /** Tasks that it waits for without taking their values. */
  after?: Task[];
  /** Tasks that are cancelled with it. */
  owned?: Task[];
  /** The files that it declares it will write. */
  outputs?: { path: string; url?: string }[];
  declaredOutputCount?: number;
  /** The files that it and its children used; nothing if they cannot be vouched for. */
  footprint?: FileRecord[];

  result?: Packed;
  shared?: SharedValue;
  /** What awaiting it throws. For a skipped task it is made on demand. */
  error?: unknown;
  roots?: Failure[];
  /** The input, or the child, through which a failure came. */
  blockedBy?: Task;
  waiters?: (() => void)[];
  /** That of the first promise of its value. Most tasks have one, and it takes far less memory than a waiter. */
  resolve?: (value: unknown) => void;
  /** Someone will see its failure. */
  isAwaited: boolean;
  wasLazy?: boolean;
  future?: object;
  /** The task that took its place when it was tried again. */
  successor?: Task;
}

let lastId = 0;

/**
 * Has only the fields that most tasks use. It is a literal and not a class, because V8 learns that
 * the objects of a literal live long, and then spares them two copies by the garbage collector.
 */
export function newTask(
  spec: AppSpec,
  options: TaskOptions,
  scope: Scope,
  site: Site | undefined,
  launch: Task["launch"],
): Task {
  const id = ++lastId;
  let parent = scope.parent?.leader;
  while (parent?.isHidden) parent = parent.scope.parent?.leader;
  const info: TaskInfo = {
    id,
    name: spec.name,
    kind: spec.kind,
    state: "deferred",
    inputs: NONE,
    parent: parent?.info,
    cell: scope.owner.label,
    attempt: 0,
    submittedAt: now(),
    origin: undefined,
    why: undefined,
    worker: undefined,
    startedAt: undefined,
    endedAt: undefined,
    ms: undefined,
  };
  return {
    id,
    spec,
    info,
    options,
    scope,
    site,
    launch,
    isHidden: spec.isHidden === true,
    state: "deferred",
    inputs: NONE,
    dependants: undefined,
    unsettledInputs: 0,
    call: undefined,
    plainArgs: undefined,
    template: undefined,
    hasCode: false,
    stations: undefined,
    work: undefined,
    after: undefined,
    owned: undefined,
    result: undefined,
    footprint: undefined,
    resolve: undefined,
    isAwaited: false,
    future: undefined,
  };
}

/** A task's `call`, which is made now if it was put off. */
export function snapshotOf(task: Task): Graph | undefined {
  return (task.call ??= task.plainArgs && encodePrimitiveCall(task.template!.graph, task.plainArgs));
}

/** The property under which a future keeps its task. */
export const TASK = Symbol("task");

export function taskOf(value: unknown): Task | undefined {
  return typeof value === "object" && value !== null ? (value as { [TASK]?: Task })[TASK] : undefined;
}

/** When the task's cell was interrupted, if that forbids the task. */
export function interruptedAt({ scope }: Task): number | undefined {
  return scope.isByHand ? undefined : scope.owner.interruptedAt;
}

export function latest(task: Task): Task {
  while (task.successor) task = task.successor;
  return task;
}

/** The tasks that a graph shows in place of these: themselves, or what hidden ones pass on. */
export function visibleInfos(tasks: Task[]): TaskInfo[] {
  const areDistinct = tasks.every(
    ({ id, spec }, at) => !spec.isHidden && (at === 0 || id > tasks[at - 1].id),
  );
  if (areDistinct) return tasks.map(({ info }) => info);
  const infos = new Set<TaskInfo>();
  for (const { spec, info } of tasks) {
    if (spec.isHidden) for (const input of info.inputs) infos.add(input);
    else infos.add(info);
  }
  return [...infos];
}
