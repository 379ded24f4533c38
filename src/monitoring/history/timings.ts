import type { Engine } from "../../engine";
import { log } from "../../support/log";
import { remember } from "../../support/memo";
import { messageOf } from "../../support/text";
import { callTextOf, type TaskInfo } from "../../views/model";
import { HistoryDatabase } from "./database";
import { recorderOf } from "./recorder";

/** An app's code changes, so its usual time is that of its latest runs. */
const [ENOUGH_CALLS, MOST_RUNS_PER_APP] = [10, 5];
const MOST_RUNS = 100;

/** What is known of one app. The latest is told first. */
class AppTimes {
  readonly byCall = new Map<string, number>();
  private total = 0;
  private count = 0;
  private isComplete = false;
  runs = 0;

  get mean(): number | undefined {
    return this.count > 0 ? this.total / this.count : undefined;
  }

  note(call: string | null, ms: number, count = 1): void {
    if (typeof ms !== "number" || !(ms >= 0 && ms < Infinity && count > 0)) return;
    const isOutdated = call !== null && this.byCall.has(call);
    if (call !== null && !isOutdated) this.byCall.set(call, ms);
    if (this.isComplete || isOutdated) return;
    this.total += ms * count;
    this.count += count;
  }

  /** A run counts whole, since its slow calls may all be at one end. */
  endRun(): void {
    this.isComplete = this.count >= ENOUGH_CALLS;
  }
}

/** How long apps have taken: in this process, in the history, and for the results in the cache. */
export class Timings {
  private readonly apps = new Map<string, AppTimes>();
  private readonly stored = new Map<string, AppTimes>();

  constructor(
    private readonly engine: Engine,
    wanted: TaskInfo[],
  ) {
    for (const { name } of wanted) remember(this.apps, name, () => new AppTimes());
    if (wanted.length === 0) return;
    this.readOwn();
    if (engine.settings.system.history === false) return;
    const joins = new Set(wanted.filter(({ kind }) => kind === "join").map(({ name }) => name));
    try {
      HistoryDatabase.read(engine.settings.dir, (history) => this.readHistory(history, joins));
    } catch (error) {
      log("warn", "the history could not be read", { why: messageOf(error) });
    }
  }

  /** The last time of the same call, else the app's usual one. `args` is their hash in a cache key. */
  of(task: Pick<TaskInfo, "name" | "label" | "args">, isCached: boolean, args?: string): number | undefined {
    const app = this.apps.get(task.name);
    const stored = isCached ? this.storedOf(task.name) : undefined;
    return (
      (args === undefined ? undefined : stored?.byCall.get(args)) ??
      (task.args === undefined ? undefined : app?.byCall.get(callTextOf(task))) ??
      app?.mean ??
      stored?.mean
    );
  }

  private storedOf(name: string): AppTimes {
    return remember(this.stored, name, () => {
      const times = new AppTimes();
      for (const [args, ms] of this.engine.stores.cache.timesOf(name)) times.note(args, ms);
      return times;
    });
  }

  /** These may not have been written yet. */
  private readOwn(): void {
    const joins = this.engine.tasks
      .ended()
      .filter(({ info }) => info.kind === "join" && info.origin === "ran");
    const attempts = recorderOf(this.engine).attempts.toArray();
    const ran = [...attempts.filter(({ failure }) => !failure), ...joins.map(({ info }) => info)];
    const cells = new Map<AppTimes, string | undefined>();
    for (const info of ran.reverse()) {
      const app = this.apps.get(info.name);
      if (!app) continue;
      if (cells.get(app) !== info.cell) app.endRun();
      cells.set(app, info.cell);
      app.note(info.args === undefined ? null : callTextOf(info), info.ms!);
    }
    for (const app of this.apps.values()) app.endRun();
  }

  private readHistory(history: HistoryDatabase, joins: Set<string>): void {
    for (const { id, counts } of history.runs(MOST_RUNS)) {
      const names = [...this.apps].flatMap(([name, { runs }]) => (runs < MOST_RUNS_PER_APP ? name : []));
      if (names.length === 0) return;
      if (!counts.ran) continue;
      const rows = history.times(id, names);
      // A join app has no attempts on record, and nor have the late tasks of a large run.
      const recorded = new Set(rows.map(([name]) => name));
      const others = names.filter(
        (name) => !recorded.has(name) && (joins.has(name) || this.apps.get(name)!.mean === undefined),
      );
      for (const { name, counts, ms } of (others.length > 0 && history.view(id)?.groups) || [])
        if (others.includes(name) && counts.ran) rows.push([name, null, ms / counts.ran, counts.ran]);
      for (const [name, call, ms, count] of rows) this.apps.get(name)!.note(call, ms, count);
      for (const name of new Set(rows.map(([name]) => name))) {
        this.apps.get(name)!.runs++;
        this.apps.get(name)!.endRun();
      }
    }
  }
}
