import { NONE } from "../codec/graph";
import type { ReadyQueue } from "../dataflow/ready-queue";
import type { WorkerStatus } from "../model/kernel-status";
import { WorkerLost } from "../support/errors";
import { IdTable } from "../support/id-table";
import { coalesced, type Later } from "../support/later";
import { log } from "../support/log";
import { HOME_DIR } from "../support/places";
import type { ValueHost } from "../values/store";
import { removeFile } from "../values/write";
import { killQuietly } from "../worker/children";
import { type Outcome, textOutcome, type WorkerMessage } from "../worker/protocol";
import { needsProcess } from "../worker/world";
import { Batcher } from "./batcher";
import type { Attempt, Pool, PoolHost } from "./pool";
import { startProcess } from "./process-worker";
import { startThread } from "./thread-worker";
import { WorkerSlot, type Assignment } from "./worker-slot";

/** Workers that die this often in a row before they are ready are not going to start. */
const MOST_FAILED_STARTS = 3;
/** How often batches are looked in on. A job that is seen running twice is slow. */
const WATCH_MS = 2;
/** A slow job's batch mates are taken back as soon as a worker is free, and in any case when their batch is this old. */
const PATIENCE_MS = 50;

export interface WorkerPoolOptions {
  size: number;
  /** `"threads"` are used where that is safe, and processes elsewhere. */
  isolation: "threads" | "processes";
  heapBytes?: number;
  /** Starts the name of each file that its workers write. */
  filePrefix?: string;
}

/** Keeps threads or processes supplied with attempts. Stopping or losing a worker costs exactly one. */
export class WorkerPool implements Pool {
  private readonly slots = new Map<number, WorkerSlot>();
  private readonly queue: ReadyQueue<Attempt>;
  /** By the id of their task. */
  private readonly assigned = new IdTable<Assignment>();
  private readonly dispatchSoon = coalesced(() => this.dispatch());
  private readonly batcher: Batcher;
  private readonly dying = new Set<Promise<void>>();
  private watcher?: NodeJS.Timeout;
  private failedStarts = 0;
  private isHeld = false;
  private isRetired = false;

  constructor(
    private readonly host: Omit<PoolHost<Attempt, ValueHost>, "dir">,
    private readonly options: WorkerPoolOptions,
  ) {
    this.queue = host.queue;
    this.batcher = new Batcher(host.queue, options.size);
  }

  get load(): number {
    return this.underWay / this.options.size;
  }

  private get underWay(): number {
    return this.queue.length + this.assigned.size;
  }

  wake(): void {
    this.dispatchSoon();
  }

  workers(): WorkerStatus[] {
    return [...this.slots.values()].map((slot) => {
      const attempt = slot.current()?.attempt;
      const state = !slot.isReady ? "starting" : slot.isEmpty ? "idle" : "busy";
      return {
        name: slot.name,
        state,
        task: attempt && { id: attempt.id, name: attempt.name },
        pid: slot.worker.pid,
      };
    });
  }

  retire(): void {
    this.isRetired = true;
    this.dispatchSoon();
  }

  async close(): Promise<void> {
    this.isRetired = true;
    this.slots.forEach((slot) => this.dismiss(slot));
    await Promise.all(this.dying);
  }

  stop(attempt: Attempt): Later {
    const assignment = this.assigned.get(attempt.id);
    this.dispatchSoon();
    if (assignment?.attempt !== attempt) return;
    const { slot } = assignment;
    this.release(assignment);
    this.takeBack(slot);
    if (slot.running === assignment || slot.current() === assignment) return this.dismiss(slot);
  }

  private dispatch(): void {
    this.supplyIdle();
    if (this.queue.length === 0 && this.hasWorkerToSpare()) {
      for (const slot of this.slots.values()) if (slot.running && slot.hasBatches) this.takeBack(slot);
      this.supplyIdle();
    }
    const waiting = this.queue.length;
    if (waiting > 0) this.startWorkers(this.queue.peek()!);
    const wasHeld = this.isHeld;
    this.isHeld = this.underWay > 0;
    for (const slot of this.slots.values()) {
      if (waiting > 0 && slot.hasBatches && slot.takesBatch) this.supply(slot);
      if (this.isRetired && slot.isEmpty && waiting === 0) this.dismiss(slot);
      else if (this.isHeld !== wasHeld) slot.worker.hold(this.isHeld);
      if (slot.hasBatches && !slot.running) this.watcher ??= setTimeout(() => this.watch(), WATCH_MS).unref();
    }
  }

  /** Fills the free places, and then those of idle workers, which cannot have suited `next`. */
  private startWorkers(next: Attempt): void {
    let wanted = this.queue.length;
    for (const slot of this.slots.values()) if (!slot.isReady) wanted--;
    for (let rank = 0; this.slots.size < this.options.size && wanted > 0; rank++) {
      if (this.slots.has(rank)) continue;
      this.open(rank, next);
      wanted--;
    }
    for (const slot of this.slots.values()) {
      if (!slot.isReady || !slot.isEmpty || slot.suits(next) || wanted-- <= 0) continue;
      void this.dismiss(slot);
      this.open(slot.rank, next);
    }
  }

  /** Idle workers come first: a second batch for a busy one is only to save it a wait. */
  private supplyIdle(): void {
    for (const slot of this.slots.values())
      while (slot.isReady && slot.isEmpty && this.queue.length > 0 && slot.suits(this.queue.peek()!))
        this.supply(slot);
  }

  private hasWorkerToSpare(): boolean {
    for (const slot of this.slots.values()) if (slot.isEmpty) return true;
    return this.slots.size < this.options.size;
  }

  private supply(slot: WorkerSlot): void {
    const { values } = this.host;
    const { attempts, jobs, refused, isAlone } = this.batcher.select(slot);
    const assignments = attempts.map((attempt) => {
      const assignment: Assignment = { attempt, slot, isStarted: false };
      this.assigned.set(attempt.id, assignment);
      return assignment;
    });
    try {
      if (jobs.length > 0)
        slot.send(assignments, jobs, isAlone, values.folders, Math.floor(values.room / this.options.size));
    } catch (error) {
      for (const assignment of assignments.splice(0)) refused.push([this.release(assignment)!, error]);
    }
    if (isAlone && assignments.length > 0) {
      if (this.underWay === 1 && this.batcher.isPrompt(attempts[0])) slot.worker.expectAnswer?.();
      this.markStarted(assignments[0]);
    }
    for (const [attempt, error] of refused) attempt.failed(error);
  }

  /** Hands over the results that have come, and notices jobs that are slow after all. */
  private watch(): void {
    this.watcher = undefined;
    for (const slot of this.slots.values()) {
      if (!slot.hasBatches || slot.running) continue;
      this.collect(slot);
      const slow = slot.findLingering();
      if (!slow) continue;
      this.batcher.noteSlowJob();
      this.markStarted(slow);
      const outOfPatience = (): void => {
        if (slot.running !== slow) return;
        this.takeBack(slot);
        this.dispatch();
      };
      setTimeout(outOfPatience, Math.max(0, slot.batchBegunAt + PATIENCE_MS - performance.now())).unref();
    }
    this.dispatch();
  }

  private markStarted(assignment: Assignment, at?: number): void {
    if (assignment.isStarted) return;
    assignment.isStarted = true;
    if (at === undefined && assignment.attempt)
      assignment.slot.latest = { id: assignment.attempt.id, name: assignment.attempt.name };
    assignment.attempt?.started(assignment.slot.name, at);
  }

  private takeBack(slot: WorkerSlot): void {
    for (const assignment of slot.revoke())
      if (assignment.attempt) this.queue.putBack(this.release(assignment)!);
  }

  private collect(slot: WorkerSlot): void {
    slot.collect((assignment, outcome) => this.deliver(assignment, outcome));
  }

  private deliver(assignment: Assignment, outcome: Outcome): void {
    this.markStarted(assignment, outcome.startedAt);
    const attempt = this.release(assignment);
    if (attempt) this.batcher.noteResult(attempt, outcome.ms);
    attempt?.answered(outcome);
  }

  /** Ends an assignment, and returns its attempt if that was still under way. */
  private release(assignment: Assignment): Attempt | undefined {
    const { attempt } = assignment;
    if (attempt) this.assigned.delete(attempt.id);
    assignment.attempt = undefined;
    return attempt;
  }

  private open(rank: number, { world, reach }: Attempt): void {
    const { size, isolation, heapBytes } = this.options;
    // A thread that allocates past its limit in one go aborts its whole process.
    const startWorker =
      isolation === "processes" || heapBytes || needsProcess(world, reach) ? startProcess : startThread;
    const env = {
      ...process.env,
      TSLAB_FLOW_HOME: HOME_DIR,
      TSLAB_FLOW_WORKER_RANK: String(rank),
      TSLAB_FLOW_WORKER_COUNT: String(size),
    };
    const listener = {
      message: (message: WorkerMessage) => this.receive(slot, message),
      rawOutput: (stream: "stdout" | "stderr", text: string) => {
        const { id = 0, name = slot.name } = slot.current()?.attempt ?? slot.latest ?? {};
        this.host.notify({ type: "output", id, name, stream, text });
      },
      gone: (how: string) => this.slots.get(rank) === slot && this.lose(slot, how),
    };
    const slot: WorkerSlot = new WorkerSlot(
      rank,
      `${this.host.label}/${rank}`,
      startWorker(env, listener, heapBytes),
      this.options.filePrefix,
    );
    slot.worker.hold(true);
    this.isHeld = true;
    this.slots.set(rank, slot);
    log("info", "worker started", { worker: slot.name, workerPid: slot.worker.pid });
  }

  /** A worker that has been dismissed is still heard, since batch mates' results may be on their way. */
  private receive(slot: WorkerSlot, message: WorkerMessage): void {
    if (message.type === "ready") {
      slot.isReady = true;
      if (!message.hasBuffers) slot.worker.buffers.length = 0;
      slot.worker.hold(this.isHeld);
      this.failedStarts = 0;
    } else if (message.type === "buffer news" || message.type === "buffer done") {
      this.collect(slot);
      if (message.type === "buffer done") slot.dropBatch();
    } else if (message.type === "detached") {
      // The job may have been stopped since.
      if (this.slots.get(slot.rank) === slot) slot.groups.push(message.pid);
      else killQuietly(-message.pid);
    } else if (message.type === "text") {
      this.deliverPosted(slot, textOutcome(message.id, message.text, message.startedAt, message.ms));
    } else if (message.type === "done" || message.type === "failed") this.deliverPosted(slot, message);
    else return this.host.notify(message as Exclude<typeof message, Outcome>);
    this.dispatch();
  }

  private deliverPosted(slot: WorkerSlot, outcome: Outcome): void {
    const assignment = slot.takePosted(outcome.id);
    slot.groups.length = 0;
    const files = outcome.value.blobs.length > 0 ? slot.takeFiles(outcome.value) : NONE;
    if (!assignment?.attempt) files.forEach(removeFile);
    if (assignment) this.deliver(assignment, outcome);
  }

  private lose(slot: WorkerSlot, how: string): void {
    log("warn", "worker lost", { worker: slot.name, how });
    this.takeBack(slot);
    const victim = slot.current();
    this.dismiss(slot);
    if (victim?.attempt) {
      this.markStarted(victim);
      const attempt = this.release(victim);
      const advice = "The other tasks go on. If this can happen by chance, give the app `retries`.";
      attempt?.failed(
        new WorkerLost(`Worker ${slot.name} ${how} while it ran "${attempt.name}".\n${advice}`),
      );
    }
    if (!slot.isReady && ++this.failedStarts >= MOST_FAILED_STARTS) {
      this.failedStarts = 0;
      for (const attempt of this.queue.drain()) {
        attempt.failed(
          new WorkerLost(
            `Worker ${slot.name} ${how} before it was ready, ${MOST_FAILED_STARTS} times in a row.`,
          ),
        );
      }
    }
    this.dispatch();
  }

  private dismiss(slot: WorkerSlot): Promise<void> {
    for (const group of slot.groups) killQuietly(-group);
    this.slots.delete(slot.rank);
    queueMicrotask(() => this.collect(slot));
    const death: Promise<void> = slot.worker.kill().finally(() => {
      this.dying.delete(death);
      this.collect(slot);
      slot.removeStrayFiles();
      for (const assignment of slot.unanswered())
        this.release(assignment)?.failed(
          new WorkerLost(`Worker ${slot.name} ended before it had sent a result.`),
        );
      this.dispatch();
    });
    this.dying.add(death);
    return death;
  }
}
