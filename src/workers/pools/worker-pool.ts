import { NONE, removeFile, type ValueHost } from "../../codec";
import { WorkerLost } from "../../support/errors";
import { IdTable } from "../../support/id-table";
import { coalesced, type Later, soon } from "../../support/later";
import { ownLocale } from "../../support/locale";
import { log } from "../../support/log";
import type { WorkerStatus } from "../../views/model";
import { type Job, type Outcome, PACKING_MS, textOutcome, type WorkerMessage } from "../protocol/protocol";
import { killQuietly } from "../worker/children";
import { Batcher } from "./batcher";
import { JobWatchdog } from "./job-watchdog";
import { Placer } from "./placer";
import type { Attempt, Pool, PoolHost } from "./pool";
import type { ReadyQueue } from "./ready-queue";
import { DISPOSE_MS, type WorkerPoolOptions, WorkerSet } from "./worker-set";
import { type ConcurrentJob, noteGone, type SlotAssignment, type WorkerSlot } from "./worker-slot";

/** Workers that die this often in a row before they are ready are not going to start. */
const MOST_FAILED_STARTS = 3;
/** How often batches are looked in on. A job that is seen running twice is slow. */
const WATCH_MS = 2;
/** A slow job's batch mates are taken back as soon as a worker is free, and in any case when their batch is this old. */
const PATIENCE_MS = 50;

/** Keeps threads or processes supplied with attempts. Stopping or losing a worker costs exactly one. */
export class WorkerPool implements Pool {
  private readonly workerSet: WorkerSet;
  private readonly slots: Map<number, WorkerSlot>;
  private readonly watchdog: JobWatchdog;
  /** From the first attempt with demands on. */
  private placer?: Placer;
  private readonly queue: ReadyQueue<Attempt>;
  /** By the id of their task. */
  private readonly assigned = new IdTable<SlotAssignment>();
  private readonly dispatchSoon = coalesced(() => this.dispatch());
  private readonly batcher: Batcher;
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
    this.workerSet = new WorkerSet(host.label, options, {
      message: (slot, message) => this.receive(slot, message),
      rawOutput: (slot, stream, text) => {
        const { id = 0, name = slot.name } = slot.current()?.attempt ?? slot.latest ?? {};
        host.notify({ type: "output", id, name, stream, text });
      },
      lost: (slot, how) => this.lose(slot, how),
      buried: (slot) => this.bury(slot),
    });
    this.slots = this.workerSet.slots;
    this.watchdog = new JobWatchdog(
      this.workerSet,
      (slot) => (this.dismiss(slot), this.displaceConcurrent(slot, false), this.dispatch()),
    );
  }

  get load(): number {
    return this.underWay / this.options.size;
  }

  private get underWay(): number {
    return this.queue.length + this.assigned.size + (this.placer?.length ?? 0);
  }

  wake(): void {
    this.dispatchSoon();
  }

  warmUp(): void {
    this.workerSet.open(0, true, ownLocale(), []).worker.hold(false);
  }

  workers(): WorkerStatus[] {
    return [...this.slots.values()].map((slot) => slot.status());
  }

  retire(): void {
    this.isRetired = true;
    this.dispatchSoon();
  }

  close(): Promise<void> {
    this.isRetired = true;
    return this.workerSet.close();
  }

  async disposeOf(id?: number): Promise<void> {
    await Promise.all([...this.slots.values()].map((slot) => slot.disposeOf(id, DISPOSE_MS)));
  }

  stop(attempt: Attempt): Later {
    const assignment = this.assigned.get(attempt.id);
    this.dispatchSoon();
    this.placer?.remove(attempt);
    if (assignment?.attempt !== attempt) return;
    const { slot } = assignment;
    this.release(assignment);
    this.takeBack(slot);
    if (slot.running !== assignment && slot.current() !== assignment && !slot.concurrent.has(attempt.id))
      return;
    const hasNeighbours = [...slot.concurrent.values()].some((job) => job.attempt);
    // The end of a job in a batch would not be told from its batch mates'.
    if (!hasNeighbours && (slot.resources.length === 0 || slot.hasBatches)) return this.dismiss(slot);
    this.watchdog.abandon(slot, attempt.id);
    return new Promise((resolve) => (assignment.whenGone ??= []).push(resolve));
  }

  private dispatch(): void {
    this.supplyIdle();
    if (this.queue.length === 0 && this.hasWorkerToSpare()) {
      for (const slot of this.slots.values()) if (slot.running && slot.hasBatches) this.takeBack(slot);
      this.supplyIdle();
    }
    const waiting = this.queue.length;
    const room = this.placer?.room ?? Infinity;
    if (waiting > 0) this.startWorkers(this.queue.peek()!, Math.min(waiting, room));
    const wasHeld = this.isHeld;
    this.isHeld = this.underWay > 0;
    for (const slot of this.slots.values()) {
      if (waiting > 0 && room >= 0 && slot.hasBatches && slot.takesBatch) this.supply(slot);
      if (this.isRetired && slot.isEmpty && waiting === 0 && !this.placer?.length) this.dismiss(slot);
      else if (this.isHeld !== wasHeld) slot.worker.hold(this.isHeld);
      if (slot.hasBatches && !slot.running) this.watcher ??= setTimeout(() => this.watch(), WATCH_MS).unref();
    }
    if (this.queue.peek()?.demands) this.dispatchSoon();
  }

  private startWorkers(next: Attempt, wanted: number): void {
    for (const slot of this.slots.values()) if (!slot.isReady && slot.isEmpty) wanted--;
    while (wanted-- > 0 && this.workerSet.openFor(next)) this.isHeld = true;
  }

  /** The first attempt with no demands. Those before it are given to the placer. */
  private next(): Attempt | undefined {
    let attempt = this.queue.peek();
    for (; attempt?.demands; attempt = this.queue.peek()) {
      this.placer ??= new Placer(this.workerSet, this.options, (slot, each) => this.sendAlone(slot, each));
      this.placer.add(this.queue.take()!);
    }
    this.placer?.place(attempt);
    return this.placer ? (this.queue.peek()?.demands ? this.next() : this.queue.peek()) : attempt;
  }

  /** Idle workers come first: a second batch for a busy one is only to save it a wait. */
  private supplyIdle(): void {
    for (let attempt; (attempt = this.next()) && (this.placer?.room ?? 1) > 0;) {
      let best: WorkerSlot | undefined;
      for (const slot of this.slots.values()) {
        if (!slot.isReady || !slot.isEmpty || !slot.suits(attempt)) continue;
        if (!best || slot.countResourcesOf(attempt) > best.countResourcesOf(attempt)) best = slot;
        if (!attempt.resources) break;
      }
      if (!best) return;
      this.supply(best);
    }
  }

  /** The worker need not be ready yet. */
  private sendAlone(slot: WorkerSlot, attempt: Attempt): SlotAssignment | undefined {
    const { id, environment, demands } = attempt;
    const assignment: ConcurrentJob = {
      id,
      attempt,
      slot,
      isStarted: false,
      isWaiting: false,
      msLeft: demands!.timeout ?? Infinity,
    };
    if (demands!.sharedAmong) {
      slot.concurrent.set(id, assignment);
      slot.sharedEnvironment = environment;
      this.watchdog.wake();
    }
    try {
      this.send(slot, [assignment], [attempt.job()], true);
    } catch (error) {
      slot.concurrent.delete(id);
      return void soon(() => attempt.failed(error));
    }
    slot.setupIds = environment.setupIds;
    this.assigned.set(id, assignment);
    attempt.waits?.(undefined);
    if (slot.isReady) this.markStarted(assignment);
    return assignment;
  }

  private send(slot: WorkerSlot, assignments: SlotAssignment[], jobs: Job[], isAlone: boolean): void {
    const { folders, room } = this.host.values;
    slot.send(assignments, jobs, isAlone, folders, Math.floor(room / this.options.size));
  }

  private hasWorkerToSpare(): boolean {
    for (const slot of this.slots.values()) if (slot.isEmpty) return true;
    return this.slots.size < this.options.size;
  }

  private supply(slot: WorkerSlot): void {
    const { attempts, jobs, refused, isAlone } = this.batcher.select(slot);
    const assignments = attempts.map((attempt) => {
      const assignment: SlotAssignment = { attempt, slot, isStarted: false };
      this.assigned.set(attempt.id, assignment);
      return assignment;
    });
    try {
      if (jobs.length > 0) this.send(slot, assignments, jobs, isAlone);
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

  private markStarted(assignment: SlotAssignment, at?: number): void {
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

  private deliver(assignment: SlotAssignment, outcome: Outcome): void {
    this.markStarted(assignment, outcome.startedAt);
    const attempt = this.release(assignment);
    noteGone(assignment);
    if (attempt) this.batcher.noteResult(attempt, outcome.ms);
    attempt?.answered(outcome);
  }

  /** Ends an assignment, and returns its attempt if that was still under way. */
  private release(assignment: SlotAssignment): Attempt | undefined {
    const { attempt } = assignment;
    if (attempt) this.assigned.delete(attempt.id);
    assignment.attempt = undefined;
    return attempt;
  }

  /** A worker that has been dismissed is still heard, since batch mates' results may be on their way. */
  private receive(slot: WorkerSlot, message: WorkerMessage): void {
    if (message.type === "ready") {
      slot.isReady = true;
      if (!message.hasBuffers) slot.worker.buffers.length = 0;
      // Whoever waits for the end of a dismissed one must keep the process alive till then.
      if (this.workerSet.has(slot)) slot.worker.hold(this.isHeld);
      this.failedStarts = 0;
      for (const assignment of slot.unanswered()) this.markStarted(assignment);
    } else if (message.type === "called" || message.type === "waiting") {
      const job = slot.concurrent.get(message.id);
      if (job && message.type === "waiting") job.isWaiting = true;
      (job ?? slot.running)?.attempt?.called?.();
    } else if (message.type === "returned") {
      const job = slot.concurrent.get(message.id);
      if (job) job.msLeft += PACKING_MS;
      (job ?? slot.running)?.attempt?.returned?.();
    } else if (message.type === "resources")
      slot.noteResources(message.keys, Number(message.isAnswer === true));
    else if (message.type === "stale") this.lose(slot, "held what another task had left", true);
    else if (message.type === "pong") slot.heardAt &&= performance.now();
    else if (message.type === "buffer news" || message.type === "buffer done") {
      this.collect(slot);
      if (message.type === "buffer done") slot.dropBatch();
    } else if (message.type === "detached") {
      // The job may have been stopped since.
      if (this.workerSet.has(slot)) slot.groups.push(message);
      else killQuietly(-message.pid);
    } else if (message.type === "text") {
      this.deliverPosted(slot, textOutcome(message.id, message.text, message.startedAt, message.ms));
    } else if (message.type === "done" || message.type === "failed") this.deliverPosted(slot, message);
    else return this.host.notify(message as Exclude<typeof message, Outcome>);
    this.dispatch();
  }

  private deliverPosted(slot: WorkerSlot, outcome: Outcome): void {
    const assignment = slot.takePosted(outcome.id);
    if (slot.groups.length > 0) slot.endGroups(outcome.id, !assignment?.attempt);
    if (slot.heardAt !== undefined && [...slot.concurrent.values()].every(({ attempt }) => attempt))
      slot.heardAt = undefined;
    const files = outcome.value.blobs.length > 0 ? slot.takeFiles(outcome.value) : NONE;
    if (!assignment?.attempt) files.forEach(removeFile);
    if (assignment) this.deliver(assignment, outcome);
  }

  private lose(slot: WorkerSlot, how: string, mayRepeat = false): void {
    log("warn", "worker lost", { worker: slot.name, how });
    this.takeBack(slot);
    const victim = slot.current();
    this.dismiss(slot, false);
    if (victim && mayRepeat) this.release(victim)?.displaced!(false);
    if (victim?.attempt) {
      this.markStarted(victim);
      const attempt = this.release(victim);
      const advice = "The other tasks go on. If this can happen by chance, give the app `retries`.";
      attempt?.failed(
        new WorkerLost(`Worker ${slot.name} ${how} while it ran "${attempt.name}".\n${advice}`),
      );
    }
    this.displaceConcurrent(slot, !victim);
    if (!slot.isReady && ++this.failedStarts >= MOST_FAILED_STARTS) {
      this.failedStarts = 0;
      const message = `Worker ${slot.name} ${how} before it was ready, ${MOST_FAILED_STARTS} times in a row.`;
      for (const attempt of [...this.queue.drain(), ...(this.placer?.drain() ?? [])])
        attempt.failed(new WorkerLost(message));
    }
    this.dispatch();
  }

  private displaceConcurrent({ concurrent }: WorkerSlot, areSuspects: boolean): void {
    for (const job of concurrent.values()) this.release(job)?.displaced!(areSuspects);
  }

  private dismiss(slot: WorkerSlot, mayDispose = true): Promise<void> {
    soon(() => this.collect(slot));
    return this.workerSet.dismiss(slot, mayDispose);
  }

  private bury(slot: WorkerSlot): void {
    this.collect(slot);
    slot.removeStrayFiles();
    for (const assignment of slot.unanswered())
      this.release(assignment)?.failed(
        new WorkerLost(`Worker ${slot.name} ended before it had sent a result.`),
      );
    for (const assignment of [slot.running ?? [], ...slot.concurrent.values()].flat()) noteGone(assignment);
    this.dispatch();
  }
}
