import type { Packed } from "../codec/graph";
import type { BlockStatus, WorkerStatus } from "../views/kernel-status";
import type { Call } from "../worker/perform";
import type { Instructions, Job, Remark } from "../worker/protocol";

/** An error is a live value: it is thrown to whoever waits, and never stored. */
export type Verdict = { ok: true; result: Packed } | { ok: false; error: unknown };

/** How an attempt ended, and how long it ran. */
export type Ending = Verdict & { ms: number };

/** One attempt at a task, as an executor sees it. */
export interface Attempt extends Instructions {
  id: number;
  timeout?: number;
  /** The attempt for another thread or machine. */
  job(): Job;
  /** The attempt for this thread. */
  call(): Call;
  /** A value from the worker, with the functions and classes that it was sent as the kernel's own again. */
  relink(value: Packed): Packed;
  started(worker: string): void;
  /** The attempt lost its worker through no fault of its own, and waits for another. */
  requeued(): void;
  ended(ending: Ending): void;
}

/** What a pool reports apart from endings. It may concern a task that has ended. */
export type PoolRemark =
  Exclude<Remark, { type: "late error" }> | { type: "late error"; id: number; name: string; error: unknown };

/** A running executor. */
export interface Pool {
  /** Tasks under way for each worker, to choose between executors. */
  readonly load: number;
  /** Starts an attempt. The function that it returns stops it; `ended` is then not called. */
  run(attempt: Attempt): () => void;
  workers(): WorkerStatus[];
  blocks?(): BlockStatus[];
  /** Finishes what it has been given, and keeps no idle worker from now on. */
  retire(): void;
  /** Releases everything. Attempts under way have been stopped. */
  close(): Promise<void>;
}

export interface PoolHost {
  label: string;
  remark(remark: PoolRemark): void;
}
