import { existsSync } from "node:fs";
import { Durations } from "../executors/durations";
import { bytesOfJob, type KernelAttempt, type PoolHost, type Stoppable } from "../executors/pool";
import { WaitingLine } from "../executors/waiting-line";
import type { WorkerStatus } from "../model/kernel-status";
import { now } from "../support/clock";
import { WorkerLost } from "../support/errors";
import { ParcelSender } from "../worker/parcels";
import { type Job, type Outcome, textOutcome } from "../worker/protocol";
import type { Block } from "./fleet";
import type { FromPilot, ToPilot } from "./messages";
import type { Mirror } from "./rsync";

/** A worker is sent about this much work ahead. A task that is not known to be quick counts as all of it. */
const SLOT_MS = 50;
/** What a quick task costs on its way, however little it does. */
const LEAST_MS = 0.025;
/** A round trip through Redis takes a few milliseconds, in which a worker with no next task is idle. */
const QUICK_MS = 10;
const BATCH_BYTES = 4e6;
/** A task that has lost this many pilots may well be what kills them. */
const MOST_MOVES = 10;

class Ticket implements Stoppable {
  pilot: RemotePilot | undefined;
  weight = 0;
  isStarted = false;
  moves = 0;

  constructor(
    public attempt: KernelAttempt | undefined,
    private readonly dispatcher: Dispatcher,
  ) {}

  stop(): void {
    this.dispatcher.stop(this);
  }
}

/** The kernel's books of one pilot. */
export class RemotePilot {
  readonly owed = new Map<number, Ticket>();
  parcels = new ParcelSender();
  weight = 0;
  workers: WorkerStatus[] = [];

  constructor(
    readonly id: string,
    readonly block: Block,
    readonly host: string,
    readonly slots: number,
    readonly mirror: Mirror | undefined,
    readonly send: (messages: ToPilot[]) => void,
  ) {}
}

/** Hands attempts to pilots, so that the kernel always knows which has which. */
export class Dispatcher {
  readonly pilots = new Map<string, RemotePilot>();
  underWay = 0;
  private readonly line = new WaitingLine<Ticket>();
  private readonly durations = new Durations(QUICK_MS);

  constructor(
    private readonly host: PoolHost,
    private readonly onStop: () => void,
  ) {}

  add(attempt: KernelAttempt): Stoppable {
    const ticket = new Ticket(attempt, this);
    this.underWay++;
    this.line.push(ticket);
    return ticket;
  }

  stop(ticket: Ticket): void {
    ticket.pilot?.send([{ type: "stop", id: ticket.attempt!.id }]);
    this.release(ticket);
    this.onStop();
  }

  pump(): void {
    const pilots = [...this.pilots.values()];
    // Idle workers everywhere come before any pilot's reserve.
    for (const pilot of pilots) this.supply(pilot, Math.ceil(this.line.length / pilots.length));
    for (const pilot of pilots) this.supply(pilot, Infinity);
  }

  receive(pilot: RemotePilot, message: Exclude<FromPilot, { type: "hello" | "evicted" }>): void {
    switch (message.type) {
      case "results":
        for (let at = 0; at < message.rows.length; at += 5) {
          const [id, worker, text, ms, ago] = message.rows.slice(at, at + 5) as [
            number,
            string,
            string,
            number,
            number,
          ];
          this.deliver(pilot, worker, textOutcome(id, text, now() - ago, ms));
        }
        return;
      case "outcome":
        return this.deliver(pilot, message.worker, {
          ...message.outcome,
          startedAt: now() - message.outcome.ms,
        });
      case "started": {
        const ticket = pilot.owed.get(message.id);
        if (!ticket) return;
        pilot.weight += SLOT_MS - ticket.weight;
        Object.assign(ticket, { weight: SLOT_MS, isStarted: true });
        return ticket.attempt!.started(message.worker);
      }
      case "lost":
        return this.release(pilot.owed.get(message.id))?.failed(new WorkerLost(message.message));
      case "returned":
        for (const id of message.ids)
          if (pilot.owed.has(id)) this.line.putBack(this.unseat(pilot.owed.get(id)!));
        return;
      case "workers":
        return void (pilot.workers = message.workers);
      default:
        return this.host.remark(message);
    }
  }

  /** If the pilot `wasTaken` away its tasks just move. After a crash, those that were running have failed. */
  drop(pilot: RemotePilot, wasTaken: boolean, how: string): void {
    this.pilots.delete(pilot.id);
    for (const ticket of [...pilot.owed.values()]) {
      const { attempt, isStarted } = ticket;
      if (!attempt) continue;
      if ((isStarted && !wasTaken) || ++ticket.moves >= MOST_MOVES) {
        const advice = wasTaken
          ? "It may need a longer `walltime`."
          : "If this can happen by chance, give the app `retries`.";
        this.release(ticket)!.failed(
          new WorkerLost(`The pilot on ${pilot.host} ${how} while it had "${attempt.name}".\n${advice}`),
        );
        continue;
      }
      this.line.putBack(this.unseat(ticket));
      ticket.isStarted = false;
      if (isStarted) attempt.requeued();
    }
  }

  /** Fails the attempts that no pilot has. */
  failWaiting(error: unknown): void {
    const waiting = this.line.takeAll();
    for (const ticket of waiting) this.release(ticket)?.failed(error);
  }

  private supply(pilot: RemotePilot, most: number): void {
    const room = pilot.slots * SLOT_MS + 1e-6;
    let [jobs, bytes]: [Job[], number] = [[], 0];
    for (
      let ticket = this.line.next(), count = 0;
      ticket && count < most;
      ticket = this.line.next(), count++
    ) {
      const attempt = ticket.attempt!;
      // One that has lost pilots before goes alone, so that its start is reported.
      const expected = ticket.moves < 2 ? this.durations.ifQuick(attempt) : undefined;
      const weight = expected === undefined ? SLOT_MS : Math.max(expected, LEAST_MS);
      if (pilot.weight + Math.min(weight, SLOT_MS / 2) > room) break;
      Object.assign(this.line.shift(), { pilot, weight });
      pilot.owed.set(attempt.id, ticket);
      pilot.weight += weight;
      if (pilot.mirror && attempt.files().length > 0) void this.sendWithFiles(pilot, ticket, attempt);
      else {
        const job = this.jobOf(ticket);
        if (job) bytes += bytesOfJob(jobs[jobs.push(job) - 1]);
      }
      if (bytes < BATCH_BYTES) continue;
      this.send(pilot, jobs);
      [jobs, bytes] = [[], 0];
    }
    this.send(pilot, jobs);
  }

  private jobOf(ticket: Ticket, root?: string): Job | undefined {
    try {
      const job = ticket.attempt!.job(root);
      // A node has its own environment, which `workerInit` sets up, and ours may hold secrets.
      job.head.env = undefined;
      return job;
    } catch (error) {
      return void this.release(ticket)?.failed(error);
    }
  }

  private send(pilot: RemotePilot, jobs: Job[]): void {
    try {
      if (jobs.length > 0) pilot.send([{ type: "jobs", batch: pilot.parcels.wrap(jobs) }]);
    } catch (error) {
      pilot.parcels = new ParcelSender();
      if (jobs.length === 1) this.release(pilot.owed.get(jobs[0].id))?.failed(error);
      else for (const job of jobs) this.send(pilot, [job]);
    }
  }

  private async sendWithFiles(pilot: RemotePilot, ticket: Ticket, attempt: KernelAttempt): Promise<void> {
    try {
      const root = await pilot.mirror!.push(pathsOf(attempt, "input"), pathsOf(attempt, "output"));
      const job = ticket.pilot === pilot ? this.jobOf(ticket, root) : undefined;
      if (job) this.send(pilot, [job]);
    } catch (error) {
      if (ticket.pilot === pilot) this.release(ticket)?.failed(error);
    }
  }

  private deliver(pilot: RemotePilot, worker: string, outcome: Outcome): void {
    const ticket = pilot.owed.get(outcome.id);
    if (!ticket) return;
    const attempt = ticket.attempt!;
    this.unseat(ticket);
    this.durations.note(attempt.name, outcome.ms);
    if (!ticket.isStarted) attempt.started(worker, outcome.startedAt);
    const outputs = pilot.mirror ? pathsOf(attempt, "output") : undefined;
    if (!outputs?.length) return this.release(ticket)?.answered(outcome);
    pilot.mirror!.pull(outputs).then(
      () => this.release(ticket)?.answered(outcome),
      (error) => this.release(ticket)?.failed(error),
    );
  }

  private unseat(ticket: Ticket): Ticket {
    const { pilot, attempt } = ticket;
    if (!pilot) return ticket;
    pilot.owed.delete(attempt!.id);
    pilot.weight = pilot.owed.size === 0 ? 0 : pilot.weight - ticket.weight;
    if (pilot.owed.size === 0) pilot.block.busyAt = Date.now();
    ticket.pilot = undefined;
    return ticket;
  }

  private release(ticket: Ticket | undefined): KernelAttempt | undefined {
    const attempt = ticket?.attempt;
    if (!attempt) return undefined;
    this.unseat(ticket).attempt = undefined;
    this.underWay--;
    return attempt;
  }
}

function pathsOf(attempt: KernelAttempt, role: "input" | "output"): string[] {
  const paths = attempt.files().flatMap((file) => (file.role === role ? file.path : []));
  // A file to append to need not be there yet.
  return [...new Set(role === "input" ? paths.filter(existsSync) : paths)];
}
