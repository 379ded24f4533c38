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

/** What the side panel shows. */
export interface KernelStatus {
  session: string;
  counts: Counts;
  executors: { label: string; kind: string; workers: WorkerStatus[]; blocks: BlockStatus[] }[];
  cache: { entries: number; bytes: number } | { error: string };
  runs: RunSummary[];
}

export type TaskAction = "cancel" | "retry" | "recompute";

export type Request =
  | { method: TaskAction; task: number }
  | { method: "cancelAll" | "retryFailed" | "clearCache" }
  /** The present view of a run of this kernel, or the stored one of a past run. */
  | { method: "view"; run: string };

export type KernelMessage = { status: KernelStatus } | { id: number; view?: RunView; error?: string };
