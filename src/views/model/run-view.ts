import { formatCount, formatDuration, plural } from "../format";
import {
  describeTime,
  forecastLines,
  type Prediction,
  PREDICTION_WORDS,
  PREDICTIONS,
  type RunForecast,
  type TaskForecast,
} from "./prediction";
import { type Origin, type TaskInfo, type TaskState, type WaitReason, WAITS } from "./task-info";
import type { Traceback } from "./traceback";

export const RUN_MIME = "application/vnd.tslab-flow.run+json";

/** The format of `RunView`, which is saved in notebooks and in the history. */
export const RUN_VERSION = 1;

/** A state, with `done` told apart by where the result came from. */
export type Status = Exclude<TaskState, "done"> | Origin;

/** In the order that they are listed in. */
export const STATUS_WORDS: Record<Status, string> = {
  ran: "ran",
  cache: "reused",
  attached: "attached",
  failed: "failed",
  skipped: "skipped",
  cancelled: "cancelled",
  running: "running",
  queued: "queued",
  waiting: "waiting",
  deferred: "not started",
};

export const STATUSES = Object.keys(STATUS_WORDS) as Status[];

export type Counts = Partial<Record<Status, number>>;

/** What a task is drawn as: its status or, if it has not started and has a forecast, what that predicts. */
export type Mark = Status | Prediction;

export const MARK_WORDS: Record<Mark, string> = { ...STATUS_WORDS, ...PREDICTION_WORDS };

export const MARKS = Object.keys(MARK_WORDS) as Mark[];

export type MarkCounts = Partial<Record<Mark, number>>;

type Untold = "inputs" | "parent" | "wait" | "gaveFail" | "replacedBy" | "firstId" | "isDropped";

export interface TaskView extends Omit<TaskInfo, Untold> {
  /** If it has been run again, `id` stays that of its node, and this is the kernel's for the task that is shown. */
  latestId?: number;
  /** It failed or was skipped under `maybe`, and so gave a `Fail`. */
  isFail?: boolean;
  waitsFor?: WaitReason;
  /** Tasks from an earlier run of its cell hold what it waits for. */
  isBehindEarlier?: boolean;
  inputs: number[];
  parent?: number;
  /** An input that another cell submitted. */
  isForeign?: boolean;
  /** A position in the view's `tracebacks`. That may be of another task, which failed alike. */
  traceback?: number;
  /** A position in the view's `ownTracebacks`. Read it through `withErrorOf`. */
  ownTraceback?: number;
  forecast?: TaskForecast;
}

/** All the tasks of one app. */
export interface GroupView {
  name: string;
  counts: Counts;
  /** How many of them took a result that has been replaced since. */
  outdated?: number;
  /** The time that those which ran took, added up. */
  ms: number;
  /** The groups that they take inputs from. */
  inputs: string[];
  /** Some of them take inputs from others of them. */
  feedsItself?: boolean;
  /** When the first of them started, and when the latest to run ended. */
  startedAt?: number;
  endedAt?: number;
  /** When the run stood still, until a task was run again. */
  pauses?: [from: number, to: number][];
  /** What the last of them to be queued waits for. */
  waitsFor?: WaitReason;
  /** What is predicted of those that are counted as `deferred`. */
  forecast?: Partial<Record<Prediction, number>>;
}

/** The tasks of one cell or script at one moment. */
export interface RunView {
  version: number;
  id: string;
  /** Tells the kernel that can act on these tasks from any later one. */
  session?: string;
  display: "graph" | "progress";
  /** When it was made, by the clock of its tasks, if some were under way. */
  at?: number;
  /** Set if the user chose it. */
  colourBy?: "state" | "app";
  /** The apps that a server has made pause, and until when. */
  paused?: [app: string, until: number][];
  /** `tasks` is then only a sample, with the first failures and those that have been running longest. */
  isGrouped: boolean;
  tasks: TaskView[];
  groups: GroupView[];
  /** What the reused results took to compute. */
  savedMs: number;
  /** Why cached tasks ran, most common first. */
  reasons: [detail: string, count: number][];
  /** One for each kind of failure. */
  tracebacks: Traceback[];
  /** Those of single tasks. Tasks share one if only their messages differ. */
  ownTracebacks?: Traceback[];
  /** Only in a picture from `graph()` with tasks that have not started. */
  forecast?: RunForecast;
}

export function statusOf(task: Pick<TaskInfo, "state" | "origin" | "gaveFail">): Status {
  return task.state === "done" ? (task.gaveFail ?? task.origin ?? "ran") : task.state;
}

export const markOf = (task: TaskView): Mark => task.forecast?.prediction ?? statusOf(task);

/** The counts of some groups, with tasks that have a forecast counted by what it predicts. */
export function markCounts(groups: Pick<GroupView, "counts" | "forecast">[]): MarkCounts {
  const total: MarkCounts = totalCounts(groups);
  for (const { forecast } of groups) {
    for (const prediction of PREDICTIONS) {
      const count = forecast?.[prediction];
      if (!count) continue;
      total[prediction] = (total[prediction] ?? 0) + count;
      total.deferred = Math.max((total.deferred ?? 0) - count, 0);
    }
  }
  return total;
}

export function sumOf(counts: MarkCounts, statuses = MARKS): number {
  return statuses.reduce((sum, status) => sum + (counts[status] ?? 0), 0);
}

export const UNDER_WAY: Mark[] = ["running", "queued", "waiting"];

export const settledOf = (counts: Counts): number =>
  sumOf(counts, STATUSES) - sumOf(counts, [...UNDER_WAY, "deferred"]);

export function totalCounts(groups: { counts: Counts }[]): Counts {
  const total: Counts = {};
  for (const { counts } of groups) {
    for (const status of STATUSES) if (counts[status]) total[status] = (total[status] ?? 0) + counts[status];
  }
  return total;
}

/** `3 ran, 2 reused`. With `isOver`, whatever was under way is called unfinished. */
export function describeCounts(counts: MarkCounts, isOver = false): string {
  const unfinished = isOver ? sumOf(counts, UNDER_WAY) : 0;
  const shown = MARKS.filter((status) => counts[status] && !(isOver && UNDER_WAY.includes(status)));
  const parts = shown.map((status) => `${formatCount(counts[status]!)} ${MARK_WORDS[status]}`);
  return [...parts, ...(unfinished ? [`${formatCount(unfinished)} unfinished`] : [])].join(", ");
}

export function summaryOf(view: RunView, isOver = false): string {
  const counts = markCounts(view.groups);
  if (sumOf(counts) === 0) return "No tasks";
  const saved = counts.cache ? `; saved ${formatDuration(view.savedMs)}` : "";
  const time = view.forecast && describeTime(view.forecast);
  const outdated = view.groups.reduce((sum, group) => sum + (group.outdated ?? 0), 0);
  const age = outdated > 0 ? `; ${formatCount(outdated)} of them outdated` : "";
  return `${plural(sumOf(counts), "task")}: ${describeCounts(counts, isOver)}${time ? `, ${time}` : ""}${age}${saved}`;
}

export function reasonLines({ reasons, forecast, paused = [] }: RunView): string[] {
  return [
    ...paused.map(
      ([app, until]) =>
        `\`${app}\` is paused until ${new Date(until).toLocaleTimeString()}, since its server refused a call`,
    ),
    ...reasons.map(([detail, count]) => `${formatCount(count)} ran: ${detail}`),
    ...(forecast ? forecastLines(forecast) : []),
  ];
}

/** Quoted text is matched too, so that it is left as it is. */
const PENDING_RUN = /("(?:[^"\\]|\\.)*(?:"|$)|'(?:[^'\\]|\\.)*(?:'|$))|(?<=\[)…(?:,? ?…)+|…(?:,? ?…){2,}/g;

/** The arguments, with one `…` for many results in a row that are still to come. */
export const argsOf = ({ args }: Pick<TaskInfo, "args">): string | undefined =>
  args?.replace(PENDING_RUN, (run, text: string | undefined, at: number) => {
    // A long list has been cut before its end.
    const isCut = at + run.length === args.length && args.lastIndexOf("[") > args.lastIndexOf("]");
    return text ?? (isCut ? "…]" : "…");
  });

export const captionOf = (task: Pick<TaskInfo, "label" | "args">): string => task.label ?? argsOf(task) ?? "";

export function callTextOf(task: Pick<TaskInfo, "name" | "label" | "args">): string {
  return task.label === undefined ? `${task.name}(${argsOf(task) ?? "…"})` : `${task.name}: ${task.label}`;
}

/** Completes "waits for …". */
export const describeWait = ({ waitsFor = "workers", isBehindEarlier }: TaskView): string =>
  WAITS[waitsFor] + (isBehindEarlier ? ", behind tasks from an earlier run of this cell" : "");

/** `describeCounts`, with what the queued tasks wait for. */
export function describeGroup(
  group: Pick<GroupView, "counts" | "waitsFor" | "forecast" | "outdated">,
  isOver = false,
): string {
  const { waitsFor } = group;
  return (
    describeCounts(markCounts([group]), isOver) +
    (group.outdated ? `; ${formatCount(group.outdated)} outdated` : "") +
    (waitsFor && !isOver ? ` (queued for ${WAITS[waitsFor]})` : "")
  );
}
