import { packResult } from "../../codec";
import { isThenable, soon } from "../../support/later";
import type { Wait, WorkerStatus } from "../../views/model";
import { type Call, perform } from "../worker/perform";
import { Capacity, type Supply } from "./capacity";
import { InPlaceJob } from "./in-place";
import type { Attempt, KernelAttempt, Pool, PoolHost, Verdict } from "./pool";

/** Calls the app's own function at once, so that it sees its variables as a direct call would. */
export class InlinePool implements Pool {
  private readonly running = new Map<Attempt, InPlaceJob>();

  private readonly capacity: Capacity;
  /** Those that need more than is free, in order. */
  private waiting: KernelAttempt[] = [];
  private readonly wait: Wait = { reason: "cores" };
  private readonly releases = new Map<Attempt, () => void>();
  private heldCores = 0;

  constructor(
    private readonly host: PoolHost,
    supply: Supply,
  ) {
    this.capacity = new Capacity(supply);
  }

  get load(): number {
    return this.running.size;
  }

  wake(): void {
    for (let attempt; (attempt = this.host.queue.take());) {
      if (!attempt.demands) this.run(attempt);
      else {
        attempt.waits?.(this.wait);
        this.waiting.push(attempt);
        this.admit();
      }
    }
  }

  private admit(): void {
    for (let attempt; (attempt = this.waiting[0]);) {
      const { demands: needs } = attempt as Required<KernelAttempt>;
      const cores = needs.cores ?? 0;
      const lack =
        this.capacity.lack(needs) ??
        (this.heldCores + cores > this.capacity.supply.cores ? "cores" : undefined);
      if (lack) return void (this.wait.reason = lack);
      const devices = this.capacity.firstFree(needs.gpus);
      const release = this.capacity.hold(needs, devices);
      this.heldCores += cores;
      this.releases.set(attempt, () => (release(), (this.heldCores -= cores)));
      this.run(this.waiting.shift()!, devices);
    }
  }

  private forget(attempt: Attempt): void {
    this.running.delete(attempt);
    if (!attempt.demands) return;
    if (!this.releases.has(attempt)) this.waiting = this.waiting.filter((each) => each !== attempt);
    this.releases.get(attempt)?.();
    this.releases.delete(attempt);
    soon(() => this.admit());
  }

  stop(attempt: Attempt): void {
    this.running.get(attempt)?.stop();
    this.forget(attempt);
  }

  workers(): WorkerStatus[] {
    return [];
  }

  retire(): void {}

  async close(): Promise<void> {}

  private run(attempt: KernelAttempt, devices: string[] = []): void {
    const startedAt = performance.now();
    const end = (ending: Verdict): void => {
      if (job.isOver) return;
      job.isOver = true;
      this.forget(attempt);
      const ms = performance.now() - startedAt;
      // Later, as under any executor, so that identical calls made in one go share this one.
      soon(() => attempt.ended({ ...ending, ms }));
    };
    const fail = (error: unknown): void => end({ ok: false, error });
    const succeed = (value: unknown): void =>
      end({
        ok: true,
        result: packResult(value, attempt.name, { functions: "keep" }),
        seen: job.report(),
      });
    const job = new InPlaceJob(attempt.id, attempt.name, false, this.host.notify, fail);

    this.running.set(attempt, job);
    attempt.started(this.host.label);
    try {
      const { environment } = attempt;
      const env = devices.length > 0 && { ...environment.env, CUDA_VISIBLE_DEVICES: devices.join() };
      const enter = (call: Call): unknown => job.isOver || (attempt.called?.(), perform(call, attempt, job));
      const value = job.run(
        () => attempt.withCall(enter),
        attempt,
        env ? { ...environment, env } : environment,
      );
      if (isThenable(value)) Promise.resolve(value).then(succeed).catch(fail);
      else succeed(value);
    } catch (error) {
      fail(error);
    }
  }
}
