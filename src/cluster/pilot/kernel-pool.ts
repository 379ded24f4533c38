import { existsSync } from "node:fs";
import type { Later } from "../../support/later";
import { messageOf } from "../../support/text";
import {
  type Attempt,
  BatchReader,
  type Job,
  type Notice,
  OUT_OF_TIME,
  type Outcome,
  ReadyQueue,
  type TaskEnvironment,
  WorkerPool,
  type WorkerPoolOptions,
} from "../../workers";
import type { JobNews } from "../queues/messages";
import type { PilotValues } from "./pilot-values";

/** Whoever wants to know what becomes of a pool's jobs, by their ids. */
export interface JobListener {
  answered(id: number, worker: string, outcome: Outcome): void;
  tell(news: JobNews): void;
}

/**
 * A pilot's workers for one kernel. Tasks, functions and values go by numbers that each kernel
 * counts from 1, so no worker serves two.
 */
export class KernelPool {
  readonly pool: WorkerPool;
  private readonly queue = new ReadyQueue<Attempt>();
  readonly wire: BatchReader;
  private readonly attempts = new Map<number, Attempt>();
  private environment?: TaskEnvironment;

  constructor(
    label: string,
    private readonly values: PilotValues,
    options: WorkerPoolOptions,
    public follower: JobListener,
  ) {
    this.wire = new BatchReader(values.forWorker);
    const notify = (notice: unknown): void => this.follower.tell(notice as Notice);
    this.pool = new WorkerPool({ label, values, queue: this.queue, notify }, options);
  }

  get isEmpty(): boolean {
    return this.attempts.size === 0;
  }

  get hasWaiting(): boolean {
    return this.queue.length > 0;
  }

  jobs(): Job[] {
    return [...this.attempts.values()].map((attempt) => attempt.job());
  }

  take(job: Job): void {
    const { id, head } = job;
    // The kernel's folder is the default for commands, and may not exist here.
    if (head.shell?.isInCallersFolder && !existsSync(head.shell.cwd)) head.shell.cwd = process.cwd();
    if (head.environment !== this.environment && !existsSync(head.environment.cwd))
      head.environment.cwd = process.cwd();
    this.environment = head.environment;
    head.isHashed ||= this.values.keepsResults;
    let worker = "";
    const attempt: Attempt = {
      id,
      isQueued: false,
      name: head.name,
      shell: head.shell,
      environment: head.environment,
      reach: head.reach,
      demands: head.demands,
      resources: head.resources,
      job: () => job,
      called: () => head.demands!.isPaced && this.follower.tell({ type: "called", id }),
      returned: () => this.follower.tell({ type: "packing", id }),
      displaced: (isSuspect) => this.end(id).tell({ type: "displaced", id, isSuspect }),
      started: (name, at) => {
        worker = name;
        if (at === undefined) this.follower.tell({ type: "started", id, worker });
      },
      answered: (outcome) => {
        const { value } = outcome;
        if (value.blobs.length > 0) value.blobs = value.blobs.map(this.values.forKernel);
        this.end(id).answered(id, worker, outcome);
      },
      // One that is out of time runs on until it is stopped.
      failed: (error) =>
        error === OUT_OF_TIME
          ? this.follower.tell({ type: "out of time", id })
          : this.end(id).tell({ type: "lost", id, message: messageOf(error) }),
    };
    this.attempts.set(id, attempt);
    this.queue.add(attempt);
    this.pool.wake();
  }

  /** Nothing more is heard of the job. Resolves when its worker has done with it. */
  stop(id: number): Later {
    const attempt = this.attempts.get(id);
    if (!attempt) return;
    this.end(id);
    this.queue.remove(attempt);
    return this.pool.stop(attempt);
  }

  /** Gives up the jobs that wait, but for the first `keep`, and returns their ids. */
  giveUpWaiting(keep: number): number[] {
    return this.queue.drain(keep).map(({ id }) => (this.end(id), id));
  }

  private end(id: number): JobListener {
    this.attempts.delete(id);
    return this.follower;
  }
}
