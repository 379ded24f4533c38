import { bytesOfArgs, type Handle, type Packed, sizeInMessage, type ValueStore } from "../../codec";
import type { FileRole } from "../../io";
import type { Later } from "../../support/later";
import type { BlockDetails, BlockStatus, Wait, WorkerStatus } from "../../views/model";
import type { TaskEnvironment } from "../protocol/environment";
import type { Demands, Instructions, Job, Notice, Observations, Outcome } from "../protocol/protocol";
import type { Call } from "../worker/perform";
import type { ServerRefusal } from "../worker/refusals";
import type { Ready, ReadyQueue } from "./ready-queue";

/** An error is a live value: it is thrown to whoever waits, and never stored. */
export type Verdict =
  { ok: true; result: Packed; seen?: Observations } | { ok: false; error: unknown; refusal?: ServerRefusal };

/** How an attempt ended, and how long it ran. */
export type Ending = Verdict & { ms: number };

/** One attempt at a task, as an executor of workers sees it. */
export interface Attempt extends Instructions, Ready {
  id: number;
  timeout?: number;
  readonly environment: TaskEnvironment;
  /** Bits of `REACH`. */
  readonly reach: number;
  readonly demands?: Demands;
  readonly resources?: string[];
  job(): Job;
  /** It has left the queue, and waits for more than a worker. */
  waits?(wait: Wait | undefined): void;
  /** Its function has been called. */
  called?(): void;
  /** Its function has returned in time, and its result is being packed. */
  returned?(): void;
  /** The worker that it shared is gone. If it may be to blame, it is to run again alone. */
  displaced?(isSuspect: boolean): void;
  /** `at` is given if the news comes late. */
  started(worker: string, at?: number): void;
  answered(outcome: Outcome): void;
  /** It ended with no answer. */
  failed(error: unknown): void;
}

/** What lets a cached call outlive its kernel, on a cluster that does. */
export interface Keep {
  key: string;
  outputs: string[];
  /** The classes and functions of the call, by labels that any kernel gives them. */
  links: [label: string, id: number][];
  /** An earlier kernel has made the same call. */
  isJoining: boolean;
}

/** Ends an attempt that was to join an earlier kernel's call, and cannot. Another follows at no cost. */
export const NOT_JOINED = new Error("An earlier kernel's result of this call could not be used.");

/** The same, with what only the kernel can offer. */
export interface KernelAttempt extends Attempt {
  readonly keep?: Keep;
  /** Its cell has been interrupted. */
  readonly isInterrupted?: boolean;
  readonly depth: number;
  /** Joins its executor's queue, unless it has been stopped. */
  enqueue(): void;
  /** `root` is put before the path of every file, for a machine that has copies of them there. */
  job(root?: string): Job;
  /** The local files that the job reads and writes. */
  files(): { path: string; role: FileRole }[];
  /** The large bytes among its inputs' results. */
  inputs(): Handle[];
  readonly mayBeStored: boolean;
  readonly notesReads: boolean;
  readonly named?: string[];
  /** Has `use` take the call for this thread. The result is a promise if that has to wait. */
  withCall(use: (call: Call) => unknown): unknown;
  ended(ending: Ending): void;
  /** It lost its worker through no fault of its own, and waits for another. */
  requeued(): void;
}

/** What a pool reports apart from endings. It may concern a task that has ended. */
export type PoolNotice = Notice | { type: "stray error"; id: number; name: string; error: unknown };

/** A running executor. It takes attempts from its host's queue whenever it has room. */
export interface Pool {
  /** Tasks under way for each worker, to choose between executors. */
  readonly load: number;
  /** The queue has grown. */
  wake(): void;
  /** Nothing more is heard of the attempt, which has left the queue if it was there. Resolves when its worker is gone. */
  stop(attempt: Attempt): Later;
  workers(): WorkerStatus[];
  blocks?(): BlockStatus[];
  /** Its blocks with their pilots, and the last few that were lost. */
  machines?(): BlockDetails[];
  /** The end of a block's standard error. Nothing, if the block is not known. */
  logOf?(block: string): Promise<string | undefined>;
  /** Has its workers dispose of a resource, or of all. */
  disposeOf?(id?: number): Promise<void>;
  /** Whether an earlier kernel has left this call here. Any other that writes to its outputs is ended first. */
  hasKept?(call: Pick<Keep, "key" | "outputs">, mayJoin: boolean): Promise<boolean>;
  /** The kernel is ending. What is to outlive it hears nothing more from it. */
  leave?(): void;
  /** Finishes what there is to do, and keeps no idle worker from now on. */
  retire(): void;
  /** Starts a worker ahead of any attempt. */
  warmUp?(): void;
  /** Releases everything. Attempts under way have been stopped. */
  close(): Promise<void>;
}

export interface PoolHost<A extends Attempt = KernelAttempt, Values = ValueStore> {
  values: Values;
  label: string;
  queue: ReadyQueue<A>;
  /** The library's folder. */
  dir(): string;
  notify(notice: PoolNotice): void;
}

/** Without what is shared between jobs, or is in files. */
export function bytesOfJob({ call, args }: Job): number {
  return call ? sizeInMessage(call) : bytesOfArgs(args!);
}
