import { MOST_IN_BATCH } from "../protocol/batch-buffer";
import type { TaskEnvironment } from "../protocol/environment";
import type { Job } from "../protocol/protocol";
import { PROMPT_MS } from "../protocol/sync-channel";
import { Durations } from "./durations";
import { type Attempt, bytesOfJob } from "./pool";
import type { ReadyQueue } from "./ready-queue";
import type { WorkerSlot } from "./worker-slot";

const [BATCH_MS, BATCH_BYTES] = [2, 1 << 20];
/** After a slow job, batches start this small and grow with each result, since what is taken back was sent for nothing. */
const CAUTIOUS_BATCH = 16;

/** Jobs for one message, and their attempts. */
export interface Selection {
  attempts: Attempt[];
  jobs: Job[];
  /** Attempts whose job could not be made. */
  refused: [Attempt, error: unknown][];
  /** One job that goes with no buffer, and counts as running at once. */
  isAlone: boolean;
}

/** Decides how many jobs from the front of the queue go to a worker together. */
export class Batcher {
  private readonly durations = new Durations();
  private largest = MOST_IN_BATCH;

  constructor(
    private readonly queue: ReadyQueue<Attempt>,
    private readonly workerCount: number,
  ) {}

  /** Takes from the queue what a worker should be sent now, which may be nothing. */
  select(slot: WorkerSlot): Selection {
    const { queue } = this;
    const share = Math.ceil(queue.length / this.workerCount);
    const most = slot.takesBatch && (share > 1 || slot.hasBatches) ? Math.min(share, this.largest) : 0;
    const selection: Selection = { attempts: [], jobs: [], refused: [], isAlone: false };
    let environment: TaskEnvironment | undefined;
    let reach = 0;
    let ms = 0;
    let bytes = 0;
    for (let attempt; (attempt = queue.peek()) && ms < BATCH_MS && bytes < BATCH_BYTES;) {
      if (attempt.demands) break;
      // One that is like the last needs no check of its own.
      if ((attempt.environment !== environment || attempt.reach !== reach) && !slot.suits(attempt)) break;
      const expected = selection.jobs.length < most ? this.durations.ifQuick(attempt) : undefined;
      // A long task goes only to an empty worker, so that none waits behind another while a worker is free.
      selection.isAlone = expected === undefined && selection.jobs.length === 0 && slot.isEmpty;
      if (expected === undefined && !selection.isAlone) break;
      queue.take();
      ({ environment, reach } = attempt);
      slot.setupIds = environment.setupIds;
      try {
        const job = attempt.job();
        selection.jobs.push(job);
        selection.attempts.push(attempt);
        bytes += bytesOfJob(job);
        ms += expected ?? 0;
      } catch (error) {
        selection.refused.push([attempt, error]);
      }
      if (selection.isAlone) break;
    }
    return selection;
  }

  isPrompt(attempt: Attempt): boolean {
    return (this.durations.ifQuick(attempt) ?? Infinity) < PROMPT_MS;
  }

  noteResult({ name }: Attempt, ms: number): void {
    this.durations.note(name, ms);
    this.largest = Math.min(this.largest + 1, MOST_IN_BATCH);
  }

  noteSlowJob(): void {
    this.largest = CAUTIOUS_BATCH;
  }
}
