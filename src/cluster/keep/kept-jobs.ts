import { isHandle, type Packed } from "../../codec";
import { observe } from "../../io";
import type { Later } from "../../support/later";
import { remember } from "../../support/memo";
import type { Job, Keep, Outcome } from "../../workers";
import type { Answers } from "../pilot/answers";
import type { JobListener, KernelPool } from "../pilot/kernel-pool";

/** Long enough for a kernel that has just come to ask. */
const LEAST_KEPT_MS = 10_000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

interface KeptJob {
  readonly keep: Keep;
  readonly kernelPool: KernelPool;
  readonly job: Job;
  /** Its task in the present kernel, if that has asked for it. */
  heir?: { id: number; keep: Keep; answers: Answers };
  worker?: string;
  outcome?: Outcome;
  /** What the files that it read were like at its end. */
  found?: string;
  expiry?: NodeJS.Timeout;
}

/** A result names the classes and functions of its call by the ids that its own kernel gave them. */
function relinked(value: Packed, from: Keep, to: Keep): Packed | undefined {
  const [labels, ids] = [new Map(from.links.map(([label, id]) => [id, label])), new Map(to.links)];
  const identities = value.identities.map((each) =>
    labels.has(each.id) ? { ...each, id: ids.get(labels.get(each.id)!)! } : undefined,
  );
  return identities.every((each) => each?.id !== undefined)
    ? { ...value, identities: identities as Packed["identities"] }
    : undefined;
}

const looksAt = ({ seen }: Outcome): string =>
  (seen?.files ?? []).map(({ path, look, pattern }) => observe(path, look, pattern)).join();

const hasReadWhatChanged = ({ outcome, found }: KeptJob): boolean =>
  outcome!.seen?.files?.some(({ isUnstable }) => isUnstable) === true || looksAt(outcome!) !== found;

const valuesOf = ({ outcome }: KeptJob): string[] =>
  (outcome?.value.blobs ?? []).filter(isHandle).map(({ id }) => id);

/** A pilot's cached calls, which go on when their kernel has gone, and which an equal call of the next may join. */
export class KeptJobs {
  private readonly byKey = new Map<string, KeptJob>();
  private readonly byPool = new WeakMap<KernelPool, Map<number, KeptJob>>();
  private answers?: Answers;

  /** `ended` is called when a job that outlived its kernel has ended, or has been given up. */
  constructor(
    private readonly keepAlive: number,
    private readonly ended: () => void,
    private readonly dropValue: (id: string) => void,
  ) {}

  counts(): { running: number; finished: number } {
    const finished = [...this.byKey.values()].filter(({ outcome }) => outcome).length;
    return { running: this.byKey.size - finished, finished };
  }

  /** The ids of the large values that its results are made of. */
  values(): string[] {
    return [...this.byKey.values()].flatMap(valuesOf);
  }

  /** Passes on the news of a pool's jobs: to its own kernel, and for a kept job to whichever has asked for it. */
  follow(kernelPool: KernelPool, own: Answers): JobListener {
    const jobs = this.jobsOf(kernelPool);
    return {
      tell: (news) => {
        const kept = jobs.get(news.id);
        if (!kept || news.type === "called") return own.tell(news);
        if (news.type === "started") kept.worker = news.worker;
        const hasFailed = news.type === "lost" || news.type === "out of time";
        // Only its own kernel could tell this pool to stop one that is out of time.
        if (hasFailed && kept.heir?.keep !== kept.keep) void kernelPool.stop(news.id);
        kept.heir?.answers.tell({ ...news, id: kept.heir.id });
        if (hasFailed || news.type === "displaced") this.forget(kept);
      },
      answered: (id, worker, outcome) => {
        const kept = jobs.get(id);
        if (!kept) return own.answered(id, worker, outcome);
        // A failure is never reused: its cause may have been mended by the time of the next call.
        if (outcome.type === "failed") {
          kept.heir?.answers.answered(kept.heir.id, worker, outcome);
          return this.forget(kept);
        }
        Object.assign(kept, { worker, outcome, found: looksAt(outcome) });
        this.handOver(kept);
        if (kept.heir?.keep !== kept.keep) this.ended();
      },
    };
  }

  kernelCame(answers: Answers): void {
    this.answers = answers;
    const calls = [...this.byKey.values()].map(({ keep: { key, outputs } }) => ({ key, outputs }));
    answers.say({ type: "kept", calls });
    for (const kept of this.byKey.values()) if (kept.outcome) this.handOver(kept);
  }

  /** Stops the jobs of its pool that no later kernel could ask for. */
  kernelWent(kernelPool: KernelPool): void {
    this.answers = undefined;
    for (const kept of this.byKey.values())
      [kept.heir, kept.expiry] = [undefined, void clearTimeout(kept.expiry)];
    for (const { id } of kernelPool.jobs()) if (!this.jobsOf(kernelPool).has(id)) void kernelPool.stop(id);
  }

  /** Returns false if the job is to be run. */
  join(kernelPool: KernelPool, job: Job, keep: Keep): boolean {
    const heir = { id: job.id, keep, answers: this.answers! };
    const kept = this.byKey.get(keep.key);
    if (keep.isJoining && !kept) heir.answers.say({ type: "outdated", id: job.id });
    else if (keep.isJoining && kept) {
      kept.heir = heir;
      if (kept.outcome) this.handOver(kept);
      else if (kept.worker !== undefined)
        heir.answers.say({ type: "started", id: job.id, worker: kept.worker });
    } else if (!kept?.heir || kept.outcome) {
      void this.discard(keep.key);
      const fresh = { keep, kernelPool, job, heir };
      this.byKey.set(keep.key, fresh);
      this.jobsOf(kernelPool).set(job.id, fresh);
    }
    return keep.isJoining;
  }

  /** The kept job that the present kernel knows by this id, if there is one. */
  keyOf(id: number): string | undefined {
    for (const { heir, keep } of this.byKey.values()) if (heir?.id === id) return keep.key;
    return undefined;
  }

  /** Resolves when its worker has done with it. */
  discard(key: string | undefined): Later {
    const kept = this.byKey.get(key ?? "");
    if (!kept) return;
    const stopping = kept.outcome ? undefined : kept.kernelPool.stop(kept.job.id);
    this.forget(kept);
    return stopping;
  }

  /** The same key may have been run anew since. */
  noteCollected(key: string): void {
    if (this.byKey.get(key)?.outcome) void this.discard(key);
  }

  /** For jobs that have gone back to the kernel. */
  forgetReturned(kernelPool: KernelPool, ids: number[]): void {
    for (const kept of ids.flatMap((id) => this.jobsOf(kernelPool).get(id) ?? [])) this.forget(kept);
  }

  private jobsOf(kernelPool: KernelPool): Map<number, KeptJob> {
    return remember(this.byPool, kernelPool, () => new Map());
  }

  private handOver(kept: KeptJob): void {
    const { heir, keep, worker = "", outcome } = kept;
    clearTimeout(kept.expiry);
    // With no kernel, it lasts as long as the cluster does.
    if (this.answers)
      kept.expiry = setTimeout(
        () => this.forget(kept),
        Math.min(Math.max(this.keepAlive, LEAST_KEPT_MS), LONGEST_TIMER_MS),
      );
    if (!heir) return;
    if (heir.keep === keep) return heir.answers.answered(heir.id, worker, outcome!);
    const value = hasReadWhatChanged(kept) ? undefined : relinked(outcome!.value, keep, heir.keep);
    if (value) return heir.answers.answered(heir.id, worker, { ...outcome!, value });
    heir.answers.say({ type: "outdated", id: heir.id });
    kept.heir = undefined;
    this.forget(kept);
  }

  private forget(kept: KeptJob): void {
    const { keep, kernelPool, job, heir } = kept;
    clearTimeout(kept.expiry);
    this.byKey.delete(keep.key);
    if (this.jobsOf(kernelPool).get(job.id) === kept) this.jobsOf(kernelPool).delete(job.id);
    if (!heir) this.answers?.say({ type: "unkept", key: keep.key });
    // A kernel drops the values that it has been given.
    if (!heir) valuesOf(kept).forEach(this.dropValue);
    if (heir?.keep !== keep) this.ended();
  }
}
