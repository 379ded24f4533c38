import { cache, currentEngine } from "../../api";
import type { Engine, RunLog } from "../../engine";
import { describeSource, HistoryDatabase, recorderOf, type RunSource } from "../../monitoring";
import { notebookFile } from "../../support/notebook";
import { displayPath } from "../../support/paths";
import { messageOf } from "../../support/text";
import {
  type CacheStatus,
  ELSEWHERE,
  type KernelStatus,
  MOST_CACHED_APPS,
  type RunSummary,
  type RunView,
  totalCounts,
} from "../../views/model";
import { LoadMeter } from "../../workers";
import { liveViewOf, SESSION } from "../outputs/live-view";

/** The cache and the history are on disk, and are looked at less often. */
const DISK_MS = 3000;
const LOAD_MS = 900;
/** While tasks run, or with nothing known to have changed, looking at the disk may take this share of the time. */
const DISK_SHARE = 0.01;
const [MOST_RUNS, MOST_OTHER_RUNS, MOST_READ_RUNS] = [20, 10, 200];
/** Adding up by app reads a row for each result, and holds up the kernel meanwhile. Past this many, the user must ask. */
const MOST_ADDED_UP = 5000;

/** Gathers what the side panel shows, by looking now and then: no task does any work for it. */
export class StatusReader {
  private readonly runs = new Map<string, WeakRef<RunLog>>();
  private readonly sources = new Map<string, RunSource>();
  private disk?: Pick<KernelStatus, "cache" | "runs"> & { dueAt: number };
  private isDiskStale = false;
  private byApp?: CacheStatus;
  private meter = new LoadMeter();
  private loads?: ReturnType<LoadMeter["look"]> & { at: number };

  changed(run?: RunLog): void {
    this.isDiskStale = true;
    if (run && !this.runs.has(run.model.id)) this.runs.set(run.model.id, new WeakRef(run));
  }

  /** The next status is read from the disk anew. */
  forget(): void {
    this.disk = undefined;
  }

  /** What only the panel needs, and takes time to find, is left out unless it `isWatched`. */
  read(isWatched: boolean): KernelStatus {
    const engine = currentEngine();
    const disk = this.fromDisk(engine, isWatched);
    const executors: KernelStatus["executors"] = engine.executors
      .all()
      .map(({ label, executor, poolIfStarted: pool }) => {
        const workers = pool?.workers() ?? [];
        if (isWatched) return { label, kind: executor.kind, workers, blocks: pool?.machines?.() ?? [] };
        // A pilot's figures never stand still, and each change would be a message.
        const plain = workers.map(({ name, state, task }) => ({ name, state, task }));
        return { label, kind: executor.kind, workers: plain, blocks: pool?.blocks?.() ?? [] };
      });
    const status = {
      session: SESSION,
      counts: totalCounts(engine.runs.tallies),
      executors,
      cache: disk.cache,
      ...this.sortRuns(engine, disk.runs),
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

  /** The present view of a run of this kernel, or the stored one of any other. */
  view(id: string): RunView | undefined {
    const run = this.runs.get(id)?.deref();
    if (run) return liveViewOf(run);
    return HistoryDatabase.read(currentEngine().settings.dir, (history) => {
      const view = history.view(id);
      const isUnderWay = history
        .runs(MOST_READ_RUNS, this.sources)
        .find((each) => each.id === id)?.isUnderWay;
      return view && isUnderWay ? { ...view, session: ELSEWHERE } : view;
    });
  }

  private fromDisk(engine: Engine, isWatched: boolean): Pick<KernelStatus, "cache" | "runs"> {
    const isIdle = engine.tasks.underWay.size === 0;
    // Other kernels write there too, and say nothing of it.
    const mayDiffer = this.isDiskStale || isWatched;
    if (this.disk && !(this.isDiskStale && isIdle) && !(mayDiffer && performance.now() > this.disk.dueAt))
      return this.disk;
    if (isIdle) recorderOf(engine).writeAll();
    const startedAt = performance.now();
    const found: Pick<KernelStatus, "cache" | "runs"> = { cache: { entries: 0, bytes: 0 }, runs: [] };
    try {
      const usage = engine.stores.cache.usage();
      found.cache = isWatched ? this.withApps(usage) : usage;
      found.runs =
        HistoryDatabase.read(engine.settings.dir, (history) => history.runs(MOST_READ_RUNS, this.sources)) ??
        [];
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

  /** The history hears of a run only every few seconds, so those under way here are taken from their logs. */
  private sortRuns(engine: Engine, recorded: RunSummary[]): Pick<KernelStatus, "runs" | "otherRuns"> {
    const { dir } = engine.settings;
    const live = [...this.runs.values()].flatMap((reference): RunSummary[] => {
      const run = reference.deref();
      if (!run?.model.underWay) return [];
      const { model, owner, startedAt } = run;
      const from = describeSource(recorderOf(engine).sourceOf(run), dir);
      const counts = totalCounts(model.counts());
      const label = owner.label ?? "";
      return [{ id: model.id, label, startedAt, endedAt: startedAt, counts, ...from, isUnderWay: true }];
    });
    const all = [...live, ...recorded.filter(({ id }) => !live.some((run) => run.id === id))];
    all.sort((a, b) => b.startedAt - a.startedAt);
    const notebook = notebookFile() && displayPath(notebookFile()!);
    const isOwn = ({ id, file }: RunSummary): boolean => this.runs.has(id) || (!!file && file === notebook);
    return {
      runs: all.filter(isOwn).slice(0, MOST_RUNS),
      otherRuns: all.filter((run) => !isOwn(run)).slice(0, MOST_OTHER_RUNS),
    };
  }
}
