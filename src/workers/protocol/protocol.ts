import type { Code } from "../../capture";
import { type Folders, type Packed, packedText, type Plain, type SharedValue, withShared } from "../../codec";
import type { ShellSettings } from "../../io";
import type { Needs } from "../pools/capacity";
import type { FileReport } from "../reads/file-log";
import type { IndirectReads } from "../reads/tracker";
import type { Shown } from "../worker/displays";
import type { ServerRefusal } from "../worker/refusals";
import type { TaskEnvironment } from "./environment";

/** What to do around the call of an app's function. */
export interface Instructions {
  name: string;
  shell?: ShellSettings;
}

/** What a job asks of its pool, beyond a turn on a worker. */
export interface Demands extends Needs {
  /** While it waits it may share its worker, with others of this many in all. */
  readonly sharedAmong?: number;
  /** The pool keeps its time, since it knows when a neighbour holds it up. */
  readonly timeout?: number;
  /** The moment of its call counts against a rate. */
  readonly isPaced?: boolean;
}

/** The part of a job that many can have in common. */
export interface JobHead extends Instructions {
  /** The function, if it is not in the call. */
  fn?: SharedValue;
  /** A `WorkerStaging`, if the worker moves any files. */
  staging?: Packed;
  environment: TaskEnvironment;
  /** Bits of `REACH`. */
  reach: number;
  /** The positions of the setups of its environment that it needs. */
  setups?: number[];
  /** It may change what it has captured. */
  isScratch?: boolean;
  /** Its result may be stored. */
  mayBeStored: boolean;
  /** The files that it reads must be noted. */
  notesReads?: boolean;
  /** It has a timeout. */
  isTimed?: boolean;
  /** Words of the call that name files, which a package may read out of our sight. */
  named?: string[];
  /** A key will be made of its result, so large bytes are hashed where they are made. */
  isHashed: boolean;
  demands?: Demands;
  /** Each resource that it can use: its id, a space, and a digest of what makes it. */
  resources?: string[];
}

/** The time that a job gets to pack its result, once it has `returned`. */
export const PACKING_MS = 30_000;

/** One attempt at a task, for a worker. */
export interface Job {
  /** The task's id. A worker quotes it in whatever it says, even after the job has ended. */
  id: number;
  head: JobHead;
  /** The array of its arguments or, if its head has no function, the whole call. */
  call: Packed | undefined;
  /** In place of `call`, if they need no packing. */
  args: Plain[] | undefined;
}

/** All the packed values of a job's call. */
export const partsOfJob = ({ head, call }: Job): Packed[] => [
  ...withShared(head.fn?.packed),
  ...withShared(call),
];

/** A `Packed` on its way: a code or a shared value that the receiver already has is only named. */
export interface WireValue extends Omit<Packed, "codes" | "shared"> {
  codes: (Code | string)[];
  shared: WireShared[];
}

export interface WireShared {
  id: number;
  value?: WireValue;
}

export interface WireHead extends Omit<JobHead, "fn" | "staging" | "environment"> {
  /** Only its id, if it is the one that was sent last. */
  environment: TaskEnvironment<WireShared> | number;
  fn?: WireShared;
  staging?: WireValue;
}

export interface Batch {
  /** A number is the id of a function, and stands for the last head that had it. */
  heads: (WireHead | number)[];
  /** What the calls refer to beside their text. */
  references: WireValue[];
  /** A list in JSON, which crosses far faster, and then the text of each call on a line. See `wire.ts`. */
  jobs: string;
  /** Shared values that no later job will name. */
  forget?: number[];
  /** Which of a thread's buffers holds the states and results. A job that is sent alone has none. */
  buffer?: number;
  /** Where the worker writes large results, and how their names begin. Given when it changes. */
  place?: { folders: Folders; prefix: string };
  /** How many bytes of them it may put in memory. */
  room: number;
  order?: Order;
}

/** What a worker is told apart from jobs. */
export type Order =
  /** Nobody wants this job's result any more. */
  | { type: "abandon"; id: number }
  /** Of one resource, or of all. */
  | { type: "dispose"; id?: number }
  | { type: "ping" };

/** What was seen of an attempt besides its value. */
export interface Observations extends FileReport {
  indirect?: IndirectReads;
  /** Of one that has failed. Its error may not arrive with its headers. */
  refusal?: ServerRefusal;
  /** The part of its time that was not spent in its function, if that is worth telling. */
  aroundMs?: number;
}

export interface Outcome {
  type: "done" | "failed";
  id: number;
  value: Packed;
  startedAt: number;
  ms: number;
  seen?: Observations;
}

/** A success whose value is all text, in a form that crosses faster. */
export interface TextOutcome extends Omit<Outcome, "type" | "value" | "seen"> {
  type: "text";
  text: string;
}

export function textOutcome(id: number, text: string, startedAt: number, ms: number): Outcome {
  return { type: "done", id, value: packedText(text), startedAt, ms };
}

/** What a job says while it runs, or through what it left behind. */
export type Notice =
  | { type: "output"; id: number; name: string; stream: "stdout" | "stderr"; text: string }
  | { type: "display"; id: number; name: string; shown: Shown }
  | { type: "progress"; id: number; done: number; total?: number }
  | { type: "late error"; id: number; name: string; value: Packed };

export type WorkerMessage =
  | { type: "ready"; hasBuffers: boolean }
  /** The running job has started a program in a process group of its own. */
  | { type: "detached"; id: number; pid: number }
  /** A paced job's function is being called. */
  | { type: "called"; id: number }
  /** A timed job's function has returned an object, which packages may take long to look up. */
  | { type: "returned"; id: number }
  /** A job that may share its worker has nothing to do for now. */
  | { type: "waiting"; id: number }
  /** All that it has, or is making. `isAnswer`: an order to dispose has been carried out. */
  | { type: "resources"; keys: string[]; isAnswer?: boolean }
  | { type: "pong" }
  /** It will not run its present job, for which it holds an old version of a file or a variable, or another app's setting. */
  | { type: "stale" }
  | { type: "buffer news" }
  | { type: "buffer done" }
  | Outcome
  | TextOutcome
  | Notice;
