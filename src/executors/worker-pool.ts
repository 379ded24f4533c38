import { WorkerLost } from "../support/errors";
import { log } from "../support/log";
import { HOME_DIR } from "../support/places";
import { Queue } from "../support/queue";
import type { WorkerStatus } from "../views/kernel-status";
import { ParcelSender } from "../worker/parcels";
import type { JobMessage, WorkerMessage } from "../worker/protocol";
import { endingOf, thrownBy } from "./endings";
import type { Attempt, Pool, PoolHost } from "./pool";

/** A thread or a process that runs `serve`. */
export interface Worker {
  readonly pid?: number;
  send(message: JobMessage): void;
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

export type StartWorker = (env: NodeJS.ProcessEnv, listener: WorkerListener) => Worker;

interface Ticket {
  attempt: Attempt | undefined;
  seat?: Seat;
}

interface Seat {
  rank: number;
  name: string;
  worker: Worker;
  parcels: ParcelSender;
  isReady: boolean;
  ticket?: Ticket;
}

/** Workers that die this often in a row before they are ready are not going to start. */
const MOST_FAILED_STARTS = 3;

/** Gives each worker one attempt at a time, so that stopping or losing a worker costs exactly one. */
export class WorkerPool implements Pool {
  private readonly seats = new Map<number, Seat>();
  private readonly queue = new Queue<Ticket>();
  private readonly dying = new Set<Promise<void>>();
  private underWay = 0;
  private failedStarts = 0;
  private isRetired = false;
  private isPumpDue = false;

  constructor(
    private readonly host: PoolHost,
    private readonly size: number,
    private readonly startWorker: StartWorker,
  ) {}

  get load(): number {
    return this.underWay / this.size;
  }

  run(attempt: Attempt): () => void {
    const ticket: Ticket = { attempt };
    this.underWay++;
    this.queue.push(ticket);
    this.pumpSoon();
    return () => {
      const { seat } = ticket;
      if (this.release(ticket) && seat) this.dismiss(seat);
      this.pumpSoon();
    };
  }

  workers(): WorkerStatus[] {
    return [...this.seats.values()].map(({ name, isReady, ticket, worker }) => ({
      name,
      state: ticket ? "busy" : isReady ? "idle" : "starting",
      task: ticket?.attempt && { id: ticket.attempt.id, name: ticket.attempt.name },
      pid: worker.pid,
    }));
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

  /** Not at once: an interrupt can end a cell's code at any instruction, and must not do so in here. */
  private pumpSoon(): void {
    if (this.isPumpDue) return;
    queueMicrotask(() => {
      this.isPumpDue = false;
      this.pump();
    });
    this.isPumpDue = true;
  }

  private pump(): void {
    let starting = 0;
    for (const seat of this.seats.values()) {
      if (!seat.isReady) starting++;
      while (seat.isReady && !seat.ticket && this.queue.length > 0) this.assign(seat, this.queue.shift()!);
    }
    while (this.queue.length > 0 && !this.queue.peek()!.attempt) this.queue.shift();
    for (let rank = 0; this.seats.size < this.size && starting < this.queue.length; rank++) {
      if (this.seats.has(rank)) continue;
      this.open(rank);
      starting++;
    }
    for (const seat of this.seats.values()) {
      if (this.isRetired && !seat.ticket && this.queue.length === 0) this.dismiss(seat);
      else seat.worker.hold(this.underWay > 0);
    }
  }

  private assign(seat: Seat, ticket: Ticket): void {
    const { attempt } = ticket;
    if (!attempt) return;
    try {
      seat.worker.send(seat.parcels.wrap(attempt.job()));
    } catch (error) {
      seat.parcels = new ParcelSender();
      return this.release(ticket)?.ended({ ok: false, error, ms: 0 });
    }
    seat.ticket = ticket;
    ticket.seat = seat;
    attempt.started(seat.name);
  }

  /** Takes a ticket off the books, and returns its attempt if that was still under way. */
  private release(ticket: Ticket): Attempt | undefined {
    const { attempt, seat } = ticket;
    if (attempt) this.underWay--;
    if (seat) seat.ticket = undefined;
    ticket.attempt = ticket.seat = undefined;
    return attempt;
  }

  private open(rank: number): void {
    const env = {
      ...process.env,
      TSLAB_FLOW_HOME: HOME_DIR,
      TSLAB_FLOW_WORKER_RANK: String(rank),
      TSLAB_FLOW_WORKER_COUNT: String(this.size),
    };
    const isSeated = (): boolean => this.seats.get(rank) === seat;
    const worker = this.startWorker(env, {
      message: (message) => isSeated() && this.receive(seat, message),
      rawOutput: (stream, text) => {
        const { id = 0, name = seat.name } = seat.ticket?.attempt ?? {};
        this.host.remark({ type: "output", id, name, stream, text });
      },
      gone: (how) => isSeated() && this.lose(seat, how),
    });
    const seat: Seat = {
      rank,
      name: `${this.host.label}/${rank}`,
      worker,
      parcels: new ParcelSender(),
      isReady: false,
    };
    this.seats.set(rank, seat);
    log("info", "worker started", { worker: seat.name, workerPid: worker.pid });
  }

  private receive(seat: Seat, message: WorkerMessage): void {
    switch (message.type) {
      case "ready":
        seat.isReady = true;
        this.failedStarts = 0;
        return this.pump();
      case "done":
      case "failed": {
        const attempt = seat.ticket && this.release(seat.ticket);
        attempt?.ended(endingOf(attempt, message));
        return this.pump();
      }
      case "late error":
        return this.host.remark({ ...message, error: thrownBy(message.value) });
      default:
        return this.host.remark(message);
    }
  }

  private lose(seat: Seat, how: string): void {
    log("warn", "worker lost", { worker: seat.name, how });
    const attempt = seat.ticket && this.release(seat.ticket);
    this.dismiss(seat);
    const advice = "The other tasks go on. If this can happen by chance, give the app `retries`.";
    attempt?.ended({
      ok: false,
      ms: 0,
      error: new WorkerLost(`Worker ${seat.name} ${how} while it ran "${attempt.name}".\n${advice}`),
    });
    if (!seat.isReady && ++this.failedStarts >= MOST_FAILED_STARTS) {
      this.failedStarts = 0;
      for (let left = this.queue.length; left > 0; left--) {
        const error = new WorkerLost(
          `Worker ${seat.name} ${how} before it was ready, ${MOST_FAILED_STARTS} times in a row.`,
        );
        this.release(this.queue.shift()!)?.ended({ ok: false, ms: 0, error });
      }
    }
    this.pump();
  }

  private dismiss(seat: Seat): void {
    this.seats.delete(seat.rank);
    const death: Promise<void> = seat.worker.kill().finally(() => this.dying.delete(death));
    this.dying.add(death);
  }
}
