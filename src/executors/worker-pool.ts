import { WorkerLost } from "../support/errors";
import { log } from "../support/log";
import { HOME_DIR } from "../support/places";
import type { WorkerStatus } from "../views/kernel-status";
import { PROMPT_MS } from "../worker/hatch";
import { type Job, type Outcome, textOutcome, type WorkerMessage } from "../worker/protocol";
import { TRAY_SIZE } from "../worker/tray";
import { Durations } from "./durations";
import { type Attempt, bytesOfJob, type Pool, type PoolHost, type Stoppable } from "./pool";
import { Seat, type StartWorker, Ticket } from "./seat";
import { WaitingLine } from "./waiting-line";

/** Workers that die this often in a row before they are ready are not going to start. */
const MOST_FAILED_STARTS = 3;
const [BATCH_MS, BATCH_BYTES] = [2, 1 << 20];
/** How often batches are looked in on. A job that is seen running twice has its batch mates taken back. */
const WATCH_MS = 2;
/** After a slow job, batches start this small and grow with each result, since what is taken back was sent for nothing. */
const CAUTIOUS_BATCH = 16;

export interface WorkerPoolOptions {
  size: number;
  startWorker: StartWorker;
  heapBytes?: number;
}

/** Keeps threads or processes supplied with attempts. Stopping or losing a worker costs exactly one. */
export class WorkerPool implements Pool {
  private readonly seats = new Map<number, Seat>();
  private readonly line = new WaitingLine<Ticket>();
  private readonly durations = new Durations();
  private readonly dying = new Set<Promise<void>>();
  private watcher?: NodeJS.Timeout;
  private largestBatch = TRAY_SIZE;
  private underWay = 0;
  private failedStarts = 0;
  private isHeld = false;
  private isRetired = false;
  private isPumpDue = false;

  constructor(
    private readonly host: Omit<PoolHost, "dir">,
    private readonly options: WorkerPoolOptions,
  ) {}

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
    let starting = 0;
    // Idle workers first: a second batch for a busy one is only to save it a wait.
    for (const seat of this.seats.values()) {
      if (!seat.isReady) starting++;
      else while (seat.isEmpty && this.line.next()) this.supply(seat);
    }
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
    }
  }

  private supply(seat: Seat): void {
    const share = Math.ceil(this.line.length / this.options.size);
    const most = seat.takesBatch && (share > 1 || seat.hasBatches) ? Math.min(share, this.largestBatch) : 0;
    const [tickets, jobs]: [Ticket[], Job[]] = [[], []];
    let [ms, bytes, isAlone] = [0, 0, false];
    for (
      let ticket = this.line.next();
      ticket && !isAlone && ms < BATCH_MS && bytes < BATCH_BYTES;
      ticket = this.line.next()
    ) {
      const expected = tickets.length < most ? this.durations.ifQuick(ticket.attempt!) : undefined;
      isAlone = expected === undefined && tickets.length === 0 && seat.isEmpty;
      if (expected === undefined && !isAlone) break;
      this.line.shift();
      try {
        bytes += bytesOfJob(jobs[jobs.push(ticket.attempt!.job()) - 1]);
        tickets.push(ticket);
        ms += expected ?? 0;
      } catch (error) {
        this.release(ticket)?.failed(error);
      }
    }
    if (tickets.length === 0) return;
    try {
      seat.send(tickets, jobs, isAlone);
    } catch (error) {
      return tickets.forEach((ticket) => this.release(ticket)?.failed(error));
    }
    if (!isAlone) return void (this.watcher ??= setTimeout(() => this.watch(), WATCH_MS).unref());
    if (this.underWay === 1 && (this.durations.ifQuick(tickets[0].attempt!) ?? Infinity) < PROMPT_MS)
      seat.worker.expectAnswer?.();
    this.markStarted(tickets[0], seat);
  }

  private watch(): void {
    this.watcher = undefined;
    for (const seat of [...this.seats.values()].filter(({ hasBatches, running }) => hasBatches && !running)) {
      this.collect(seat);
      const slow = seat.lingering();
      if (slow?.attempt) {
        seat.running = slow;
        this.largestBatch = CAUTIOUS_BATCH;
        this.takeBack(seat);
        this.markStarted(slow, seat);
      } else this.watcher ??= setTimeout(() => this.watch(), WATCH_MS).unref();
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
    this.largestBatch = Math.min(this.largestBatch + 1, TRAY_SIZE);
    if (attempt) this.durations.note(attempt.name, outcome.ms);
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
    } else if (message.type === "tray done") {
      this.collect(seat);
      seat.dropBatch();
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
