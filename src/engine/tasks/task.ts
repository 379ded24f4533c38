import type { FileRecord } from "../../cache";
import type { AnyFunction, Site } from "../../capture";
import {
  type EncodeOptions,
  type Field,
  type Graph,
  type LightArgs,
  type Node,
  NONE,
  type Packed,
  type Serializer,
  type SharedValue,
  type Template,
} from "../../codec";
import { now } from "../../support/clock";
import type { Later } from "../../support/later";
import type { TaskInfo } from "../../views/model";
import type { NamedExecutor, Observations, ShippedSerializer, TaskEnvironment } from "../../workers";
import { UNRELEASED, type Vertex } from "../dataflow/state-machine";
import type { TaskOptions } from "./options";

/** An app, as its tasks see it. */
export interface AppSpec {
  kind: TaskInfo["kind"];
  fn: AnyFunction;
  name: string;
  options: TaskOptions;
  /** Where it was defined. */
  site?: Site;
  /** The notebook's id for the cell that has defined it. */
  cellId?: string;
  /** The app that this one was made from by `with` or `maybe`, and the options that `with` gave. */
  base?: AppSpec;
  overrides?: TaskOptions;
  /** The user's code has called it, or an app that was made from it. */
  isCalled?: boolean;
  /** Failures become `Fail` values. */
  isMaybe?: boolean;
  /** One of the library's own steps, such as `gather`: default options do not apply to it. */
  isInternal?: boolean;
  /** A hidden step that calls apps. Other hidden steps run with no context, which spares every promise of a script a hook. */
  callsApps?: boolean;
  /** Left out of graphs and lists; edges pass through it. */
  isHidden?: boolean;
  /** A hidden step whose snapshot is not of a call, but of what a join app returned. */
  isCollector?: boolean;
  /** For a hidden step that reads its inputs by itself, and has no function to run. */
  makeResult?(task: Task): Later<Packed>;
  /** For a hidden step that gives one of the files that its input wrote: which. */
  output?: number;
  /** For a hidden step that gives a part of its arguments: that part, if it can be told with no value made. */
  select?(args: Field[]): Node | undefined;
}

/** A cell, or the whole script. */
export interface Owner {
  label?: string;
  /** The notebook's id for the cell, which every run of it has. */
  readonly id?: string;
  tasksSubmitted: number;
  interruptedAt?: number;
  /** The cell has been run again since. */
  isSuperseded?: boolean;
  /** Small calls are kept after they succeed, so that they can be computed again from the view. */
  keepsCalls?: boolean;
  readonly follower?: Follower;
}

/** Hears which files an owner's tasks use. */
export interface Follower {
  /** Each task must vouch for its files, as those of a cached join app do. */
  readonly isTracking: boolean;
  noteSeen(seen: Observations): void;
  noteDeclared(files: Omit<FileRecord, "digest">[]): void;
  taskSettled(task: Task): void;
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
  /** Set if a kept cluster may go on with it when the kernel has gone. */
  readonly keep?: unknown;
  /** What a join app waits for. */
  awaiting?: Set<Task>;
  leave(task: Task, why?: string): void;
}

/** An attempt of a join app, as the tasks that it calls see it. */
export interface Caller {
  readonly work: Work;
  /** Whether the files of the tasks that it calls must be recorded, for its own cache entry or that of a caller. */
  readonly isTracking: boolean;
  /** Its task's, or that of its own caller if that is greater. */
  readonly depth: number;
  adopt(child: Task): void;
  childSettled(child: Task): void;
}

/** Where an error first arose. */
export interface Failure {
  error: unknown;
  task: Task;
  /** The call's arguments, in short. */
  args: string;
  /** How many tasks it has failed, since identical calls share their work. */
  count: number;
  /** Shared by the failures of one traceback. */
  skipped: { count: number; names: string[] };
  isCancellation: boolean;
  /** Thrown by something that the task left running. */
  isLate?: boolean;
}

/** A function that was given to `setup`, or a setting that was recorded as its statement ran. */
export interface Setup {
  /** Its snapshot. */
  readonly shared: SharedValue;
  /** Of its code alone; of a setting, as it was first. */
  readonly codeDigest: string;
  /** Of all that it reaches and, once it has ended, of the files that it read. */
  digest: string;
  /** Bits of `REACH`. */
  readonly reach: number;
  /** The `package.json` of each package that it can affect. Nothing, if it can affect any app. */
  packages: string[] | undefined;
  /** The variables that it has read, with digests of what they were. */
  variables?: [name: string, digest: string][];
  readonly owner: Owner;
  /** Says later whether the kernel has moved on what it wrote. */
  watch?(): () => boolean;
  /** The rest is only for a setting. `Decimal.set`, and `Cell 3, line 1`. */
  readonly text?: string;
  readonly where?: string;
  /** The local module that has made it as it loaded. It then lasts until that is edited. */
  readonly module?: string;
  /** The property that it assigns, or the module that it imports. A later one of the same takes its place. */
  readonly place?: string;
  /** It was seen to change something. */
  readonly hasEffect?: boolean;
  /** The name that it adds to the global object. */
  readonly global?: string;
  /** Why it cannot be repeated. As a trap, it fails only the tasks that read its property. */
  readonly problem?: string;
  readonly isTrap?: boolean;
  /** Takes its snapshot anew, since its package holds something that may have changed. */
  renew?(): Setup;
}

export interface SerializerSnapshot {
  readonly shipped: ShippedSerializer;
  readonly digest: string;
  /** Bits of `REACH`, for a test, which every task runs. */
  readonly reach: number;
  /** The `package.json` of each package that its class uses. */
  readonly packages: string[];
  isCurrent(): boolean;
}

export interface RegisteredSerializer extends Serializer {
  /** A later one for the same replaces it: its class, or the text of its test. */
  readonly target: unknown;
  readonly owner: Owner;
  snapshot(): SerializerSnapshot;
  last: SerializerSnapshot;
}

/** An environment, with what only the kernel needs to know of its setups. */
export interface KernelEnvironment extends TaskEnvironment {
  readonly setupList: Setup[];
  /** Those that have been taken back, which cannot be done in the kernel. */
  readonly withdrawn: Setup[];
  readonly setupReach: number;
  readonly serializerList: SerializerSnapshot[];
}

/** A copy of a call, as it was when it was made. */
export interface Snapshot {
  /** Read it through `graphOf`. */
  graph: Graph | undefined;
  /** The arguments of a call on small data, which has a graph only if one is needed. */
  readonly lightArgs: LightArgs | undefined;
  /** The snapshot of the function, if the call shares it with others. It then has no receiver and no `stdin`. */
  readonly template: Template | undefined;
  /** It holds the function and its captures, and not only the arguments. */
  readonly hasCode: boolean;
  /** For a cached function that may run in the kernel: a hash of its captures at the call. */
  captures?: string;
}

/** What was asked for. */
export interface TaskCall {
  spec: AppSpec;
  options: TaskOptions;
  scope: Scope;
  site: Site | undefined;
  environment: KernelEnvironment;
  /** It is kept after a failure, to try again. */
  snapshot: Snapshot | undefined;
  /** For a retry: gives its functions the data that they had. */
  viewOf?: EncodeOptions["viewOf"];
  /** What its function had captured when it failed, if its snapshot has no code. */
  captures?: Graph;
  /** It has given a `Fail`, or follows from one, and so is kept as a failed one is. */
  hasMetFail?: boolean;
  /** Why the call could not be copied: in full, or with its code. */
  copyError?: { error: unknown; isOfCodeOnly: boolean };
  /** Where it may run. A lazy task gets these when it starts. */
  executors?: NamedExecutor[];
  /** Tasks that it waits for without taking their values. */
  after?: Task[];
  /** Tasks that are cancelled with it. */
  owned?: Task[];
  /** The files that it declares it will write. */
  outputs?: { path: string; url?: string }[];
  wasLazy?: boolean;
  /** What its snapshot weighed, if that was much. Its function may keep as much alive. */
  capturedBytes?: number;
}

export interface Success {
  readonly result: Packed;
  /** The files that it and its children used; nothing if they cannot be vouched for. */
  readonly filesUsed?: FileRecord[];
  /** The files that a command's streams went to. */
  readonly redirects?: { path: string; url?: undefined; role: "output" }[];
  readonly shared?: SharedValue;
  readonly isReadonly?: boolean;
  readonly roots?: undefined;
}

/** Of a task that failed, was cancelled or was skipped. */
export interface NoResult {
  /** Where it arose. Read it through `rootsOf`, since it may be only the first few. */
  readonly roots: Failure[];
  /** If so, the outcomes that have the rest. */
  readonly sources?: NoResult[];
  /** What awaiting it throws, unless it was skipped. */
  readonly error?: unknown;
  /** The input, or the child, through which a failure came. */
  readonly blockedBy?: Task;
  readonly result?: undefined;
}

/** Each part has one writer, which the lint holds: `dataflow` for the vertex, and for the others the one that is named. */
export interface Task extends Vertex<Task> {
  readonly id: number;
  /** That of its call. */
  spec: AppSpec;
  /** As its spec says. It is asked at every change of state, and specs come in many shapes. */
  readonly isHidden: boolean;
  /** What views are told. Each part of the engine adds what it learns, and none acts on it. */
  readonly info: TaskInfo;
  /** From the start. `calls` fills it in, and `tasks/call` lets go of it. */
  readonly call: TaskCall;
  /** From when its inputs are done until it settles. Written by `attempts`. */
  work: (Omit<Work, "leader"> & Partial<Work>) | undefined;
  /** Once it has settled. Written by the scheduler, as are the three below. */
  outcome: Success | NoResult | undefined;
  waiters?: (() => void)[];
  /** That of the first promise of its value. Most tasks have one, and it takes far less memory than a waiter. */
  resolve: ((value: unknown) => void) | undefined;
  /** Someone will see its failure. */
  isAwaited: boolean;
  /** Written by `apps`, as is the task that took its place when it was tried again. */
  future: object | undefined;
  successor?: Task;
  /** The id of the first of the tasks whose place it has taken. */
  firstId?: number;
}

let lastId = 0;

/**
 * Has only the fields that most tasks use. It is a literal and not a class, because V8 learns that
 * the objects of a literal live long, and then spares them two copies by the garbage collector.
 */
export function newTask(call: TaskCall, inputs: Task[] = NONE): Task {
  const { spec, scope } = call;
  const id = ++lastId;
  let parent = scope.parent?.work.leader;
  while (parent?.isHidden) parent = parent.call.scope.parent?.work.leader;
  const info: TaskInfo = {
    id,
    name: spec.name,
    kind: spec.kind,
    state: "deferred",
    inputs: inputs.length > 0 ? visibleInfos(inputs) : NONE,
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
    isHidden: spec.isHidden === true,
    info,
    call,
    state: "deferred",
    inputs,
    dependants: undefined,
    unsettledInputs: 0,
    depth: UNRELEASED,
    work: undefined,
    outcome: undefined,
    resolve: undefined,
    isAwaited: false,
    future: undefined,
  };
}

/** The property under which a future keeps its task. */
export const TASK = Symbol("task");

export function taskOf(value: unknown): Task | undefined {
  return typeof value === "object" && value !== null ? (value as { [TASK]?: Task })[TASK] : undefined;
}

/** When the task's cell was interrupted, if that forbids the task. */
export function interruptedAt({ call: { scope } }: Pick<Task, "call">): number | undefined {
  return scope.isByHand ? undefined : scope.owner.interruptedAt;
}

/** The work of each join app above a task, nearest first. */
export function* worksAbove({ call }: Task): Generator<Work> {
  for (let { parent } = call.scope; parent; parent = parent.work.leader.call.scope.parent) yield parent.work;
}

/** The tasks of a join app stand at least where it does. */
export const depthOf = ({ depth, call }: Task): number => Math.max(depth, call.scope.parent?.depth ?? 0);

export const firstIdOf = ({ id, firstId }: Pick<Task, "id" | "firstId">): number => firstId ?? id;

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

export function successOf({ outcome }: Task): Success | undefined {
  return outcome?.result && outcome;
}

export function failureOf({ outcome }: Task): NoResult | undefined {
  return outcome?.roots && outcome;
}
