import { AsyncLocalStorage } from "node:async_hooks";
import type { ChildProcess } from "node:child_process";
import type { EnvVars } from "../../support/env-vars";
import { ConfigError } from "../../support/errors";
import { preview } from "../../support/text";
import type { FileLog } from "../reads/file-log";
import type { TaskReads } from "../reads/task-reads";
import type { Shown } from "./displays";

/** The task that the running code belongs to. It follows the code into timers and promises. */
export interface JobContext {
  id: number;
  name: string;
  /** Only a join app may start tasks. */
  mayCallApps: boolean;
  signal?: AbortSignal;
  /** How many batches its worker has taken. While that stays, each job was called before any look at a file since. */
  batchesTaken?: number;
  /** In a thread, the folder of its call. */
  cwd?: string;
  /** If its result may be stored. */
  files?: FileLog;
  /** Its arguments. */
  given?: unknown[];
  /** On a worker, the variables that it began with. */
  env?: EnvVars;
  isScratch?: boolean;
  /** It is making a resource. */
  isOfResource?: boolean;
  /** Set once it has used a file, or an object that outlasts it. */
  reads?: TaskReads;
  /** It has nowhere to keep what it reads. */
  keepsNothing?: boolean;
  spawned?(child: ChildProcess, isDetached: boolean, isByPackage: boolean): void;
  progress(done: number, total?: number): void;
  /** Takes what the task gave to `tslab.display`. */
  display?(shown: Shown): void;
  /** Takes an error that the task's code threw where nothing could catch it. */
  strayError(error: unknown): void;
}

export const jobContext = new AsyncLocalStorage<JobContext | undefined>();

/** Inside an app, reports how far it has come, for the live view. Anywhere else it does nothing. */
export function progress(done: number, total?: number): void {
  if (!Number.isFinite(done) || (total !== undefined && !Number.isFinite(total))) {
    throw new ConfigError(`progress(done, total) takes numbers, not ${preview(done)} and ${preview(total)}.`);
  }
  jobContext.getStore()?.progress(done, total);
}

const PROGRESS_INTERVAL_MS = 50;

/** Passes on a report at most every 50 ms, and always the one that says the work is complete. */
export function throttled(report: JobContext["progress"]): JobContext["progress"] {
  let last = -Infinity;
  return (done, total) => {
    if (done !== total && performance.now() - last < PROGRESS_INTERVAL_MS) return;
    last = performance.now();
    report(done, total);
  };
}

let logOutsideJobs: () => FileLog | undefined = () => undefined;

/** Says whose the files are that code uses outside any task. */
export function logFilesOutsideJobs(source: typeof logOutsideJobs): void {
  logOutsideJobs = source;
}

export function currentFileLog(): FileLog | undefined {
  const job = jobContext.getStore();
  return job ? job.files : logOutsideJobs();
}
