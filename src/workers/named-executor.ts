import type { Later } from "../support/later";
import type { Executor } from "./executor";
import type { KernelAttempt, Pool, PoolHost } from "./pools/pool";
import { ReadyQueue } from "./pools/ready-queue";

/** An executor under a label, with the attempts that wait for it. Its pool starts when the first needs it. */
export class NamedExecutor {
  readonly isInline: boolean;
  poolIfStarted: Pool | undefined;
  /** Sets going the tasks that only hold places in its queue. */
  waitingRoom?: { admit(placeholder: never): void };
  readonly queue = new ReadyQueue<KernelAttempt>((placeholder) => this.waitingRoom!.admit(placeholder));
  isRetired = false;

  constructor(
    readonly label: string,
    readonly executor: Executor,
    private readonly host: Pick<PoolHost, "dir" | "notify" | "values"> & {
      started(named: NamedExecutor): void;
    },
  ) {
    this.isInline = executor.kind === "inline";
  }

  get pool(): Pool {
    if (!this.poolIfStarted) {
      this.poolIfStarted = this.executor.open({ ...this.host, label: this.label, queue: this.queue });
      this.host.started(this);
      if (this.isRetired) this.poolIfStarted.retire();
    }
    return this.poolIfStarted;
  }

  run(attempt: KernelAttempt): void {
    const { pool } = this;
    this.queue.add(attempt);
    pool.wake();
  }

  withdraw(test: (attempt: KernelAttempt) => boolean): KernelAttempt[] {
    return this.queue.takeAll(test);
  }

  stop(attempt: KernelAttempt): Later {
    this.queue.remove(attempt);
    return this.poolIfStarted?.stop(attempt);
  }

  retire(): void {
    this.isRetired = true;
    this.poolIfStarted?.retire();
  }
}
