import { currentEngine } from "../../api";
import type { Owner, RunLog, Task } from "../../engine";
import { shorten } from "../../views/format";
import {
  callTextOf,
  type Counts,
  describeEarlier,
  EARLIER_MIME,
  EARLIER_VERSION,
  type EarlierTasks,
  isSettled,
  listEarlier,
  type RunView,
  STATUSES,
  type TaskInfo,
  totalCounts,
  UNDER_WAY,
  type WaitReason,
} from "../../views/model";
import { type Display, SESSION } from "./output";

const REFRESH_MS = 250;
const MOST_NAMED = 6;
/** What tasks of any app take from each other. */
const OF_EXECUTORS: (WaitReason | undefined)[] = ["workers", "cores", "memory", "gpus"];

/** By the notebook's id for a cell, that of its latest execution. */
const latest = new Map<string, EarlierRuns>();

const countsOf = (runs: RunLog[]): Counts => totalCounts(runs.flatMap(({ model }) => model.counts()));

function competes(task: Task, other: Task, reason: WaitReason | undefined): boolean {
  if (reason === "concurrency") return (task.spec.base ?? task.spec) === (other.spec.base ?? other.spec);
  return (
    OF_EXECUTORS.includes(reason) && !!task.call.executors?.some((one) => other.call.executors?.includes(one))
  );
}

/** Marks the queued tasks of a view that wait for what tasks from an earlier run of their cell hold. */
export function markThoseBehind(view: RunView, owner: Owner): void {
  const earlier = latest.get(owner.id!);
  if (earlier?.owner !== owner) return;
  const { underWay } = currentEngine().tasks;
  const holders = earlier
    .sample()
    .flatMap(({ id, state }) => (state === "running" && underWay.get(id)) || []);
  for (const shown of holders.length > 0 ? view.tasks : []) {
    const task = shown.isForeign ? undefined : underWay.get(shown.latestId ?? shown.id);
    if (task && holders.some((holder) => competes(task, holder, shown.waitsFor)))
      shown.isBehindEarlier = true;
  }
}

/** Shows under a cell the tasks that its earlier runs have left, until they have ended. No task does any work for it. */
export class EarlierRuns {
  private runs: RunLog[] = [];
  /** Of the tasks that had ended before. */
  private readonly before: Counts;
  private timer?: NodeJS.Timeout;
  private sent = "";

  constructor(
    readonly owner: Owner,
    private readonly display: Display,
    /** The cell's own runs, which it adds to. */
    private readonly views: ReadonlyMap<RunLog, { changed(): void }>,
  ) {
    const previous = latest.get(owner.id!);
    if (owner.id !== undefined) latest.set(owner.id, this);
    if (previous)
      this.runs = [...previous.runs, ...previous.views.keys()].filter(({ model }) => model.underWay > 0);
    previous?.stop();
    this.before = countsOf(this.runs);
    for (const status of UNDER_WAY) delete this.before[status as keyof Counts];
    if (this.runs.length > 0) this.timer = setInterval(() => this.refresh(), REFRESH_MS).unref();
    this.refresh();
  }

  /** Some of the tasks that are under way, with those that run first. */
  sample(): TaskInfo[] {
    const all = this.runs.flatMap(({ model }) => [...model.shown()].filter(({ state }) => !isSettled(state)));
    return all.sort((a, b) => Number(b.state === "running") - Number(a.state === "running") || a.id - b.id);
  }

  refresh(): void {
    if (this.runs.length === 0) return;
    const [now, counts] = [countsOf(this.runs), {} as Counts];
    for (const status of STATUSES) {
      const count = (now[status] ?? 0) - (this.before[status] ?? 0);
      if (count > 0) counts[status] = count;
    }
    const calls = this.sample()
      .slice(0, MOST_NAMED)
      .map((task) => shorten(callTextOf(task), 40));
    const tasks: EarlierTasks = {
      version: EARLIER_VERSION,
      session: SESSION,
      cellId: this.owner.id!,
      counts,
      calls,
    };
    if (this.runs.every(({ model }) => model.underWay === 0)) this.stop();
    if (this.sent === (this.sent = JSON.stringify(tasks))) return;
    const text = `${describeEarlier(tasks)}\n${listEarlier(tasks)}`.trimEnd();
    this.display.show({ [EARLIER_MIME]: tasks, "text/plain": text });
    for (const view of this.views.values()) view.changed();
  }

  private stop(): void {
    clearInterval(this.timer);
    this.runs = [];
  }
}
