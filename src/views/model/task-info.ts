export const TASK_STATES = [
  "deferred",
  "waiting",
  "queued",
  "running",
  "done",
  "failed",
  "skipped",
  "cancelled",
] as const;

/**
 * - `deferred`: lazy, and not needed yet
 * - `waiting`: for its inputs
 * - `queued`: for a worker, for its files, or for another attempt
 * - `skipped`: an input failed or was cancelled
 */
export type TaskState = (typeof TASK_STATES)[number];

/** Where a result came from. `attached`: the task shared an identical call that was under way. */
export type Origin = "ran" | "cache" | "attached";

export type Reason =
  "hit" | "new" | "code" | "capture" | "argument" | "file" | "output" | "refresh" | "uncached";

/** Why a task ran, or did not need to. */
export interface Explanation {
  reason: Reason;
  /** A sentence that names the thing: "helper `clean`, Cell 4, changed". */
  detail: string;
}

export function isSettled(state: TaskState): boolean {
  return state === "done" || state === "failed" || state === "skipped" || state === "cancelled";
}

/** What a queued task can wait for, and how that completes "waits for …". */
export const WAITS = {
  workers: "a worker",
  concurrency: "its app's concurrency",
  rate: "its app's rate",
  cores: "cores",
  memory: "memory",
  gpus: "a GPU",
  consumers: "earlier results to be used",
  files: "its files",
  retry: "its retry delay",
  server: "the end of a pause, after its server refused a call",
  pace: "its turn, at a pace that its server accepts",
};

export type WaitReason = keyof typeof WAITS;

/** Many tasks may share one, so that its reason changes for all at once. */
export interface Wait {
  reason: WaitReason;
  /** When it ends, if that is known. */
  until?: number;
}

export const waitReasonOf = ({ state, wait }: TaskInfo): WaitReason | undefined =>
  state === "queued" ? (wait?.reason ?? "workers") : undefined;

export interface FileUse {
  /** A path from the notebook's folder, or a URL. */
  name: string;
  role: "input" | "output";
}

/** What can be shown of a task. It holds no values, so it is cheap to keep. Times are in ms since 1970. */
export interface TaskInfo {
  id: number;
  name: string;
  kind: "function" | "shell" | "join";
  state: TaskState;
  origin?: Origin;
  inputs: TaskInfo[];
  /** The join app that called it. */
  parent?: TaskInfo;
  /** The cell that submitted it: `Cell 3`. */
  cell?: string;
  /** What the app's `label` option gave. */
  label?: string;
  args?: string;
  /** Its arguments at length, once it has settled, if its run keeps it in detail. */
  fullArgs?: string;
  /** Captured variables that have changed since its first call. It does not take the changes. */
  changedSince?: string[];
  result?: string;
  error?: string;
  /** The end of what it printed. */
  log?: string;
  files?: FileUse[];
  why?: Explanation;
  /** Read it through `waitReasonOf`. */
  wait?: Wait;
  progress?: { done: number; total?: number };
  worker?: string;
  /** Its arguments have been kept. */
  canRecompute?: boolean;
  attempt: number;
  submittedAt: number;
  startedAt?: number;
  endedAt?: number;
  /** How long it ran; for a reused result, how long that took to compute. */
  ms?: number;
  /** The part of `ms` that went to loading packages and copying values, if that is much of it. */
  aroundMs?: number;
  /** It is `done`, but its result is a `Fail`: of its own error, or of an argument's. */
  gaveFail?: "failed" | "skipped";
  /** The task that took its node when it was run again. */
  replacedBy?: TaskInfo;
  /** The id of the first task to have its node, if that was another. */
  firstId?: number;
  /** The join app that called it has been run again. */
  isDropped?: boolean;
  /** The name of a task that it depends on, and that has been run again since it took that one's result. */
  outdatedBy?: string;
}

export const nodeIdOf = ({ id, firstId }: TaskInfo): number => firstId ?? id;

export function latestOf(task: TaskInfo): TaskInfo {
  while (task.replacedBy) task = task.replacedBy;
  return task;
}
