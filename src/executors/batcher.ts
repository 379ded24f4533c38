import { PROMPT_MS } from "../worker/hatch";
import type { Job } from "../worker/protocol";
import { TRAY_SIZE } from "../worker/tray";
import { Durations } from "./durations";
import { type Attempt, bytesOfJob } from "./pool";
import type { Seat, Ticket } from "./seat";
import type { WaitingLine } from "./waiting-line";

const [BATCH_MS, BATCH_BYTES] = [2, 1 << 20];
/** After a slow job, batches start this small and grow with each result, since what is taken back was sent for nothing. */
const CAUTIOUS_BATCH = 16;

/** Jobs for one message, and their tickets. */
export interface Lot {
  tickets: Ticket[];
  jobs: Job[];
  /** One job that goes with no tray, and counts as running at once. */
  isAlone: boolean;
}

/** Decides how many jobs from the front of a line go to a worker together. */
export class Batcher {
  private readonly durations = new Durations();
  private largest = TRAY_SIZE;

  constructor(
    private readonly line: WaitingLine<Ticket>,
    private readonly workerCount: number,
    /** For a ticket whose job cannot be made. */
    private readonly refuse: (ticket: Ticket, error: unknown) => void,
  ) {}

  /** Takes from the line what a seat should be sent now, which may be nothing. */
  lotFor(seat: Seat): Lot {
    const { line } = this;
    const share = Math.ceil(line.length / this.workerCount);
    const most = seat.takesBatch && (share > 1 || seat.hasBatches) ? Math.min(share, this.largest) : 0;
    const lot: Lot = { tickets: [], jobs: [], isAlone: false };
    let ms = 0;
    let bytes = 0;
    for (let ticket = line.next(); ticket && ms < BATCH_MS && bytes < BATCH_BYTES; ticket = line.next()) {
      const expected = lot.tickets.length < most ? this.durations.ifQuick(ticket.attempt!) : undefined;
      lot.isAlone = expected === undefined && lot.tickets.length === 0 && seat.isEmpty;
      if (expected === undefined && !lot.isAlone) break;
      line.shift();
      try {
        const job = ticket.attempt!.job();
        lot.jobs.push(job);
        lot.tickets.push(ticket);
        bytes += bytesOfJob(job);
        ms += expected ?? 0;
      } catch (error) {
        this.refuse(ticket, error);
      }
      if (lot.isAlone) break;
    }
    return lot;
  }

  isPrompt(attempt: Attempt): boolean {
    return (this.durations.ifQuick(attempt) ?? Infinity) < PROMPT_MS;
  }

  noteResult({ name }: Attempt, ms: number): void {
    this.durations.note(name, ms);
    this.largest = Math.min(this.largest + 1, TRAY_SIZE);
  }

  noteSlowJob(): void {
    this.largest = CAUTIOUS_BATCH;
  }
}
