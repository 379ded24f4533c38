import { existsSync } from "node:fs";
import { Durations } from "../executors/durations";
import { type Attempt, bytesOfJob, type KernelAttempt, type PoolHost } from "../executors/pool";
import type { WorkerStatus } from "../model/kernel-status";
import { now } from "../support/clock";
import { assignedVariables } from "../support/environment";
import { WorkerLost } from "../support/errors";
import { type Job, type Outcome, textOutcome } from "../worker/protocol";
import { BatchWriter } from "../worker/wire";
import type { World } from "../worker/world";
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

/** Where programs and files are is the node's own business. */
const OF_THE_MACHINE = /PATH$|^(HOME|TMPDIR|PWD)$/;

/** A node has its own environment, which `workerInit` sets up, and ours may hold secrets. It gets what the user's code has assigned. */
function forNode(world: World): World {
  const names = assignedVariables().filter((name) => !OF_THE_MACHINE.test(name));
  return { ...world, isPartial: true, env: Object.fromEntries(names.map((name) => [name, world.env[name]])) };
}

/** An attempt that has been given to a pilot. `pilot` is cleared when that has answered, or been relieved of it. */
interface Assignment {
  readonly attempt: KernelAttempt;
  pilot: RemotePilot | undefined;
  weight: number;
  isStarted: boolean;
}

/** What the kernel knows of one pilot. */
export class RemotePilot {
  readonly owed = new Map<number, Assignment>();
  wire = new BatchWriter(forNode);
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
  private readonly assigned = new Map<Attempt, Assignment>();
  /** How many pilots each attempt has lost. */
  private readonly moves = new WeakMap<Attempt, number>();
  private readonly durations = new Durations(QUICK_MS);

  constructor(private readonly host: PoolHost) {}

  get underWay(): number {
    return this.host.queue.length + this.assigned.size;
  }

  stop(attempt: Attempt): void {
    const assignment = this.assigned.get(attempt);
    assignment?.pilot?.send([{ type: "stop", id: attempt.id }]);
    this.release(assignment);
  }

  dispatch(): void {
    const pilots = [...this.pilots.values()];
    // Idle workers everywhere come before any pilot's reserve.
    for (const pilot of pilots) this.supply(pilot, Math.ceil(this.host.queue.length / pilots.length));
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
        const assignment = pilot.owed.get(message.id);
        if (!assignment) return;
        pilot.weight += SLOT_MS - assignment.weight;
        Object.assign(assignment, { weight: SLOT_MS, isStarted: true });
        return assignment.attempt.started(message.worker);
      }
      case "lost":
        return this.release(pilot.owed.get(message.id))?.failed(new WorkerLost(message.message));
      case "returned":
        for (const id of message.ids)
          if (pilot.owed.has(id)) this.host.queue.putBack(this.release(pilot.owed.get(id))!);
        return;
      case "workers":
        return void (pilot.workers = message.workers);
      default:
        return this.host.notify(message);
    }
  }

  /** If the pilot `wasTaken` away its tasks just move. After a crash, those that were running have failed. */
  drop(pilot: RemotePilot, wasTaken: boolean, how: string): void {
    this.pilots.delete(pilot.id);
    for (const assignment of [...pilot.owed.values()]) {
      const { attempt, isStarted } = assignment;
      if (!this.release(assignment)) continue;
      const moves = (this.moves.get(attempt) ?? 0) + 1;
      this.moves.set(attempt, moves);
      if ((isStarted && !wasTaken) || moves >= MOST_MOVES) {
        const advice = wasTaken
          ? "It may need a longer `walltime`."
          : "If this can happen by chance, give the app `retries`.";
        attempt.failed(
          new WorkerLost(`The pilot on ${pilot.host} ${how} while it had "${attempt.name}".\n${advice}`),
        );
        continue;
      }
      this.host.queue.putBack(attempt);
      if (isStarted) attempt.requeued();
    }
  }

  /** Fails the attempts that no pilot has. */
  failWaiting(error: unknown): void {
    for (const attempt of this.host.queue.drain()) attempt.failed(error);
  }

  private supply(pilot: RemotePilot, most: number): void {
    const room = pilot.slots * SLOT_MS + 1e-6;
    let [jobs, bytes]: [Job[], number] = [[], 0];
    const { queue } = this.host;
    for (let attempt = queue.peek(), count = 0; attempt && count < most; attempt = queue.peek(), count++) {
      // One that has lost pilots before goes alone, so that its start is reported.
      const expected = (this.moves.get(attempt) ?? 0) < 2 ? this.durations.ifQuick(attempt) : undefined;
      const weight = expected === undefined ? SLOT_MS : Math.max(expected, LEAST_MS);
      if (pilot.weight + Math.min(weight, SLOT_MS / 2) > room) break;
      const assignment = { attempt: queue.take()!, pilot, weight, isStarted: false };
      this.assigned.set(attempt, assignment);
      pilot.owed.set(attempt.id, assignment);
      pilot.weight += weight;
      if (pilot.mirror && attempt.files().length > 0) void this.sendWithFiles(pilot, assignment, attempt);
      else {
        const job = this.jobOf(assignment);
        if (job) bytes += bytesOfJob(jobs[jobs.push(job) - 1]);
      }
      if (bytes < BATCH_BYTES) continue;
      this.send(pilot, jobs);
      [jobs, bytes] = [[], 0];
    }
    this.send(pilot, jobs);
  }

  private jobOf(assignment: Assignment, root?: string): Job | undefined {
    try {
      return assignment.attempt.job(root);
    } catch (error) {
      return void this.release(assignment)?.failed(error);
    }
  }

  private send(pilot: RemotePilot, jobs: Job[]): void {
    try {
      if (jobs.length > 0) pilot.send([{ type: "jobs", batch: pilot.wire.wrap(jobs) }]);
    } catch (error) {
      pilot.wire = new BatchWriter(forNode);
      if (jobs.length === 1) this.release(pilot.owed.get(jobs[0].id))?.failed(error);
      else for (const job of jobs) this.send(pilot, [job]);
    }
  }

  private async sendWithFiles(
    pilot: RemotePilot,
    assignment: Assignment,
    attempt: KernelAttempt,
  ): Promise<void> {
    try {
      const root = await pilot.mirror!.push(pathsOf(attempt, "input"), pathsOf(attempt, "output"));
      const job = assignment.pilot === pilot ? this.jobOf(assignment, root) : undefined;
      if (job) this.send(pilot, [job]);
    } catch (error) {
      if (assignment.pilot === pilot) this.release(assignment)?.failed(error);
    }
  }

  private deliver(pilot: RemotePilot, worker: string, outcome: Outcome): void {
    const assignment = pilot.owed.get(outcome.id);
    if (!assignment) return;
    const attempt = assignment.attempt;
    this.takeFromPilot(assignment);
    this.durations.note(attempt.name, outcome.ms);
    if (!assignment.isStarted) attempt.started(worker, outcome.startedAt);
    const outputs = pilot.mirror ? pathsOf(attempt, "output") : undefined;
    if (!outputs?.length) return this.release(assignment)?.answered(outcome);
    pilot.mirror!.pull(outputs).then(
      () => this.release(assignment)?.answered(outcome),
      (error) => this.release(assignment)?.failed(error),
    );
  }

  private takeFromPilot(assignment: Assignment): void {
    const { pilot, attempt } = assignment;
    if (!pilot) return;
    pilot.owed.delete(attempt.id);
    pilot.weight = pilot.owed.size === 0 ? 0 : pilot.weight - assignment.weight;
    if (pilot.owed.size === 0) pilot.block.busyAt = Date.now();
    assignment.pilot = undefined;
  }

  private release(assignment: Assignment | undefined): KernelAttempt | undefined {
    if (!assignment || this.assigned.get(assignment.attempt) !== assignment) return undefined;
    this.takeFromPilot(assignment);
    this.assigned.delete(assignment.attempt);
    return assignment.attempt;
  }
}

function pathsOf(attempt: KernelAttempt, role: "input" | "output"): string[] {
  const paths = attempt.files().flatMap((file) => (file.role === role ? file.path : []));
  // A file to append to need not be there yet.
  return [...new Set(role === "input" ? paths.filter(existsSync) : paths)];
}
