import { packResult } from "../codec/result";
import type { WorkerStatus } from "../model/kernel-status";
import { isThenable, perform } from "../worker/perform";
import { InPlaceJob } from "./in-place";
import type { Attempt, KernelAttempt, Pool, PoolHost, Verdict } from "./pool";

/** Calls the app's own function at once, so that it sees its variables as a direct call would. */
export class InlinePool implements Pool {
  private readonly running = new Map<Attempt, InPlaceJob>();

  constructor(private readonly host: PoolHost) {}

  get load(): number {
    return this.running.size;
  }

  wake(): void {
    for (let attempt; (attempt = this.host.queue.take());) this.run(attempt);
  }

  stop(attempt: Attempt): void {
    this.running.get(attempt)?.stop();
    this.running.delete(attempt);
  }

  workers(): WorkerStatus[] {
    return [];
  }

  retire(): void {}

  async close(): Promise<void> {}

  private run(attempt: KernelAttempt): void {
    const startedAt = performance.now();
    const end = (ending: Verdict): void => {
      if (job.isOver) return;
      job.isOver = true;
      this.running.delete(attempt);
      const ms = performance.now() - startedAt;
      // Later, as under any executor, so that identical calls made in one go share this one.
      queueMicrotask(() => attempt.ended({ ...ending, ms }));
    };
    const fail = (error: unknown): void => end({ ok: false, error });
    const succeed = (value: unknown): void =>
      end({
        ok: true,
        result: packResult(value, attempt.name, { functions: "keep" }),
        seen: { files: job.files?.close() },
      });
    const job = new InPlaceJob(attempt.id, attempt.name, false, this.host.notify, fail);

    this.running.set(attempt, job);
    attempt.started(this.host.label);
    try {
      const call = attempt.call();
      const value = job.run(() => perform(call, attempt, job), attempt);
      if (isThenable(value)) Promise.resolve(value).then(succeed).catch(fail);
      else succeed(value);
    } catch (error) {
      fail(error);
    }
  }
}
