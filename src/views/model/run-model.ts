import { type Counts, type GroupView, RUN_VERSION, type RunView, statusOf } from "./run-view";
import { codeOf, Tally } from "./tally";
import { latestOf, nodeIdOf, type TaskInfo, type TaskState, waitReasonOf } from "./task-info";
import { round, shortArgsOf, taskViews } from "./task-view";

/** With more tasks or edges than this, a view has only counts for each app, and a sample. */
const [MOST_DRAWN, MOST_EDGES] = [250, 600];

const MOST_GROUPS = 40;
/** The slowest task of each app is in the sample too, if it took longer than this. */
const LEAST_SLOW_MS = 100;
const OTHER_APPS = "(other apps)";
const [SAMPLE_PER_GROUP, SAMPLE_IN_ALL] = [24, 96];
const [FAILURES_PER_GROUP, FAILURES_IN_ALL] = [3, 24];
const [MOST_RUNNING, MOST_RERUN] = [8, 12];
const [MOST_REASONS, MOST_PAUSES] = [4, 20];
/** Beyond this many different reasons, such as one for each file, new ones are counted by their kind. */
const MOST_DETAILS = 20;

interface Group {
  name: string;
  tally: Tally;
  outdated: number;
  ms: number;
  inputs: Set<string>;
  sample: TaskInfo[];
  failures: TaskInfo[];
  slowest?: TaskInfo;
  lastQueued?: TaskInfo;
  startedAt: number;
  endedAt: number;
}

const isUnderWay = (state: string | undefined): number =>
  Number(state === "queued" || state === "running" || state === "waiting");

/**
 * Follows any number of tasks in bounded memory: each of the first few hundred, and counts for all.
 * Its lists hold the first task of each node, and a view shows the latest.
 */
export class RunModel {
  size = 0;
  /** Tasks that have been demanded and have not settled. */
  underWay = 0;
  private drawn: TaskInfo[] | undefined = [];
  private readonly groups = new Map<string, Group>();
  private readonly reasons = new Map<string, number>();
  /** In the order that they started. Those that have ended are dropped now and then, which costs far less than a set. */
  private running: TaskInfo[] = [];
  /** The latest to be run again, which stay in a sample so that their outcome can be seen. */
  private readonly rerun: TaskInfo[] = [];
  private pauses: [from: number, to: number][] = [];
  /** The task whose node the next new one takes. */
  private vacated: TaskInfo | undefined = undefined;
  private adopted?: Set<TaskInfo>;
  private pruneAt = 0;
  private lastGroup?: Group;
  private edges = 0;
  private savedMs = 0;
  private sampled = 0;
  private failuresKept = 0;

  /** The counts of each group that it makes are added to `tallies`, and kept up to date there. */
  constructor(
    readonly id: string,
    private readonly tallies: { counts: Counts }[] = [],
    private readonly clock = (): number => performance.timeOrigin + performance.now(),
  ) {}

  /** Takes in a task's present state. `from` is its state when it was last taken in, if it was. */
  update(task: TaskInfo, from: Exclude<TaskState, "done"> | undefined): void {
    const group = this.groupOf(task.name);
    if (from !== undefined) group.tally.slots[codeOf(from)]--;
    else if (this.vacated) this.handOver(this.vacated, task, group);
    else if (task.replacedBy) return this.update(latestOf(task), undefined);
    else if (!this.admit(task, group)) return;
    const status = statusOf(task);
    group.tally.slots[codeOf(status)]++;
    this.underWay += isUnderWay(status) - isUnderWay(from);

    if (status === "running" && this.running.push(task) > this.pruneAt) this.pruneRunning();
    else if (this.underWay === 0 && this.running.length > 0) this.running.length = 0;
    if (task.startedAt !== undefined) {
      if (task.startedAt < group.startedAt) group.startedAt = task.startedAt;
      if (task.endedAt! > group.endedAt) group.endedAt = task.endedAt!;
    }
    if (status === "queued") return void (group.lastQueued = task);
    if (group.lastQueued === task) group.lastQueued = undefined;
    if (status === "ran" && task.ms! > (group.slowest?.ms ?? LEAST_SLOW_MS)) group.slowest = task;
    if (status === "ran") this.countWork(task, group, 1);
    else if (status === "cache") this.savedMs += task.ms ?? 0;
    else if (status === "failed") this.offerFailure(task);
  }

  /** Gives the node of a task that has ended, and its place in the counts, to the one that `submit` makes. */
  replace<T>(old: TaskInfo, submit: () => T): T {
    this.vacated = old;
    try {
      return submit();
    } finally {
      this.vacated = undefined;
    }
  }

  /** Takes out a task that has ended. */
  drop(task: TaskInfo): void {
    this.discount(task);
    task.isDropped = true;
    this.size--;
    this.edges -= task.inputs.length;
  }

  markOutdated(task: TaskInfo, cause: string): void {
    if (task.outdatedBy === undefined) this.groupOf(task.name).outdated++;
    task.outdatedBy = cause;
  }

  /** Keeps a failed task in sight, if there is room. */
  offerFailure(task: TaskInfo): void {
    const { failures } = this.groupOf(task.name);
    const hasRoom = failures.length < FAILURES_PER_GROUP && this.failuresKept < FAILURES_IN_ALL;
    if ((failures.length > 0 && !hasRoom) || failures.includes(task)) return;
    failures.push(task);
    this.failuresKept++;
  }

  /** Whether views have a node for a task that has ended. */
  shows(task: TaskInfo): boolean {
    if (this.drawn) return true;
    const { sample, failures } = this.groupOf(task.name);
    const isIt = (other: TaskInfo): boolean => nodeIdOf(other) === nodeIdOf(task);
    return failures.includes(task) || sample.some(isIt) || this.rerun.some(isIt);
  }

  counts(): { counts: Counts }[] {
    return [...this.groups.values()].map(({ tally }) => tally);
  }

  /** The tasks that a view has, apart from the inputs from other runs. */
  shown(): Set<TaskInfo> {
    this.drawn &&= this.drawn.filter((task) => !latestOf(task).isDropped);
    const sampled = (): TaskInfo[] =>
      [...this.groups.values()].flatMap(({ sample, failures, slowest }) =>
        sample.concat(failures, slowest ?? []),
      );
    const all = [...(this.drawn ?? sampled()), ...this.rerun, ...this.pruneRunning().slice(0, MOST_RUNNING)];
    return new Set(all.map(latestOf).filter(({ isDropped }) => !isDropped));
  }

  view(): RunView {
    const groups = [...this.groups.values()].map((group) => this.groupView(group));
    const paused = [...this.groups.values()].flatMap(({ name, lastQueued }): [string, number][] =>
      lastQueued?.wait?.until ? [[name, lastQueued.wait.until]] : [],
    );
    return {
      version: RUN_VERSION,
      id: this.id,
      display: "graph",
      at: this.underWay > 0 ? round(this.clock()) : undefined,
      paused: paused.length > 0 ? paused : undefined,
      isGrouped: !this.drawn,
      tasks: taskViews(this.shown(), this.drawn !== undefined),
      groups: groups.filter(({ counts }) => Object.keys(counts).length > 0),
      savedMs: round(this.savedMs)!,
      reasons: [...this.reasons]
        .filter(([, count]) => count > 0)
        .sort((a, b) => b[1] - a[1])
        .slice(0, MOST_REASONS),
      tracebacks: [],
    };
  }

  private groupView({ name, tally, outdated, ms, inputs, lastQueued, startedAt, endedAt }: Group): GroupView {
    return {
      name,
      counts: tally.counts,
      outdated: outdated || undefined,
      ms: round(Math.max(ms, 0))!,
      waitsFor: lastQueued && waitReasonOf(lastQueued),
      inputs: [...inputs].filter((input) => input !== name && this.groups.has(input)),
      feedsItself: (inputs.has(name) && name !== OTHER_APPS) || undefined,
      startedAt: Number.isFinite(startedAt) ? round(startedAt) : undefined,
      endedAt: Number.isFinite(endedAt) ? round(endedAt) : undefined,
      pauses: this.pauses.length > 0 ? this.pauses : undefined,
    };
  }

  private countWork({ ms, why }: TaskInfo, group: Group, change: 1 | -1): void {
    group.ms += change * (ms ?? 0);
    if (!why || why.reason === "uncached") return;
    const { detail, reason } = why;
    const key =
      this.reasons.has(detail) || this.reasons.size < MOST_DETAILS ? detail : `another change (${reason})`;
    this.reasons.set(key, (this.reasons.get(key) ?? 0) + change);
  }

  private discount(task: TaskInfo): void {
    const [group, status] = [this.groupOf(task.name), statusOf(task)];
    group.tally.slots[codeOf(status)]--;
    if (task.outdatedBy !== undefined) group.outdated--;
    if (status === "ran") this.countWork(task, group, -1);
    if (status === "cache") this.savedMs = Math.max(this.savedMs - (task.ms ?? 0), 0);
    const at = group.failures.indexOf(task);
    if (at >= 0) this.failuresKept -= group.failures.splice(at, 1).length;
  }

  private handOver(old: TaskInfo, next: TaskInfo, group: Group): void {
    this.vacated = undefined;
    const isInSight = !this.drawn && (group.failures.includes(old) || this.rerun.includes(old));
    if (this.rerun.includes(old)) this.rerun.splice(this.rerun.indexOf(old), 1);
    if (isInSight && this.rerun.push(next) > MOST_RERUN) this.rerun.shift();
    if (this.underWay === 0) this.notePause();
    this.discount(old);
    old.replacedBy = next;
    next.firstId = nodeIdOf(old);
    next.parent = old.parent;
    next.args ??= shortArgsOf(old);
    this.noteIfOutdated(next, group);
  }

  /** The time until the user acted is not the run's. */
  private notePause(): void {
    const endedAt = Math.max(...[...this.groups.values()].map((group) => group.endedAt));
    const from = Math.max(endedAt, this.pauses.at(-1)?.[1] ?? 0);
    if (!Number.isFinite(endedAt)) return;
    this.pauses = [...this.pauses, [round(from)!, round(this.clock())!]];
    if (this.pauses.length > MOST_PAUSES) this.pauses.splice(0, 2, [this.pauses[0][0], this.pauses[1][1]]);
  }

  /** A task that takes a result which has been replaced, or is outdated, is outdated from the start. */
  private noteIfOutdated(task: TaskInfo, group: Group): void {
    const { inputs } = task;
    for (let at = 0; at < inputs.length && task.outdatedBy === undefined; at++) {
      const cause = inputs[at].replacedBy ? inputs[at].name : inputs[at].outdatedBy;
      if (cause !== undefined) task.outdatedBy = cause;
    }
    if (task.outdatedBy !== undefined) group.outdated++;
  }

  private pruneRunning(): TaskInfo[] {
    this.running = this.running.filter(({ state }) => state === "running");
    this.pruneAt = 2 * this.running.length + 64;
    return this.running;
  }

  private nameOfGroup(name: string): string {
    return this.groups.has(name) || this.groups.size < MOST_GROUPS ? name : OTHER_APPS;
  }

  private groupOf(appName: string): Group {
    if (this.lastGroup?.name === appName) return this.lastGroup;
    let group = this.groups.get(appName) ?? this.groups.get(this.nameOfGroup(appName));
    if (!group) {
      group = {
        name: this.nameOfGroup(appName),
        tally: new Tally(),
        outdated: 0,
        ms: 0,
        inputs: new Set(),
        sample: [],
        failures: [],
        slowest: undefined,
        lastQueued: undefined,
        startedAt: Infinity,
        endedAt: -Infinity,
      };
      this.groups.set(group.name, group);
      this.tallies.push(group.tally);
    }
    return (this.lastGroup = group);
  }

  private admit(task: TaskInfo, group: Group): boolean {
    // A picture is made of tasks as they are by then, and may be given several that share a node.
    if (task.isDropped || this.adopted?.has(task)) return false;
    if (task.firstId !== undefined) (this.adopted ??= new Set()).add(task);
    this.edges += task.inputs.length;
    if (++this.size > MOST_DRAWN || this.edges > MOST_EDGES) this.drawn = undefined;
    this.drawn?.push(task);
    for (let at = 0, last; at < task.inputs.length && group.inputs.size < 2 * MOST_GROUPS; at++) {
      const { name } = task.inputs[at];
      if (name !== last && !group.inputs.has((last = name))) group.inputs.add(this.nameOfGroup(name));
    }
    this.noteIfOutdated(task, group);
    // What a join app calls flows into it.
    if (task.parent) this.groups.get(this.nameOfGroup(task.parent.name))?.inputs.add(group.name);
    const hasRoom = group.sample.length < SAMPLE_PER_GROUP && this.sampled < SAMPLE_IN_ALL;
    if (hasRoom || group.sample.length === 0) {
      group.sample.push(task);
      this.sampled++;
    }
    return true;
  }
}
