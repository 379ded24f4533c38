import { randomBytes } from "node:crypto";
import { type Folders, type Handle, isHandle, type Packed, removeFiles } from "../../codec";
import type { Later } from "../../support/later";
import type { WorkerStatus } from "../../views/model";
import { type BatchBuffer, JOB } from "../protocol/batch-buffer";
import { needsProcess, type TaskEnvironment } from "../protocol/environment";
import type { Batch, Job, Order, Outcome, WorkerMessage } from "../protocol/protocol";
import { BatchWriter } from "../protocol/wire";
import { killQuietly } from "../worker/children";
import type { Attempt } from "./pool";

/** A thread or a process that runs a `Worker`. */
export interface WorkerHandle {
  readonly isProcess: boolean;
  readonly pid?: number;
  /** The system's id for a thread, where that is known. */
  readonly tid?: number;
  /** A worker with none gets one job at a time. */
  readonly buffers: BatchBuffer[];
  send(batch: Batch): void;
  /** Its answer is due at any moment, and nothing else is. */
  expectAnswer?(): void;
  /** Whether the worker keeps this process from ending. */
  hold(isHeld: boolean): void;
  kill(): Promise<void>;
}

export interface WorkerListener {
  message(message: WorkerMessage): void;
  /** Text that bypassed the worker's `process.stdout`: that of native code and of child processes. */
  rawOutput(stream: "stdout" | "stderr", text: string): void;
  /** `how` completes "The worker …". */
  gone(how: string): void;
}

export type StartWorker = (
  env: NodeJS.ProcessEnv,
  listener: WorkerListener,
  heapBytes?: number,
) => WorkerHandle;

/** An attempt that has been given to a worker. `attempt` is cleared when it has ended or been stopped. */
export interface SlotAssignment {
  attempt: Attempt | undefined;
  readonly slot: WorkerSlot;
  isStarted: boolean;
  /** Called when its worker has done with it, however that came about. */
  whenGone?: (() => void)[];
}

/** An assignment that may share its worker. */
export interface ConcurrentJob extends SlotAssignment {
  readonly id: number;
  isWaiting: boolean;
  /** Of its timeout. */
  msLeft: number;
}

interface Sent {
  assignments: (SlotAssignment | undefined)[];
  buffer: BatchBuffer;
  /** Every job before this one has been dealt with, or has been posted. */
  cursor: number;
}

const isBegun = (state: number): boolean => state === JOB.taken || state === JOB.awaited;

/** One worker, and the record of what it has been sent: either one job alone, or up to two batches. */
export class WorkerSlot {
  isReady = false;
  /** The job that is known to be running. Until it ends, the worker is sent nothing more. */
  running: SlotAssignment | undefined;
  /** When the worker could begin its older batch. */
  batchBegunAt = 0;
  /** The setups that it may have run. */
  setupIds = "";
  /** The job that it was last known to run, for what is printed just before an outcome and arrives after it. */
  latest?: { id: number; name: string };
  /** The process groups that its running jobs have started. */
  groups: { id: number; pid: number }[] = [];
  /** The jobs that share it, by id. Those that have been stopped stay until they end. */
  readonly concurrent = new Map<number, ConcurrentJob>();
  /** Their environment, which is the whole worker's. */
  sharedEnvironment?: TaskEnvironment;
  resources: string[] = [];
  /** When it last answered a ping, while it has a job that was stopped. */
  heardAt?: number;
  private readonly disposals: (() => void)[] = [];
  /** Jobs may be waiting in its buffers. */
  private mayHoldOffers = false;
  private readonly sent: Sent[] = [];
  private wire = new BatchWriter();
  private lastSeen?: SlotAssignment;
  /** Starts the name of each file that it writes. The rest is a count. */
  private readonly prefix: string;
  private readonly folders: Folders[] = [];
  private filesHeardOf = 0;

  constructor(
    readonly rank: number,
    readonly name: string,
    readonly worker: WorkerHandle,
    /** The GPUs that it is told of, for good. */
    readonly devices: readonly string[],
    poolPrefix = "",
  ) {
    this.prefix = `${poolPrefix}${randomBytes(6).toString("hex")}-`;
  }

  /** What a setup has done cannot be undone, and a process can do whatever a thread can. */
  suits({ environment, reach, demands }: Attempt): boolean {
    return (
      this.devices.length === (demands?.gpus ?? 0) &&
      (this.worker.isProcess || !needsProcess(environment, reach)) &&
      environment.setupIds.startsWith(this.setupIds)
    );
  }

  get isEmpty(): boolean {
    return !this.running && this.sent.length === 0 && this.concurrent.size === 0;
  }

  /** The job whose code is running at this moment, if the worker is shared and can tell. */
  get activeId(): number | undefined {
    return this.worker.buffers[0]?.active[0] || undefined;
  }

  status(): WorkerStatus {
    const attempt = (this.current() ?? this.concurrent.values().next().value)?.attempt;
    return {
      name: this.name,
      state: !this.isReady ? "starting" : this.isEmpty ? "idle" : "busy",
      task: attempt && { id: attempt.id, name: attempt.name },
      tasks: this.concurrent.size > 1 ? this.concurrent.size : undefined,
      pid: this.worker.pid,
      tid: this.worker.tid,
    };
  }

  countResourcesOf({ resources = [] }: Attempt): number {
    return resources.filter((key) => this.resources.includes(key)).length;
  }

  /** A detached program outlives a job that ends by itself, but not one that `wasStopped`. */
  endGroups(jobId: number, wasStopped: boolean): void {
    for (const { id, pid } of this.groups) if (id === jobId && wasStopped) killQuietly(-pid);
    this.groups = this.concurrent.size > 0 ? this.groups.filter(({ id }) => id !== jobId) : [];
  }

  tell(order: Order): void {
    this.worker.send({ heads: [], references: [], jobs: "[]", room: 0, order });
  }

  /** Resolves when the worker has disposed of a resource or of all, or has had `ms` to. */
  disposeOf(id: number | undefined, ms: number): Later {
    if (!this.resources.some((key) => id === undefined || parseInt(key) === id)) return;
    this.tell({ type: "dispose", id });
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.disposals.push(() => (clearTimeout(timer), resolve()));
    });
  }

  noteResources(keys: string[], answers: number): void {
    this.resources = keys;
    for (const answer of this.disposals.splice(0, answers)) answer();
  }

  /** A second batch waits behind the first, so that the worker never waits for us. */
  get takesBatch(): boolean {
    return !this.running && this.sent.length < this.worker.buffers.length;
  }

  get hasBatches(): boolean {
    return this.sent.length > 0;
  }

  send(assignments: SlotAssignment[], jobs: Job[], isAlone: boolean, folders: Folders, room: number): void {
    const buffer = isAlone
      ? undefined
      : this.worker.buffers.find((each) => !this.sent.some((other) => other.buffer === each));
    try {
      const batch = this.wire.wrap(jobs, buffer && this.worker.buffers.indexOf(buffer), room);
      if (folders !== this.folders.at(-1)) batch.place = { folders, prefix: this.prefix };
      buffer?.offer(jobs.length);
      this.worker.send(batch);
      if (batch.place) this.folders.push(folders);
    } catch (error) {
      this.wire = new BatchWriter();
      throw error;
    }
    if (this.concurrent.size > 0) return;
    if (!buffer) return void ([this.running] = assignments);
    if (this.sent.push({ assignments, buffer, cursor: 0 }) === 1) this.batchBegunAt = performance.now();
    this.mayHoldOffers = true;
  }

  /** Hands over the results that lie in the buffers. */
  collect(deliver: (assignment: SlotAssignment, outcome: Outcome) => void): void {
    for (const batch of [...this.sent]) {
      const { assignments, buffer } = batch;
      while (batch.cursor < assignments.length) {
        const state = buffer.stateOf(batch.cursor);
        if (state === JOB.offered || isBegun(state)) break;
        const position = batch.cursor++;
        const assignment = assignments[position];
        if (state !== JOB.inBuffer || !assignment) continue;
        assignments[position] = undefined;
        if (assignment === this.running) this.running = undefined;
        deliver(assignment, buffer.take(position));
      }
    }
  }

  /** The worker has finished with its older batch, whose results have been collected. */
  dropBatch(): void {
    this.sent.shift();
    this.batchBegunAt = performance.now();
  }

  /** The assignment for an outcome that came as a message. */
  takePosted(id: number): SlotAssignment | undefined {
    const { running } = this;
    const job = this.concurrent.size > 0 ? this.concurrent.get(id) : undefined;
    if (job) return (this.concurrent.delete(id), job);
    if (running && (this.sent.length === 0 || running.attempt?.id === id)) this.running = undefined;
    for (const { assignments } of this.sent) {
      const position = assignments.findIndex((assignment) => assignment?.attempt?.id === id);
      if (position >= 0) return assignments.splice(position, 1, undefined)[0];
    }
    return running === this.running ? undefined : running;
  }

  /** Takes back every job that has not begun, last first so that none can begin meanwhile. */
  revoke(): SlotAssignment[] {
    const revoked: SlotAssignment[] = [];
    if (!this.mayHoldOffers) return revoked;
    this.mayHoldOffers = false;
    for (const { assignments, buffer, cursor } of this.sent.toReversed()) {
      for (let position = assignments.length - 1; position >= cursor; position--) {
        if (!buffer.claim(position, JOB.revoked)) continue;
        revoked.push(assignments[position]!);
        assignments[position] = undefined;
      }
    }
    return revoked.reverse();
  }

  /** The job that the worker is in the middle of. */
  current(): SlotAssignment | undefined {
    if (this.concurrent.size > 0)
      return (
        this.concurrent.get(this.activeId ?? 0) ??
        (this.concurrent.size === 1 ? [...this.concurrent.values()][0] : undefined)
      );
    if (this.sent.length === 0) return this.running;
    for (const { assignments, buffer, cursor } of this.sent) {
      for (let position = cursor; position < assignments.length; position++) {
        const state = buffer.stateOf(position);
        if (isBegun(state)) return assignments[position];
        if (state === JOB.offered) return undefined;
      }
    }
    return undefined;
  }

  /** Looks for a job of a batch that was also running at the last look. It becomes `running`. */
  findLingering(): SlotAssignment | undefined {
    const [before, current] = [this.lastSeen, this.current()];
    this.lastSeen = current;
    if (!current?.attempt || current !== before) return undefined;
    const { assignments, buffer } = this.sent.find((batch) => batch.assignments.includes(current))!;
    return buffer.awaitEnd(assignments.indexOf(current)) ? (this.running = current) : undefined;
  }

  /** The files that the worker wrote for a result. Whoever asks must see to them. */
  takeFiles({ blobs }: Packed): Handle[] {
    const written = blobs.filter(isHandle).filter(({ id }) => this.countIn(id) > this.filesHeardOf);
    for (const { id } of written) this.filesHeardOf = Math.max(this.filesHeardOf, this.countIn(id));
    return written;
  }

  /** Once the worker is gone: removes the files that it never told of. */
  removeStrayFiles(): void {
    for (const folders of this.folders) removeFiles(folders, (id) => this.countIn(id) > this.filesHeardOf);
  }

  private countIn(id: string): number {
    return id.startsWith(this.prefix) ? Number(id.slice(this.prefix.length)) : 0;
  }

  /** All that the worker still owes an answer for. */
  unanswered(): SlotAssignment[] {
    const all = new Set([
      this.running,
      ...this.concurrent.values(),
      ...this.sent.flatMap(({ assignments }) => assignments),
    ]);
    return [...all].filter((assignment): assignment is SlotAssignment => assignment?.attempt !== undefined);
  }
}

export function noteGone({ whenGone }: SlotAssignment): void {
  whenGone?.splice(0).forEach((callback) => callback());
}
