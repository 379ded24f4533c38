import { cache, currentEngine } from "../../api";
import { keptClusters } from "../../cluster";
import type { Engine, RunLog } from "../../engine";
import { recorderOf } from "../../monitoring";
import { messageOf } from "../../support/text";
import { type CacheStatus, type KernelStatus, MOST_CACHED_APPS, totalCounts } from "../../views/model";
import { LoadMeter } from "../../workers";
import { SESSION } from "../outputs/output";
import { RunList } from "./run-list";

/** The cache and the history are on disk, and are looked at less often. */
const DISK_MS = 3000;
const LOAD_MS = 900;
/** While tasks run, or with nothing known to have changed, looking at the disk may take this share of the time. */
const DISK_SHARE = 0.01;
/** Adding up by app reads a row for each result, and holds up the kernel meanwhile. Past this many, the user must ask. */
const MOST_ADDED_UP = 5000;

export const labelOfExecutor = ({ label, isRetired }: { label: string; isRetired?: boolean }): string =>
  isRetired ? `${label} (replaced)` : label;

/** Gathers what the side panel shows, by looking now and then: no task does any work for it. */
export class StatusReader {
  readonly runs = new RunList();
  private disk?: Pick<KernelStatus, "cache" | "kept"> & { dueAt: number };
  private isDiskStale = false;
  private byApp?: CacheStatus;
  private meter = new LoadMeter();
  private loads?: ReturnType<LoadMeter["look"]> & { at: number };

  changed(run?: RunLog): void {
    this.isDiskStale = true;
    if (run) this.runs.note(run);
  }

  /** The next status is read from the disk anew. */
  forget(): void {
    this.disk = undefined;
  }

  /** What only the panel needs, and takes time to find, is left out unless it `isWatched`. */
  read(isWatched: boolean): KernelStatus {
    const engine = currentEngine();
    const disk = this.fromDisk(engine, isWatched);
    const executors: KernelStatus["executors"] = engine.executors.inUse().map((each) => {
      const [label, pool] = [labelOfExecutor(each), each.poolIfStarted];
      const workers = pool?.workers() ?? [];
      if (isWatched) return { label, kind: each.executor.kind, workers, blocks: pool?.machines?.() ?? [] };
      // A pilot's figures never stand still, and each change would be a message.
      const plain = workers.map(({ name, state, task }) => ({ name, state, task }));
      return { label, kind: each.executor.kind, workers: plain, blocks: pool?.blocks?.() ?? [] };
    });
    const status = {
      session: SESSION,
      counts: totalCounts(engine.runs.tallies),
      executors,
      cache: disk.cache,
      kept: disk.kept,
      ...this.runs.list(engine, isWatched),
    };
    if (!isWatched) {
      if (this.loads) [this.loads, this.meter] = [undefined, new LoadMeter()];
      return status;
    }
    const workers = executors.flatMap((executor) => executor.workers);
    if (!this.loads || performance.now() - this.loads.at > LOAD_MS)
      this.loads = { ...this.meter.look(workers), at: performance.now() };
    for (const worker of workers) Object.assign(worker, this.loads.workers.get(worker.name));
    return { ...status, load: this.loads.own, values: engine.values.usage() };
  }

  listApps(): CacheStatus {
    const apps = cache.stats().apps.slice(0, MOST_CACHED_APPS);
    return (this.byApp = { ...currentEngine().stores.cache.usage(), apps });
  }

  private fromDisk(engine: Engine, isWatched: boolean): Pick<KernelStatus, "cache" | "kept"> {
    const isIdle = engine.tasks.underWay.size === 0;
    // Other kernels write there too, and say nothing of it.
    const mayDiffer = this.isDiskStale || isWatched;
    if (this.disk && !(this.isDiskStale && isIdle) && !(mayDiffer && performance.now() > this.disk.dueAt))
      return this.disk;
    if (isIdle) recorderOf(engine).writeAll();
    const startedAt = performance.now();
    const found: Pick<KernelStatus, "cache" | "kept"> = { cache: { entries: 0, bytes: 0 } };
    try {
      const usage = engine.stores.cache.usage();
      found.cache = isWatched ? this.withApps(usage) : usage;
      this.runs.refresh(engine);
      if (isWatched)
        found.kept = keptClusters(engine.settings.dir).filter(({ kernel }) => kernel !== process.pid);
    } catch (error) {
      found.cache = { error: messageOf(error) };
    }
    this.isDiskStale = false;
    const rest = Math.max(DISK_MS, (performance.now() - startedAt) / DISK_SHARE);
    this.disk = { ...found, dueAt: startedAt + rest };
    return found;
  }

  private withApps(usage: CacheStatus): CacheStatus {
    if (this.byApp?.entries === usage.entries && this.byApp.bytes === usage.bytes) return this.byApp;
    return usage.entries > MOST_ADDED_UP ? { ...usage, isTooLarge: true } : this.listApps();
  }
}
