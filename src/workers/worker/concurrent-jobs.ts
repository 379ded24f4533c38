import { createHook } from "node:async_hooks";
import type { Job } from "../protocol/protocol";
import { jobContext } from "./context";
import { type JobHost, RunningJob } from "./running-job";

/** The jobs that share this worker while they wait. */
export class ConcurrentJobs {
  readonly running = new Map<number, RunningJob>();
  private readonly hook;

  /** `active` is read by the pool, to tell which job blocks or crashes the worker. */
  constructor(
    private readonly worker: JobHost,
    private readonly active: Float64Array = new Float64Array(1),
  ) {
    this.hook = createHook({
      before: () => void (active[0] = jobContext.getStore()?.id ?? 0),
      after: () => void (active[0] = 0),
    });
  }

  start(job: Job): void {
    const running = new RunningJob(job, this.worker, (outcome) => {
      if (this.running.delete(job.id) && this.running.size === 0) this.hook.disable();
      this.active[0] = 0;
      void this.worker.send(outcome);
    });
    this.running.set(job.id, running);
    this.hook.enable();
    this.active[0] = job.id;
    running.start();
    this.active[0] = 0;
  }
}
