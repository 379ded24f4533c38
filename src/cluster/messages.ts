import { type Supply } from "../dataflow/capacity";
import { type SupplyOptions } from "../executors/supply";
import type { Load, WorkerStatus } from "../model/kernel-status";
import type { Handle } from "../values/bytes";
import type { Folders, Tier } from "../values/folders";
import type { Batch, Outcome, Notice } from "../worker/protocol";

/** How to reach one cluster's queues. It is secret: whoever has it can run code on the pilots and in the kernel. */
export interface QueueAccess {
  url: string;
  /** Starts the name of every key in Redis. */
  prefix: string;
  /** Signs every message. */
  key: string;
  /** Milliseconds of silence after which the other side is taken to be gone. */
  patience: number;
}

/** All that a pilot is told when it starts. */
export interface PilotSettings extends QueueAccess, SupplyOptions {
  block: string;
  label: string;
  /** The notebook's folder, and the folder to use on a machine that does not have it. */
  home: string;
  workingDir?: string;
  isolation: "threads" | "processes";
  workers?: number;
  cores?: number;
  coresPerWorker: number;
  bytesPerWorker?: number;
  prefetch: number;
  /** Where the kernel keeps large values. A pilot that sees these folders reads and writes there. */
  folders?: Folders;
}

/** One end of a move of large bytes through Redis. Both ends know it by `name`. */
export interface Transfer {
  type: "upload" | "download";
  name: string;
  handle: Handle;
}

export type ToPilot =
  | Transfer
  /** The kernel no longer needs this value. */
  | { type: "drop"; id: string }
  | { type: "jobs"; batch: Batch }
  /** With a `name`, it says when the job is gone. */
  | { type: "stop"; id: number; name?: string }
  | { type: "dispose"; id?: number; name: string }
  | { type: "leave"; why: string };

/** `hello` must keep its shape in every version, so that a mismatch can be told. */
export type FromPilot =
  | {
      type: "hello";
      version: string;
      block: string;
      host: string;
      workers: number;
      sees: Tier[];
      supply: Supply;
    }
  /** What was asked under this name has been done. */
  | { type: "answer"; name: string; error?: string }
  | { type: "started"; id: number; worker: string }
  /** Plain results, five places each: id, worker, text, duration, and how long ago it started. */
  | { type: "results"; rows: (string | number)[] }
  | { type: "outcome"; worker: string; outcome: Outcome }
  | { type: "called" | "out of time"; id: number }
  | { type: "displaced"; id: number; isSuspect: boolean }
  | { type: "lost"; id: number; message: string }
  /** Jobs that it has not started, and will not. */
  | { type: "returned"; ids: number[] }
  | { type: "workers"; workers: WorkerStatus[]; load?: Load }
  /** The scheduler is taking its machine away. */
  | { type: "evicted" }
  | Notice;

/** Jobs and results are sent when so many bytes of them have gathered. */
export const MESSAGE_BYTES = 1e6;

export const HEARTBEAT_MS = 1000;
