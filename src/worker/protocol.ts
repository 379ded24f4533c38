import type { Code } from "../capture/code";
import { type Packed, packedText, type SharedValue } from "../codec/graph";
import type { Plain } from "../codec/plain";
import type { ShellSettings } from "../shell/run";

/** What to do around the call of an app's function. */
export interface Instructions {
  name: string;
  shell?: ShellSettings;
}

/** The part of a job that many can have in common. */
export interface JobHead extends Instructions {
  /** The function, if it is not in `call`. */
  fn?: SharedValue;
  /** `[fn, receiver, args]`, unless the job has `args` of its own. */
  call?: Packed;
  /** A `WorkerStaging`, if the worker moves any files. */
  staging?: Packed;
  cwd: string;
  /** The kernel's environment, if the job may look at it. */
  env?: Record<string, string | undefined>;
}

/** One attempt at a task, for a worker. */
export interface Job {
  /** The task's id. A worker quotes it in whatever it says, even after the job has ended. */
  id: number;
  head: JobHead;
  /** If the head has no `call`: the arguments themselves, or the text of a packed call that is all text. */
  args?: Plain[] | string;
}

/** A `Packed` on its way: a code or a shared value that the receiver already has is only named. */
export interface WireValue extends Omit<Packed, "codes" | "shared"> {
  codes: (Code | string)[];
  shared: WireShared[];
}

export interface WireShared {
  id: number;
  value?: WireValue;
}

export interface WireHead extends Omit<JobHead, "fn" | "call" | "staging"> {
  fn?: WireShared;
  call?: WireValue;
  staging?: WireValue;
}

export interface Batch {
  /** A number is the id of a function, and stands for the last head that had it and no `call`. */
  heads: (WireHead | number)[];
  /** A list in JSON, which crosses far faster. Each job has three places: its id, its head's position, its `args`. */
  jobs: string;
  /** Shared values that no later job will name. */
  forget?: number[];
  /** Which of a thread's buffers holds the states and results. A job that is sent alone has none. */
  buffer?: number;
}

export interface Outcome {
  type: "done" | "failed";
  id: number;
  value: Packed;
  startedAt: number;
  ms: number;
}

/** A success whose value is all text, in a form that crosses faster. */
export interface TextOutcome extends Omit<Outcome, "type" | "value"> {
  type: "text";
  text: string;
}

export function textOutcome(id: number, text: string, startedAt: number, ms: number): Outcome {
  return { type: "done", id, value: packedText(text), startedAt, ms };
}

/** What a job says while it runs, or through what it left behind. */
export type Notice =
  | { type: "output"; id: number; name: string; stream: "stdout" | "stderr"; text: string }
  | { type: "progress"; id: number; done: number; total?: number }
  | { type: "late error"; id: number; name: string; value: Packed };

export type WorkerMessage =
  { type: "ready" } | { type: "buffer news" } | { type: "buffer done" } | Outcome | TextOutcome | Notice;
