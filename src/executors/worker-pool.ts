import type { WorkerStatus } from "../model/kernel-status";
import { WorkerLost } from "../support/errors";
import { log } from "../support/log";
import { HOME_DIR } from "../support/places";
import { type Outcome, textOutcome, type WorkerMessage } from "../worker/protocol";
import { Batcher } from "./batcher";
import { type Attempt, type Pool, type PoolHost, type Stoppable } from "./pool";
import { Seat, type StartWorker, Ticket } from "./seat";
import { WaitingLine } from "./waiting-line";

/** Workers that die this often in a row before they are ready are not going to start. */
const MOST_FAILED_STARTS = 3;
/** How often batches are looked in on. A job that is seen running twice is slow. */
const WATCH_MS = 2;
/** A slow job's batch mates are taken back as soon as a worker is free, and in any case when their batch is this old. */
const PATIENCE_MS = 50;

export interface WorkerPoolOptions {
  size: number;
  startWorker: StartWorker;
  heapBytes?: number;
}

/** Keeps threads or processes supplied with attempts. Stopping or losing a worker costs exactly one. */
export class WorkerPool implements Pool {
  private readonly seats = new Map<number, Seat>();
  private readonly line = new WaitingLine<Ticket>();
  private readonly batcher: Batcher;
  private readonly dying = new Set<Promise<void>>();
  private watcher?: NodeJS.Timeout;
  private underWay = 0;
  private failedStarts = 0;
  private isHeld = false;
  private isRetired = false;
  private isPumpDue = false;

  constructor(
    private readonly host: Omit<PoolHost, "dir">,
    private readonly options: WorkerPoolOptions,
  ) {
    this.batcher = new Batcher(this.line, options.size, (ticket, error) =>
      this.release(ticket)?.failed(error),
    );
  }

  get load(): number {
    return this.underWay / this.options.size;
  }

  run(attempt: Attempt): Stoppable {
    const ticket = new Ticket(attempt, this);
    this.underWay++;
    this.line.push(ticket);
    this.pumpSoon();
    return ticket;
  }

  /** Gives up the attempts that no worker has been sent, apart from the first few. */
  surrender(keep: number): Attempt[] {
    const waiting = this.line.takeAll();
    for (const ticket of waiting.splice(0, keep)) this.line.push(ticket);
    return waiting.map((ticket) => this.release(ticket)!);
  }

  workers(): WorkerStatus[] {
    return [...this.seats.values()].map((seat) => {
      const attempt = seat.current()?.attempt;
      const state = !seat.isReady ? "starting" : seat.isEmpty ? "idle" : "busy";
      return {
        name: seat.name,
        state,
        task: attempt && { id: attempt.id, name: attempt.name },
        pid: seat.worker.pid,
      };
    });
  }

  retire(): void {
    this.isRetired = true;
    this.pumpSoon();
  }

  async close(): Promise<void> {
    this.isRetired = true;
    this.seats.forEach((seat) => this.dismiss(seat));
    await Promise.all(this.dying);
  }

  stop(ticket: Ticket): void {
    const { seat } = ticket;
    if (!this.release(ticket)) return;
    if (seat) this.takeBack(seat);
    if (seat && (seat.running === ticket || seat.current() === ticket)) this.dismiss(seat);
    this.pumpSoon();
  }

  /** Not at once: an interrupt can end a cell's code at any instruction, and must not do so in here. */
  private pumpSoon(): void {
    if (this.isPumpDue) return;
    void Promise.resolve().then(() => {
      this.isPumpDue = false;
      this.pump();
    });
    this.isPumpDue = true;
  }

  private pump(): void {
    this.supplyIdle();
    if (!this.line.next() && this.hasWorkerToSpare()) {
      for (const seat of this.seats.values()) if (seat.running && seat.hasBatches) this.takeBack(seat);
      this.supplyIdle();
    }
    let starting = 0;
    for (const seat of this.seats.values()) if (!seat.isReady) starting++;
    const waiting = this.line.next() ? this.line.length : 0;
    for (let rank = 0; this.seats.size < this.options.size && starting < waiting; rank++) {
      if (this.seats.has(rank)) continue;
      this.open(rank);
      starting++;
    }
    const wasHeld = this.isHeld;
    this.isHeld = this.underWay > 0;
    for (const seat of this.seats.values()) {
      if (waiting > 0 && seat.hasBatches && seat.takesBatch) this.supply(seat);
      if (this.isRetired && seat.isEmpty && waiting === 0) this.dismiss(seat);
      else if (this.isHeld !== wasHeld) seat.worker.hold(this.isHeld);
      if (seat.hasBatches && !seat.running) this.watcher ??= setTimeout(() => this.watch(), WATCH_MS).unref();
    }
  }

  /** Idle workers come first: a second batch for a busy one is only to save it a wait. */
  private supplyIdle(): void {
    for (const seat of this.seats.values())
      while (seat.isReady && seat.isEmpty && this.line.next()) this.supply(seat);
  }

  private hasWorkerToSpare(): boolean {
    for (const seat of this.seats.values()) if (seat.isEmpty) return true;
    return this.seats.size < this.options.size;
  }

  private supply(seat: Seat): void {
    const { tickets, jobs, isAlone } = this.batcher.lotFor(seat);
    if (tickets.length === 0) return;
    try {
      seat.send(tickets, jobs, isAlone);
    } catch (error) {
      return tickets.forEach((ticket) => this.release(ticket)?.failed(error));
    }
    if (!isAlone) return;
    if (this.underWay === 1 && this.batcher.isPrompt(tickets[0].attempt!)) seat.worker.expectAnswer?.();
    this.markStarted(tickets[0], seat);
  }

  /** Hands over the results that have come, and notices jobs that are slow after all. */
  private watch(): void {
    this.watcher = undefined;
    for (const seat of this.seats.values()) {
      if (!seat.hasBatches || seat.running) continue;
      this.collect(seat);
      const slow = seat.findLingering();
      if (!slow) continue;
      this.batcher.noteSlowJob();
      this.markStarted(slow, seat);
      const outOfPatience = (): void => {
        if (seat.running !== slow) return;
        this.takeBack(seat);
        this.pump();
      };
      setTimeout(outOfPatience, Math.max(0, seat.batchBegunAt + PATIENCE_MS - performance.now())).unref();
    }
    this.pump();
  }

  private markStarted(ticket: Ticket, seat: Seat, at?: number): void {
    if (ticket.isStarted) return;
    ticket.isStarted = true;
    ticket.attempt?.started(seat.name, at);
  }

  private takeBack(seat: Seat): void {
    for (const ticket of seat.revoke()) this.line.putBack(ticket);
  }

  private collect(seat: Seat): void {
    seat.collect((ticket, outcome) => this.deliver(seat, ticket, outcome));
  }

  private deliver(seat: Seat, ticket: Ticket, outcome: Outcome): void {
    this.markStarted(ticket, seat, outcome.startedAt);
    const attempt = this.release(ticket);
    if (attempt) this.batcher.noteResult(attempt, outcome.ms);
    attempt?.answered(outcome);
  }

  /** Takes a ticket off the books, and returns its attempt if that was still under way. */
  private release(ticket: Ticket): Attempt | undefined {
    const { attempt } = ticket;
    if (attempt) this.underWay--;
    ticket.attempt = ticket.seat = undefined;
    return attempt;
  }

  private open(rank: number): void {
    const { size, startWorker, heapBytes } = this.options;
    const env = {
      ...process.env,
      TSLAB_FLOW_HOME: HOME_DIR,
      TSLAB_FLOW_WORKER_RANK: String(rank),
      TSLAB_FLOW_WORKER_COUNT: String(size),
    };
    const listener = {
      message: (message: WorkerMessage) => this.receive(seat, message),
      rawOutput: (stream: "stdout" | "stderr", text: string) => {
        const { id = 0, name = seat.name } = seat.running?.attempt ?? {};
        this.host.remark({ type: "output", id, name, stream, text });
      },
      gone: (how: string) => this.seats.get(rank) === seat && this.lose(seat, how),
    };
    const seat: Seat = new Seat(rank, `${this.host.label}/${rank}`, startWorker(env, listener, heapBytes));
    seat.worker.hold(true);
    this.isHeld = true;
    this.seats.set(rank, seat);
    log("info", "worker started", { worker: seat.name, workerPid: seat.worker.pid });
  }

  /** A worker that has been dismissed is still heard, since batch mates' results may be on their way. */
  private receive(seat: Seat, message: WorkerMessage): void {
    if (message.type === "ready") {
      seat.isReady = true;
      seat.worker.hold(this.isHeld);
      this.failedStarts = 0;
    } else if (message.type === "tray news" || message.type === "tray done") {
      this.collect(seat);
      if (message.type === "tray done") seat.dropBatch();
    } else if (message.type === "text") {
      this.deliverMailed(seat, textOutcome(message.id, message.text, message.startedAt, message.ms));
    } else if (message.type === "done" || message.type === "failed") this.deliverMailed(seat, message);
    else return this.host.remark(message as Exclude<typeof message, Outcome>);
    this.pump();
  }

  private deliverMailed(seat: Seat, outcome: Outcome): void {
    const ticket = seat.takeMailed(outcome.id);
    if (ticket) this.deliver(seat, ticket, outcome);
  }

  private lose(seat: Seat, how: string): void {
    log("warn", "worker lost", { worker: seat.name, how });
    this.takeBack(seat);
    const victim = seat.current();
    this.dismiss(seat);
    if (victim?.attempt) {
      this.markStarted(victim, seat);
      const attempt = this.release(victim);
      const advice = "The other tasks go on. If this can happen by chance, give the app `retries`.";
      attempt?.failed(
        new WorkerLost(`Worker ${seat.name} ${how} while it ran "${attempt.name}".\n${advice}`),
      );
    }
    if (!seat.isReady && ++this.failedStarts >= MOST_FAILED_STARTS) {
      this.failedStarts = 0;
      for (const attempt of this.surrender(0)) {
        attempt.failed(
          new WorkerLost(
            `Worker ${seat.name} ${how} before it was ready, ${MOST_FAILED_STARTS} times in a row.`,
          ),
        );
      }
    }
    this.pump();
  }

  private dismiss(seat: Seat): void {
    this.seats.delete(seat.rank);
    queueMicrotask(() => this.collect(seat));
    const death: Promise<void> = seat.worker.kill().finally(() => {
      this.dying.delete(death);
      this.collect(seat);
      for (const ticket of seat.unanswered())
        this.release(ticket)?.failed(
          new WorkerLost(`Worker ${seat.name} ended before it had sent a result.`),
        );
      this.pump();
    });
    this.dying.add(death);
  }
}
