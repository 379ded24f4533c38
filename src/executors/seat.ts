import { ParcelSender } from "../worker/parcels";
import type { Batch, Job, Outcome, WorkerMessage } from "../worker/protocol";
import { JOB, type Tray } from "../worker/tray";
import type { Attempt, Stoppable } from "./pool";

/** A thread or a process that runs `serve`. */
export interface Worker {
  readonly pid?: number;
  /** A worker with none gets one job at a time. */
  readonly trays: Tray[];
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

export type StartWorker = (env: NodeJS.ProcessEnv, listener: WorkerListener, heapBytes?: number) => Worker;

/** An attempt's place in a pool. `attempt` is cleared when it has ended or been stopped. */
export class Ticket implements Stoppable {
  seat: Seat | undefined;
  isStarted = false;

  constructor(
    public attempt: Attempt | undefined,
    private readonly pool: { stop(ticket: Ticket): void },
  ) {}

  stop(): void {
    this.pool.stop(this);
  }
}

interface Sent {
  tickets: (Ticket | undefined)[];
  tray: Tray;
  /** Every job before this one has been dealt with, or is in the mail. */
  cursor: number;
}

const isBegun = (state: number): boolean => state === JOB.taken || state === JOB.awaited;

/** One worker, and the books of what it has been sent: either one job alone, or up to two batches. */
export class Seat {
  isReady = false;
  /** The job that is known to be running. Until it ends, the worker is sent nothing more. */
  running: Ticket | undefined;
  /** When the worker could begin its older batch. */
  batchBegunAt = 0;
  /** Jobs may be waiting in its trays. */
  private mayHoldOffers = false;
  private readonly sent: Sent[] = [];
  private parcels = new ParcelSender();
  private lastSeen?: Ticket;

  constructor(
    readonly rank: number,
    readonly name: string,
    readonly worker: Worker,
  ) {}

  get isEmpty(): boolean {
    return !this.running && this.sent.length === 0;
  }

  /** A second batch waits behind the first, so that the worker never waits for us. */
  get takesBatch(): boolean {
    return !this.running && this.sent.length < this.worker.trays.length;
  }

  get hasBatches(): boolean {
    return this.sent.length > 0;
  }

  send(tickets: Ticket[], jobs: Job[], isAlone: boolean): void {
    const tray = isAlone
      ? undefined
      : this.worker.trays.find((each) => !this.sent.some((other) => other.tray === each));
    try {
      const batch = this.parcels.wrap(jobs, tray && this.worker.trays.indexOf(tray));
      tray?.offer(jobs.length);
      this.worker.send(batch);
    } catch (error) {
      this.parcels = new ParcelSender();
      throw error;
    }
    for (const ticket of tickets) ticket.seat = this;
    if (!tray) return void ([this.running] = tickets);
    if (this.sent.push({ tickets, tray, cursor: 0 }) === 1) this.batchBegunAt = performance.now();
    this.mayHoldOffers = true;
  }

  /** Hands over the results that lie in the trays. */
  collect(deliver: (ticket: Ticket, outcome: Outcome) => void): void {
    for (const batch of [...this.sent]) {
      const { tickets, tray } = batch;
      while (batch.cursor < tickets.length) {
        const state = tray.stateOf(batch.cursor);
        if (state === JOB.offered || isBegun(state)) break;
        const position = batch.cursor++;
        const ticket = tickets[position];
        if (state !== JOB.inTray || !ticket) continue;
        tickets[position] = undefined;
        if (ticket === this.running) this.running = undefined;
        deliver(ticket, tray.take(position));
      }
    }
  }

  /** The worker has finished with its older batch, whose results have been collected. */
  dropBatch(): void {
    this.sent.shift();
    this.batchBegunAt = performance.now();
  }

  /** The ticket for an outcome that came as a message. */
  takeMailed(id: number): Ticket | undefined {
    const { running } = this;
    if (running && (this.sent.length === 0 || running.attempt?.id === id)) this.running = undefined;
    for (const { tickets } of this.sent) {
      const position = tickets.findIndex((ticket) => ticket?.attempt?.id === id);
      if (position >= 0) return tickets.splice(position, 1, undefined)[0];
    }
    return running === this.running ? undefined : running;
  }

  /** Takes back every job that has not begun, last first so that none can begin meanwhile. */
  revoke(): Ticket[] {
    const revoked: Ticket[] = [];
    if (!this.mayHoldOffers) return revoked;
    this.mayHoldOffers = false;
    for (const { tickets, tray, cursor } of this.sent.toReversed()) {
      for (let position = tickets.length - 1; position >= cursor; position--) {
        if (!tray.claim(position, JOB.revoked)) continue;
        const [ticket] = tickets.splice(position, 1, undefined);
        ticket!.seat = undefined;
        revoked.push(ticket!);
      }
    }
    return revoked.reverse();
  }

  /** The job that the worker is in the middle of. */
  current(): Ticket | undefined {
    if (this.sent.length === 0) return this.running;
    for (const { tickets, tray, cursor } of this.sent) {
      for (let position = cursor; position < tickets.length; position++) {
        const state = tray.stateOf(position);
        if (isBegun(state)) return tickets[position];
        if (state === JOB.offered) return undefined;
      }
    }
    return undefined;
  }

  /** Looks for a job of a batch that was also running at the last look. It becomes `running`. */
  findLingering(): Ticket | undefined {
    const [before, current] = [this.lastSeen, this.current()];
    this.lastSeen = current;
    if (!current?.attempt || current !== before) return undefined;
    const { tickets, tray } = this.sent.find((batch) => batch.tickets.includes(current))!;
    return tray.awaitEnd(tickets.indexOf(current)) ? (this.running = current) : undefined;
  }

  /** All that the worker still owes an answer for. */
  unanswered(): Ticket[] {
    const all = new Set([this.running, ...this.sent.flatMap(({ tickets }) => tickets)]);
    return [...all].filter((ticket): ticket is Ticket => ticket?.attempt !== undefined);
  }
}
