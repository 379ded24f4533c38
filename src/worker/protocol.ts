import type { Code } from "../capture/code";
import type { Packed } from "../codec/graph";
import type { ShellSettings } from "../shell/run";

/** What to do around the call of an app's function. */
export interface Instructions {
  name: string;
  shell?: ShellSettings;
}

/** One attempt at a task, for a worker. */
export interface Job extends Instructions {
  /** The task's id. A worker quotes it in whatever it says, even after the job has ended. */
  id: number;
  /** `[fn, receiver, args]` */
  call: Packed;
  /** A `WorkerStaging`, if the worker moves any files. */
  staging?: Packed;
  cwd: string;
  /** The kernel's environment, if the job may look at it. */
  env?: Record<string, string | undefined>;
}

/** A `Packed` on its way: a code or a shared value that the worker already has is only named. */
export interface Parcel extends Omit<Packed, "codes" | "shared"> {
  codes: (Code | string)[];
  shared: { id: number; parcel?: Parcel }[];
}

export interface JobMessage extends Omit<Job, "call" | "staging"> {
  call: Parcel;
  staging?: Parcel;
  /** Shared values that no later job will name. */
  forget?: number[];
}

export type Outcome =
  | { type: "done"; id: number; value: Packed; ms: number }
  | { type: "failed"; id: number; value: Packed; ms: number };

/** What a job says while it runs, or through what it left behind. */
export type Remark =
  | { type: "output"; id: number; name: string; stream: "stdout" | "stderr"; text: string }
  | { type: "progress"; id: number; done: number; total?: number }
  | { type: "late error"; id: number; name: string; value: Packed };

export type WorkerMessage = { type: "ready" } | Outcome | Remark;
