import type { Folders, Handle, Tier } from "../../codec";
import type { Load, WorkerStatus } from "../../views/model";
import type { Batch, Keep, Notice, Outcome, Supply, SupplyOptions } from "../../workers";
import type { Need, PackageFacts } from "../packages/survey";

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
  projectDir: string;
  workingDir: string;
  isolation: "threads" | "processes";
  workers?: number;
  cores?: number;
  coresPerWorker: number;
  bytesPerWorker?: number;
  prefetch: number;
  /** Where the kernel keeps large values. A pilot that sees these folders reads and writes there. */
  folders?: Folders;
  /** A path that only a node with the kernel's file system has. */
  landmark: string;
  /** Milliseconds for which a result waits for the next kernel to ask for it. */
  keepAlive?: number;
}

/** One end of a move of a file through Redis. Both ends know it by `name`. */
export interface TransferEnd extends Omit<FileEntry, "mode"> {
  type: "upload" | "download";
  name: string;
}

/** A pilot's end of a move of a large value. */
export interface ValueOrder {
  type: "upload" | "download";
  handle: Handle;
}

/** A file, or with no `byteLength` a folder, by its path on the kernel's machine. */
export interface FileEntry {
  path: string;
  byteLength?: number;
  mode: number;
}

/** What a pilot does to its copies of a task's files. */
export type FileOrder =
  /** Answered with the root of the copies. `trees` are input folders, with all that they may hold. */
  | { step: "prepare"; folders: string[]; stale: string[]; trees: [folder: string, paths: string[]][] }
  /** Answered with the entries at and under these paths. */
  | { step: "list"; paths: string[] }
  | { step: "upload" | "download"; file: FileEntry };

/** What a pilot does to get the packages of a job. `platform` is the kernel's. */
export type PackageOrder =
  | { step: "check"; needs: Need[]; packages: PackageFacts[]; platform: string }
  | { step: "unpack"; dir: string; byteLength: number; entries: FileEntry[]; platform: string }
  | { step: "link"; needs: Need[] };

/** To `check`: the folders of the packages to send, or why it cannot run the job, which completes "The node …". */
export type PackageAnswer = { wanted: string[] } | { refusal: string };

/** What a pilot answers, when it has done it. */
export type Order =
  | ValueOrder
  | ({ type: "packages" } & PackageOrder)
  | ({ type: "files" } & FileOrder)
  /** Ends a call that an earlier kernel made. */
  | { type: "discard"; key: string }
  | { type: "stop"; id: number }
  | { type: "dispose"; id?: number };

export type ToPilot =
  | (Order & { name: string })
  | { type: "stop"; id: number; name?: undefined }
  /** The kernel no longer needs this value. */
  | { type: "drop"; id: string }
  | { type: "jobs"; batch: Batch; kept: [id: number, keep: Keep][] }
  /** The kernel has had time to store the results of these kept calls. */
  | { type: "collected"; keys: string[] }
  | { type: "leave"; why: string };

/** What becomes of a job, apart from its outcome. */
export type JobNews =
  | { type: "started"; id: number; worker: string }
  /** `outdated`: what the job was to join is gone, or has read a file that has changed since. */
  | { type: "called" | "packing" | "out of time" | "outdated"; id: number }
  | { type: "displaced"; id: number; isSuspect: boolean }
  | { type: "lost"; id: number; message: string }
  | Notice;

export type ResultRow = [id: number, worker: string, text: string, ms: number, startedAgo: number];

/** `hello` must keep its shape in every version, so that a mismatch can be told. */
export type FromPilot =
  | {
      type: "hello";
      version: string;
      block: string;
      host: string;
      workers: number;
      sees: Tier[];
      /** It does not have the kernel's files. */
      isApart: boolean;
      supply: Supply;
    }
  /** What was asked under this name has been done. */
  | { type: "answer"; name: string; error?: string; value?: unknown }
  /** Plain results: each `ResultRow` after the other. */
  | { type: "results"; rows: (string | number)[] }
  | { type: "outcome"; worker: string; outcome: Outcome }
  /** The calls of earlier kernels that it runs, or has the results of. */
  | { type: "kept"; calls: Pick<Keep, "key" | "outputs">[] }
  | { type: "unkept"; key: string }
  /** Jobs that it has not started, and will not. */
  | { type: "returned"; ids: number[] }
  /** The scheduler is taking its machine away. */
  | { type: "evicted" }
  | JobNews;

/** What a pilot says of itself with each heartbeat. */
export interface Vitals {
  block: string;
  workers: WorkerStatus[];
  load?: Load;
  /** Of the calls that are kept for the next kernel. */
  running: number;
  finished: number;
}

/** Jobs and results are sent when so many bytes of them have gathered. */
export const MESSAGE_BYTES = 1e6;

export const HEARTBEAT_MS = 1000;

/** The variable by which a job tells its pilots how many cores it was given on each node. */
export const CORES_VARIABLE = "TSLAB_FLOW_CORES";
