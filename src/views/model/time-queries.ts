import type { Status } from "./run-view";

export const SORT_KEYS = ["id", "call", "status", "worker", "started", "waited", "took"] as const;

export type SortKey = (typeof SORT_KEYS)[number];

export const PAGE_ROWS = 10;

export interface PageQuery {
  sort: SortKey;
  isDescending: boolean;
  search: string;
  offset: number;
}

export interface TaskRow {
  id: number;
  call: string;
  status: Status;
  error?: string;
  worker: string;
  /** In ms. `started` counts from the run's first start, and `waited` from the task's call. */
  started?: number;
  waited?: number;
  took?: number;
}

export interface TaskPage {
  rows: TaskRow[];
  /** The one asked for, or that of the last page. */
  offset: number;
  matched: number;
}

/** One attempt, or several that are too short or too many to tell apart. Places are in pixels. */
export interface Bar {
  x: number;
  width: number;
  count: number;
  /** The share of its width in which they ran. */
  density: number;
  /** The rest is of one of them: the longest that failed, or else the longest. */
  task?: number;
  app: string;
  title: string;
  status: Status;
  ms: number;
  isCritical?: boolean;
}

export interface Lane {
  name: string;
  /** More than one if its tasks overlap. */
  rows: Bar[][];
}

/** A timeline, laid out for one width. */
export interface Timeline {
  width: number;
  /** Where the bars begin. */
  left: number;
  path?: Lane;
  lanes: Lane[];
  ticks: { x: number; ms: number }[];
  /** Idle times that are left out. Ticks and `ms` do not count them. */
  cuts: { x: number; width: number; ms: number }[];
  ms: number;
  /** The times of all attempts, added up. */
  busyMs: number;
  attempts: number;
  workers: number;
}

export interface RunTimeline {
  timeline: Timeline;
  /** Sentences on the critical path and on the use of workers. */
  words: string[];
}

export type TimeRequest =
  | { method: "timeline"; run: string; width: number }
  | ({ method: "taskPage"; run: string } & PageQuery)
  /** Answered with a `view` of that task alone. */
  | { method: "task"; run: string; task: number };

/** It has none of these if the kernel has no record of the run. */
export interface TimeAnswer {
  timeline?: RunTimeline;
  page?: TaskPage;
  /** How many of the run's tasks the record has no row for. */
  missing?: number;
  /** How long the answer held up the kernel. */
  costMs?: number;
}
