import { type Counts, type GroupView, RUN_VERSION, type RunView, statusOf, type TaskView } from "./run-view";
import { waitReasonOf, type TaskInfo, type TaskState } from "./task-info";

/** With more tasks or edges than this, a view has only counts for each app, and a sample. */
const [MOST_DRAWN, MOST_EDGES] = [250, 600];

const MOST_GROUPS = 40;
const OTHER_APPS = "(other apps)";
const [SAMPLE_PER_GROUP, SAMPLE_IN_ALL] = [24, 96];
const [FAILURES_PER_GROUP, FAILURES_IN_ALL] = [3, 24];
const MOST_RUNNING = 8;
const [MOST_FOREIGN, MOST_FILES, MOST_REASONS] = [30, 6, 4];
/** Beyond this many different reasons, such as one for each file, new ones are counted by their kind. */
const MOST_DETAILS = 20;

interface Group {
  name: string;
  counts: Counts;
  ms: number;
  inputs: Set<string>;
  sample: TaskInfo[];
  failures: TaskInfo[];
  lastQueued?: TaskInfo;
  startedAt: number;
  endedAt: number;
}

const isUnderWay = (state: string | undefined): number =>
  Number(state === "waiting" || state === "queued" || state === "running");

const round = (value: number | undefined): number | undefined => value && Math.round(value * 10) / 10;

/** Follows any number of tasks in bounded memory: each of the first few hundred, and counts for all. */
export class RunModel {
  size = 0;
  /** Tasks that have been demanded and have not settled. */
  underWay = 0;
  private drawn: TaskInfo[] | undefined = [];
  private readonly groups = new Map<string, Group>();
  private readonly reasons = new Map<string, number>();
  /** In the order that they started. Those that have ended are dropped now and then, which costs far less than a set. */
  private running: TaskInfo[] = [];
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
    if (from === undefined) this.admit(task, group);
    else group.counts[from]!--;
    const status = statusOf(task);
    group.counts[status] = (group.counts[status] ?? 0) + 1;
    this.underWay += isUnderWay(status) - isUnderWay(from);

    if (status === "running" && this.running.push(task) > this.pruneAt) this.pruneRunning();
    else if (this.underWay === 0 && this.running.length > 0) this.running.length = 0;
    if (task.startedAt !== undefined) {
      if (task.startedAt < group.startedAt) group.startedAt = task.startedAt;
      if (task.endedAt! > group.endedAt) group.endedAt = task.endedAt!;
    }
    if (status === "queued") group.lastQueued = task;
    else if (group.lastQueued === task) group.lastQueued = undefined;
    if (status === "cache") this.savedMs += task.ms ?? 0;
    if (
      status === "failed" &&
      (group.failures.length === 0 ||
        (group.failures.length < FAILURES_PER_GROUP && this.failuresKept < FAILURES_IN_ALL))
    ) {
      group.failures.push(task);
      this.failuresKept++;
    }
    if (status !== "ran") return;
    group.ms += task.ms ?? 0;
    if (!task.why || task.why.reason === "uncached") return;
    const { detail, reason } = task.why;
    const key =
      this.reasons.has(detail) || this.reasons.size < MOST_DETAILS ? detail : `another change (${reason})`;
    this.reasons.set(key, (this.reasons.get(key) ?? 0) + 1);
  }

  counts(): { counts: Counts }[] {
    return [...this.groups.values()];
  }

  view(): RunView {
    const groups = [...this.groups.values()];
    const own = new Set(this.drawn ?? groups.flatMap(({ sample, failures }) => [...sample, ...failures]));
    for (const task of this.pruneRunning().slice(0, MOST_RUNNING)) own.add(task);
    const inputs = this.drawn ? new Set(this.drawn.flatMap((task) => task.inputs)) : [];
    const foreign = new Set([...inputs].filter((input) => !own.has(input)).slice(0, MOST_FOREIGN));
    const isShown = (task: TaskInfo): boolean => own.has(task) || foreign.has(task);
    const viewOf = (task: TaskInfo): TaskView => ({
      ...task,
      ...{ wait: undefined, waitsFor: waitReasonOf(task) },
      inputs: own.has(task) && this.drawn ? task.inputs.filter(isShown).map(({ id }) => id) : [],
      parent: task.parent && own.has(task) && own.has(task.parent) ? task.parent.id : undefined,
      isForeign: foreign.has(task) || undefined,
      files: own.has(task) ? task.files?.slice(0, MOST_FILES) : undefined,
      log: this.drawn ? task.log : task.log?.slice(-200),
      why: task.why?.reason === "uncached" ? undefined : task.why,
      submittedAt: round(task.submittedAt)!,
      startedAt: round(task.startedAt),
      endedAt: round(task.endedAt),
      ms: round(task.ms),
    });
    const groupView = ({
      name,
      counts,
      ms,
      inputs: names,
      lastQueued,
      startedAt,
      endedAt,
    }: Group): GroupView => ({
      name,
      counts: Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0)),
      ms: round(ms)!,
      waitsFor: lastQueued && waitReasonOf(lastQueued),
      inputs: [...names].filter((input) => input !== name && this.groups.has(input)),
      feedsItself: (names.has(name) && name !== OTHER_APPS) || undefined,
      startedAt: Number.isFinite(startedAt) ? round(startedAt) : undefined,
      endedAt: Number.isFinite(endedAt) ? round(endedAt) : undefined,
    });
    return {
      version: RUN_VERSION,
      id: this.id,
      display: "graph",
      at: this.underWay > 0 ? round(this.clock()) : undefined,
      isGrouped: !this.drawn,
      tasks: [...foreign, ...own].sort((a, b) => a.id - b.id).map(viewOf),
      groups: groups.map(groupView),
      savedMs: round(this.savedMs)!,
      reasons: [...this.reasons].sort((a, b) => b[1] - a[1]).slice(0, MOST_REASONS),
      tracebacks: [],
    };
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
    const name = this.nameOfGroup(appName);
    let group = this.groups.get(name);
    if (!group) {
      group = {
        name,
        counts: {},
        ms: 0,
        inputs: new Set(),
        sample: [],
        failures: [],
        startedAt: Infinity,
        endedAt: -Infinity,
      };
      this.groups.set(name, group);
      this.tallies.push({ counts: group.counts });
    }
    return (this.lastGroup = group);
  }

  private admit(task: TaskInfo, group: Group): void {
    this.edges += task.inputs.length;
    if (++this.size > MOST_DRAWN || this.edges > MOST_EDGES) this.drawn = undefined;
    this.drawn?.push(task);
    for (let at = 0; at < task.inputs.length && group.inputs.size < 2 * MOST_GROUPS; at++)
      group.inputs.add(this.nameOfGroup(task.inputs[at].name));
    // What a join app calls flows into it.
    if (task.parent) this.groups.get(this.nameOfGroup(task.parent.name))?.inputs.add(group.name);
    if (
      group.sample.length === 0 ||
      (group.sample.length < SAMPLE_PER_GROUP && this.sampled < SAMPLE_IN_ALL)
    ) {
      group.sample.push(task);
      this.sampled++;
    }
  }
}
