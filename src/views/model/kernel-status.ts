import type { Counts, RunView } from "./run-view";
import type { TableAnswer, TableRequest } from "./table-view";
import type { TimeAnswer, TimeRequest } from "./time-queries";

/** The target of the comm between the JupyterLab extension and the kernel. */
export const COMM_TARGET = "tslab-flow";

/** The field, in `kernel_info_reply` and in the metadata of status messages, by which a kernel says that it has loaded the library. */
export const INFO_FIELD = "tslab_flow";

/** Stands for the session in the view of a run that another kernel, or a script, is working on. */
export const ELSEWHERE = "elsewhere";

/** Either is missing where it cannot be measured. */
export interface Load {
  /** 1 is one core. */
  cpu?: number;
  /** Resident memory. A thread has none of its own. */
  bytes?: number;
}

export interface WorkerStatus extends Load {
  name: string;
  state: "starting" | "idle" | "busy";
  task?: { id: number; name: string };
  /** How many tasks it has under way, if several share it. */
  tasks?: number;
  /** The system's id for its process or its thread, on this machine. */
  pid?: number;
  tid?: number;
  /** The name of the pilot that it belongs to. */
  pilot?: string;
}

/** A group of machines that a provider was asked for. */
export interface BlockStatus {
  id: string;
  state: string;
  /** The scheduler's reason while it is pending, or why it ended. */
  reason?: string;
}

/** Its load includes its threads, but not its worker processes. */
export interface PilotStatus extends Load {
  name: string;
  /** Of the large values that it has a copy of. */
  heldBytes: number;
}

/** A block as the panel shows it. */
export interface BlockDetails extends BlockStatus {
  /** Of its walltime, in whole minutes. */
  minutesLeft?: number;
  hasLog?: boolean;
  pilots?: PilotStatus[];
}

/** What may be shown of a kept cluster: none of its secrets. */
export interface KeptCluster {
  name: string;
  provider: string;
  host: string;
  blocks: string[];
  /** The process that has it now. */
  kernel?: number;
  running: number;
  finished: number;
  endsAt?: number;
}

export const MOST_CACHED_APPS = 50;

export interface CacheStatus {
  entries: number;
  bytes: number;
  /** Largest first. */
  apps?: { name: string; entries: number; bytes: number }[];
  /** It has too many results to add them up by app unasked. */
  isTooLarge?: boolean;
}

/** The large values that futures hold, in bytes. */
export interface ValuesStatus {
  inMemory: number;
  /** Beyond this they spill to disk. */
  limit: number;
  onDisk: number;
}

export interface RunSummary {
  /** As its view has it: from the start of its first task, without the pauses before a retry. */
  elapsed?: number;
  id: string;
  /** `Cell 3`, or the name of a script. */
  label: string;
  startedAt: number;
  /** When its last task ended, or it was last heard of. */
  endedAt: number;
  counts: Counts;
  /** Its kernel or script is still working on it, so `endedAt` is not its end. */
  isUnderWay?: boolean;
  /** Its notebook or script, from the present folder if it is in there. Older releases did not record these three. */
  file?: string;
  cellId?: string;
  firstLine?: string;
}

export interface OutdatedCell {
  /** The notebook's id for it. */
  id?: string;
  why: string;
  isUnrun: boolean;
}

/** What "Run outdated cells" is to do next. With neither, it is done. */
export interface NextCell {
  cell?: string;
  /** Why only a restart will do. */
  obstacle?: string;
}

/** What the side panel and the notebook show. */
export interface KernelStatus {
  session: string;
  counts: Counts;
  executors: { label: string; kind: string; workers: WorkerStatus[]; blocks: BlockDetails[] }[];
  /** The kept clusters of this folder that this kernel has not taken over. */
  kept?: KeptCluster[];
  cache: CacheStatus | { error: string };
  runs: RunSummary[];
  /** Those of other notebooks and of scripts. */
  otherRuns?: RunSummary[];
  /** Of the kernel with its threads. This, `values` and the cache's apps come only while the panel is open. */
  load?: Load;
  values?: ValuesStatus;
  outdated?: OutdatedCell[];
}

export type TaskAction = "cancel" | "retry" | "recompute" | "replay";

export type Request =
  | TimeRequest
  | TableRequest
  /** Answered with `bundles`, one for each value. */
  | { method: "taskValues"; task: number; part: "args" | "result" }
  | { method: TaskAction; task: number; data?: "present" }
  | { method: "cancelAll" | "listApps" }
  /** Those of one run, or of all. */
  | { method: "retryFailed"; run?: string }
  | { method: "clearCache"; app?: string }
  /** Answered with `text`. */
  | { method: "blockLog"; executor: string; block: string }
  /** What the notebook is called now, and whether the panel is showing it. */
  | { method: "page"; notebook: string; isWatched: boolean }
  /** The present view of a run of this kernel, or the stored one of a past run. */
  | { method: "view"; run: string }
  /** The ids of a notebook's code cells, and the texts that have changed. A fresh status comes before the answer. */
  | { method: "cells"; page: string; order: string[]; texts: Record<string, string> }
  /** Answered with `next`. `done` are the cells that this click has run. */
  | { method: "nextOutdated"; done: string[] }
  /** The next run of this cell is to leave its stored result aside. */
  | { method: "afresh"; cell: string };

export interface Answer extends TimeAnswer, TableAnswer {
  bundles?: Record<string, unknown>[];
  id: number;
  view?: RunView;
  text?: string;
  next?: NextCell;
  error?: string;
}

export type KernelMessage = { status: KernelStatus } | Answer;
