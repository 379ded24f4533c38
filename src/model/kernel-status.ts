import type { Counts, RunView } from "./run-view";

/** The target of the comm between the JupyterLab extension and the kernel. */
export const COMM_TARGET = "tslab-flow";

/** The field, in `kernel_info_reply` and in the metadata of status messages, by which a kernel says that it has loaded the library. */
export const INFO_FIELD = "tslab_flow";

export interface WorkerStatus {
  name: string;
  state: "starting" | "idle" | "busy";
  task?: { id: number; name: string };
  pid?: number;
}

/** A group of machines that a provider was asked for. */
export interface BlockStatus {
  id: string;
  state: string;
  /** The scheduler's reason while it is pending, or why it ended. */
  reason?: string;
}

export interface RunSummary {
  id: string;
  /** `Cell 3`, or the name of a script. */
  label: string;
  startedAt: number;
  /** When its last task ended, or it was last heard of. */
  endedAt: number;
  counts: Counts;
  /** This kernel is still working on it, so `endedAt` says nothing. */
  isUnderWay?: boolean;
}

export interface OutdatedCell {
  /** The notebook's id for it. */
  id?: string;
  why: string;
  /** The outdated cells that must run first. */
  after: string[];
}

/** What the side panel and the notebook show. */
export interface KernelStatus {
  session: string;
  counts: Counts;
  executors: { label: string; kind: string; workers: WorkerStatus[]; blocks: BlockStatus[] }[];
  cache: { entries: number; bytes: number } | { error: string };
  runs: RunSummary[];
  /** Missing from a kernel that is older than the extension. */
  outdated?: OutdatedCell[];
}

export type TaskAction = "cancel" | "retry" | "recompute";

export type Request =
  | { method: TaskAction; task: number }
  | { method: "cancelAll" | "retryFailed" | "clearCache" }
  /** The present view of a run of this kernel, or the stored one of a past run. */
  | { method: "view"; run: string }
  /** The text of cells by their ids, or `null` for one that is gone. A fresh status comes before the answer. */
  | { method: "cells"; texts: Record<string, string | null> }
  /** The next run of this cell is to leave its stored result aside. */
  | { method: "afresh"; cell: string };

export type KernelMessage = { status: KernelStatus } | { id: number; view?: RunView; error?: string };
