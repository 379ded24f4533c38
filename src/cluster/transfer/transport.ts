import { existsSync } from "node:fs";
import type { Later } from "../../support/later";
import { remember } from "../../support/memo";
import {
  bytesOfJob,
  type Durations,
  type Job,
  type KernelAttempt,
  type Outcome,
  type PoolHost,
} from "../../workers";
import type { Assignment, RemotePilot } from "../dispatch/remote-pilot";
import type { Roster } from "../dispatch/roster";
import { PackageSender } from "../packages/sender";
import { MESSAGE_BYTES } from "../queues/messages";
import { both, type NodeValues, type PoolListener } from "./node-values";
import { Lost } from "./transfers";

/** A pilot keeps the result of a kept call until the kernel has had this long to store it. */
const STORING_MS = 2000;

function pathsOf(attempt: KernelAttempt, role: "input" | "output"): string[] {
  const paths = attempt.files().flatMap((file) => (file.role === role ? file.path : []));
  // A file to append to need not be there yet.
  return [...new Set(role === "input" ? paths.filter(existsSync) : paths)];
}

/** Takes an assignment's job to its pilot, with its files and large values, and brings the outcome back. */
export class Transport {
  /** The jobs that go in each pilot's next message. */
  private readonly outboxes = new Map<RemotePilot, { jobs: Job[]; bytes: number }>();
  private readonly packages: PackageSender;
  private collected?: Map<RemotePilot, string[]>;

  constructor(
    private readonly host: PoolHost,
    private readonly roster: Roster,
    private readonly values: NodeValues,
    private readonly durations: Durations,
    private readonly listener: PoolListener,
  ) {
    this.packages = new PackageSender(host.values);
  }

  flushAll(): void {
    for (const pilot of this.outboxes.keys()) this.flush(pilot);
  }

  /** Brings a job's files and large values to the pilot, and then the job. */
  stage(pilot: RemotePilot, assignment: Assignment): void {
    const { attempt } = assignment;
    const { mirror } = pilot;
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
    assignment.job = this.values.lineage.renew(assignment.attempt.job(root));
    return both(this.values.bringTo(pilot, assignment.job), this.packages.bringTo(pilot, assignment.job));
  }

  private failStaging(pilot: RemotePilot, assignment: Assignment, error: unknown): void {
    const attempt = assignment.pilot === pilot ? this.roster.release(assignment) : undefined;
    if (attempt && error instanceof Lost) this.listener.putBack(attempt);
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
      pilot.sendJobs(jobs, Math.floor(this.host.values.room / this.roster.pilots.size));
    } catch (error) {
      if (jobs.length === 1) this.roster.release(pilot.owed.get(jobs[0].id))?.failed(error);
      else for (const job of jobs) this.send(pilot, [job]);
    }
  }

  deliver(pilot: RemotePilot, worker: string, outcome: Outcome): void {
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
    this.roster.takeFromPilot(assignment);
    const { mirror } = pilot;
    const { keep } = assignment.attempt;
    if (keep) this.noteCollected(pilot, keep.key);
    const outputs = mirror ? pathsOf(assignment.attempt, "output") : undefined;
    if (!outputs?.length) return this.roster.release(assignment)?.answered(outcome);
    mirror!.pull(outputs).then(
      () => this.roster.release(assignment)?.answered(outcome),
      (error) => this.roster.release(assignment)?.failed(error),
    );
  }

  private noteCollected(pilot: RemotePilot, key: string): void {
    if (!this.collected) {
      const collected = (this.collected = new Map<RemotePilot, string[]>());
      const tell = (): void => collected.forEach((keys, each) => each.send({ type: "collected", keys }));
      setTimeout(
        () => ((this.collected = undefined), setTimeout(tell, STORING_MS).unref()),
        STORING_MS,
      ).unref();
    }
    remember(this.collected, pilot, () => []).push(key);
  }
}
