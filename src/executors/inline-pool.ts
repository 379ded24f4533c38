import { packResult } from "../codec/result";
import type { WorkerStatus } from "../model/kernel-status";
import { isThenable, perform } from "../worker/perform";
import { InPlaceJob } from "./in-place";
import type { KernelAttempt, Pool, PoolHost, Stoppable, Verdict } from "./pool";

/** Calls the app's own function at once, so that it sees its variables as a direct call would. */
export class InlinePool implements Pool {
  load = 0;

  constructor(private readonly host: PoolHost) {}

  run(attempt: KernelAttempt): Stoppable {
    const startedAt = performance.now();
    const end = (ending: Verdict): void => {
      if (job.isOver) return;
      job.isOver = true;
      this.load--;
      const ms = performance.now() - startedAt;
      // Later, as under any executor, so that identical calls made in one go share this one.
      queueMicrotask(() => attempt.ended({ ...ending, ms }));
    };
    const fail = (error: unknown): void => end({ ok: false, error });
    const succeed = (value: unknown): void =>
      end({ ok: true, result: packResult(value, attempt.name, { functions: "keep" }) });
    const job = new InPlaceJob(attempt.id, attempt.name, false, this.host.remark, fail);

    this.load++;
    attempt.started(this.host.label);
    try {
      const call = attempt.call();
      const value = job.run(() => perform(call, attempt, job), attempt.timeout);
      if (isThenable(value)) Promise.resolve(value).then(succeed).catch(fail);
      else succeed(value);
    } catch (error) {
      fail(error);
    }
    return {
      stop: () => {
        if (!job.isOver) this.load--;
        job.stop();
      },
    };
  }

  workers(): WorkerStatus[] {
    return [];
  }

  retire(): void {}

  async close(): Promise<void> {}
}
