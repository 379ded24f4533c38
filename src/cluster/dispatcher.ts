import { existsSync } from "node:fs";
import { excessOver } from "../dataflow/capacity";
import { Durations } from "../executors/durations";
import { OUT_OF_TIME } from "../executors/in-place";
import { type Attempt, bytesOfJob, type KernelAttempt, type PoolHost } from "../executors/pool";
import { neverFits } from "../executors/supply";
import { type Wait } from "../model/task-info";
import { now } from "../support/clock";
import { WorkerLost } from "../support/errors";
import type { Later } from "../support/later";
import { type Demands, type Job, type Outcome, textOutcome } from "../worker/protocol";
import { type FromPilot, MESSAGE_BYTES } from "./messages";
import { NodeValues } from "./node-values";
import { type Assignment, type RemotePilot } from "./remote-pilot";
import { Lost } from "./transfers";

/** A worker is sent about this much work ahead. A task that is not known to be quick counts as all of it. */
const SLOT_MS = 50;
/** What a quick task costs on its way, however little it does. */
const LEAST_MS = 0.025;
/** A round trip through Redis takes a few milliseconds, in which a worker with no next task is idle. */
const QUICK_MS = 10;
/** A task that has lost this many pilots may well be what kills them. */
const MOST_MOVES = 10;

const hasRoom = (pilot: RemotePilot, weight: number): boolean =>
  pilot.weight + Math.min(weight, SLOT_MS / 2) <= pilot.slots * SLOT_MS + 1e-6;

function weightOf({ cores, sharedAmong }: Demands, { slots, capacity }: RemotePilot): number {
  return sharedAmong
    ? LEAST_MS
    : SLOT_MS * (cores === undefined ? 1 : Math.ceil((cores * slots) / capacity.supply.cores));
}

/** Hands attempts to pilots, so that the kernel always knows which has which. */
export class Dispatcher {
  readonly pilots = new Map<string, RemotePilot>();
  private readonly assigned = new Map<Attempt, Assignment>();
  /** How many pilots each attempt has lost. */
  private readonly moves = new WeakMap<Attempt, number>();
  private readonly durations = new Durations(QUICK_MS);

  /** Attempts that wait for an input to be computed again. They hold no worker, which that may need. */
  private readonly restoring = new Set<Attempt>();
  /** Attempts that need memory or GPUs, in order. Others go by while they wait. */
  private readonly lacking = new Set<KernelAttempt>();
  private readonly wait: Wait = { reason: "workers" };
  private disposals = 0;
  /** The jobs that go in each pilot's next message. */
  private readonly outboxes = new Map<RemotePilot, { jobs: Job[]; bytes: number }>();
  readonly values: NodeValues;

  constructor(
    private readonly host: PoolHost,
    private readonly listener: { changed(): void; queued(): void },
  ) {
    this.values = new NodeValues(host.values, {
      changed: listener.changed,
      submit: (attempt) => this.putBack(attempt),
    });
  }

  get underWay(): number {
    return this.host.queue.length + this.assigned.size + this.lacking.size;
  }

  get next(): KernelAttempt | undefined {
    return this.lacking.values().next().value ?? this.host.queue.peek();
  }

  /** Whether anything but a task must be waited for. */
  get isMoving(): boolean {
    return this.values.isBusy || this.disposals > 0;
  }

  disposeOf(pilots: RemotePilot[], id?: number): Later {
    const isDoomed = (key: string): boolean => id === undefined || parseInt(key) === id;
    const owners = pilots.filter(
      ({ resources }) => [...resources].filter(isDoomed).map((key) => resources.delete(key)).length > 0,
    );
    if (owners.length === 0) return;
    this.disposals++;
    return Promise.all(owners.map((pilot) => pilot.order({ type: "dispose", id }))).then(
      () => void this.disposals--,
    );
  }

  /** A promise if the pilots have results to hand over, or resources to dispose of. */
  prepareToRelease(pilots: RemotePilot[]): Later {
    const [evacuating, disposing] = [this.values.evacuate(pilots), this.disposeOf(pilots)];
    return evacuating ? evacuating.then(() => disposing) : disposing;
  }

  stop(attempt: Attempt): Later {
    const assignment = this.assigned.get(attempt);
    const pilot = assignment?.pilot;
    this.restoring.delete(attempt);
    this.lacking.delete(attempt as KernelAttempt);
    this.release(assignment);
    // It may run on beside its neighbours for a while, and counts against its app's `concurrency` till then.
    if (attempt.demands?.sharedAmong) return pilot?.order({ type: "stop", id: attempt.id });
    pilot?.routes.send([{ type: "stop", id: attempt.id }]);
  }

  dispatch(): void {
    const pilots = [...this.pilots.values()];
    const keys = this.host.queue.peek()?.resources ?? [];
    const countOn = ({ resources }: RemotePilot): number => keys.filter((key) => resources.has(key)).length;
    if (keys.length > 0) pilots.sort((a, b) => countOn(b) - countOn(a));
    this.placeLacking(pilots);
    // Idle workers everywhere come before any pilot's reserve.
    for (const pilot of pilots) this.supply(pilot, Math.ceil(this.host.queue.length / pilots.length));
    for (const pilot of pilots) this.supply(pilot, Infinity);
    this.placeLacking(pilots);
    for (const pilot of this.outboxes.keys()) this.flush(pilot);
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
      case "called":
        return pilot.owed.get(message.id)?.attempt.called?.();
      case "out of time":
        return pilot.owed.get(message.id)?.attempt.failed(OUT_OF_TIME);
      case "displaced":
        return this.release(pilot.owed.get(message.id))?.displaced!(message.isSuspect);
      case "answer":
        return pilot.noteAnswer(message.name, message.error);
      case "outcome":
        this.values.adopt(pilot, message.outcome.value);
        return this.deliver(pilot, message.worker, {
          ...message.outcome,
          startedAt: now() - message.outcome.ms,
        });
      case "started": {
        const assignment = pilot.owed.get(message.id);
        if (!assignment) return;
        const weight = assignment.attempt.demands ? assignment.weight : SLOT_MS;
        pilot.weight += weight - assignment.weight;
        Object.assign(assignment, { weight, isStarted: true });
        return assignment.attempt.started(message.worker);
      }
      case "lost":
        return this.release(pilot.owed.get(message.id))?.failed(new WorkerLost(message.message));
      case "returned":
        for (const id of message.ids)
          if (pilot.owed.has(id)) this.host.queue.putBack(this.release(pilot.owed.get(id))!);
        return;
      case "workers":
        return void ([pilot.workers, pilot.load] = [message.workers, message.load]);
      default:
        return this.host.notify(message);
    }
  }

  /** If the pilot `wasTaken` away its tasks just move. After a crash, those that were running have failed. */
  drop(pilot: RemotePilot, wasTaken: boolean, how: string): void {
    this.pilots.delete(pilot.id);
    pilot.noteGone();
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
    for (const attempt of [...this.lacking, ...this.host.queue.drain()]) {
      this.lacking.delete(attempt);
      attempt.failed(error);
    }
  }

  private putBack(attempt: KernelAttempt): void {
    this.host.queue.putBack(attempt);
    this.listener.queued();
  }

  private supply(offered: RemotePilot, most: number): void {
    const { queue } = this.host;
    for (let attempt = queue.peek(), count = 0; attempt && count < most; attempt = queue.peek(), count++) {
      // One that has lost pilots before goes alone, so that its start is reported.
      const expected = (this.moves.get(attempt) ?? 0) < 2 ? this.durations.ifQuick(attempt) : undefined;
      const weight = attempt.demands
        ? weightOf(attempt.demands, offered)
        : expected === undefined
          ? SLOT_MS
          : Math.max(expected, LEAST_MS);
      if (!hasRoom(offered, weight)) break;
      queue.take();
      const restoring = this.values.restoreInputs(attempt);
      if (restoring) {
        this.park(attempt, restoring);
        continue;
      }
      if (
        attempt.demands &&
        (attempt.demands.memory ||
          attempt.demands.gpus ||
          excessOver(attempt.demands, offered.capacity.supply))
      ) {
        this.lacking.add(attempt);
        attempt.waits?.(this.wait);
        continue;
      }
      const home = this.values.homeOf(attempt);
      this.assign(attempt, home && hasRoom(home, weight) && !attempt.demands ? home : offered, weight);
    }
  }

  private placeLacking(pilots: RemotePilot[]): void {
    for (const attempt of pilots.length > 0 ? this.lacking : []) {
      const needs = attempt.demands!;
      const able = pilots.filter(({ capacity }) => !excessOver(needs, capacity.supply));
      const free = able.filter(({ capacity }) => !capacity.lack(needs));
      const pilot = free.find((each) => hasRoom(each, weightOf(needs, each)));
      if (able.length > 0 && !pilot)
        return void (this.wait.reason = free.length > 0 ? "workers" : able[0].capacity.lack(needs)!);
      this.lacking.delete(attempt);
      if (pilot) this.assign(attempt, pilot, weightOf(needs, pilot), pilot.capacity.hold(needs));
      else attempt.failed(neverFits(attempt.name, needs, [[this.host.label, pilots[0].capacity.supply]]));
    }
  }

  private assign(attempt: KernelAttempt, pilot: RemotePilot, weight: number, release?: () => void): void {
    const assignment = { attempt, pilot, job: undefined, weight, isStarted: false, release };
    this.assigned.set(attempt, assignment);
    pilot.owed.set(attempt.id, assignment);
    pilot.weight += weight;
    attempt.resources?.forEach((key) => pilot.resources.add(key));
    if (release) attempt.waits?.(undefined);
    this.stage(pilot, assignment);
  }

  private park(attempt: KernelAttempt, restoring: Promise<void>): void {
    this.restoring.add(attempt);
    restoring.then(
      () => this.restoring.delete(attempt) && this.putBack(attempt),
      (error) => this.restoring.delete(attempt) && attempt.failed(error),
    );
  }

  /** Brings a job's files and large values to the pilot, and then the job. */
  private stage(pilot: RemotePilot, assignment: Assignment): void {
    const { attempt } = assignment;
    const { mirror } = pilot.routes;
    try {
      const root =
        mirror && attempt.files().length > 0
          ? mirror.push(pathsOf(attempt, "input"), pathsOf(attempt, "output"))
          : undefined;
      const staging = root
        ? root.then((found) => this.makeJob(pilot, assignment, found))
        : this.makeJob(pilot, assignment);
      if (!staging) return this.post(pilot, assignment);
      staging.then(
        () => (this.post(pilot, assignment), this.flush(pilot)),
        (error) => this.failStaging(pilot, assignment, error),
      );
    } catch (error) {
      this.failStaging(pilot, assignment, error);
    }
  }

  private makeJob(pilot: RemotePilot, assignment: Assignment, root?: string): Later {
    if (assignment.pilot !== pilot) return;
    assignment.job = this.values.renew(assignment.attempt.job(root));
    return this.values.bringTo(pilot, assignment.job);
  }

  private failStaging(pilot: RemotePilot, assignment: Assignment, error: unknown): void {
    const attempt = assignment.pilot === pilot ? this.release(assignment) : undefined;
    if (attempt && error instanceof Lost) this.putBack(attempt);
    else attempt?.failed(error);
    this.listener.changed();
  }

  private post(pilot: RemotePilot, { job, pilot: owner }: Assignment): void {
    if (owner !== pilot) return;
    const outbox = this.outboxes.get(pilot) ?? { jobs: [], bytes: 0 };
    if (outbox.jobs.push(job!) === 1) this.outboxes.set(pilot, outbox);
    if ((outbox.bytes += bytesOfJob(job!)) >= MESSAGE_BYTES) this.flush(pilot);
  }

  private flush(pilot: RemotePilot): void {
    const jobs = this.outboxes.get(pilot)?.jobs.filter(({ id }) => pilot.owed.has(id));
    this.outboxes.delete(pilot);
    if (jobs?.length) this.send(pilot, jobs);
  }

  private send(pilot: RemotePilot, jobs: Job[]): void {
    try {
      pilot.sendJobs(jobs, Math.floor(this.host.values.room / this.pilots.size));
    } catch (error) {
      if (jobs.length === 1) this.release(pilot.owed.get(jobs[0].id))?.failed(error);
      else for (const job of jobs) this.send(pilot, [job]);
    }
  }

  private deliver(pilot: RemotePilot, worker: string, outcome: Outcome): void {
    const assignment = pilot.owed.get(outcome.id);
    if (!assignment?.job) return;
    const { attempt, job } = assignment;
    this.durations.note(attempt.name, outcome.ms);
    if (!assignment.isStarted) attempt.started(worker, outcome.startedAt);
    assignment.isStarted = true;
    // Until then it is still the pilot's, and is lost with that like any task.
    const fetching = outcome.type === "done" ? this.values.settle(attempt, job, outcome.value) : undefined;
    if (!fetching) return this.finish(pilot, assignment, outcome);
    fetching.then(
      () => (this.finish(pilot, assignment, outcome), this.listener.changed()),
      (error) => this.failStaging(pilot, assignment, error),
    );
  }

  private finish(pilot: RemotePilot, assignment: Assignment, outcome: Outcome): void {
    if (assignment.pilot !== pilot) return;
    this.takeFromPilot(assignment);
    const { mirror } = pilot.routes;
    const outputs = mirror ? pathsOf(assignment.attempt, "output") : undefined;
    if (!outputs?.length) return this.release(assignment)?.answered(outcome);
    mirror!.pull(outputs).then(
      () => this.release(assignment)?.answered(outcome),
      (error) => this.release(assignment)?.failed(error),
    );
  }

  private takeFromPilot(assignment: Assignment): void {
    const { pilot, attempt } = assignment;
    if (!pilot) return;
    pilot.owed.delete(attempt.id);
    assignment.release?.();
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
