import type { Bar, Lane, Timeline } from "../model/time-queries";
import { byName } from "../task-page";
import { textWidth } from "../text-width";
import { type Stretch, type TimeScale, timeScale } from "./time-scale";

/** `key` is whatever lets the source describe the attempt. */
export type AttemptVisitor = (
  key: number,
  worker: number,
  start: number,
  end: number,
  isFailed: boolean,
) => void;

/** Attempts to lay out. There may be millions, so they are visited, and only those that are drawn are described. */
export interface Attempts {
  workers: string[];
  each(visit: AttemptVisitor): void;
  /** Those of the critical path, if it is known. */
  eachCritical?(visit: AttemptVisitor): void;
  describe(key: number): Pick<Bar, "task" | "app" | "title" | "status" | "isCritical">;
}

const PATH_LANE = "critical path";
export const RIGHT_MARGIN = 28;
const [MOST_LANES, MOST_ROWS_IN_LANE] = [16, 8];
const [LEAST_COLUMN, MOST_COLUMNS] = [4, 1200];
const WIDEST_NAME = 150;
const MOST_BINS = 1 << 18;
/** Starts are timed in the kernel and durations on the worker, so tasks in a row can seem to overlap a little. */
const SKEW_MS = 25;

/** A bar in the making. */
interface Heap {
  from: number;
  to: number;
  count: number;
  busyMs: number;
  key: number;
  ms: number;
  isFailed: boolean;
}

function merge(heap: Heap, other: Heap): void {
  if (other.from < heap.from) heap.from = other.from;
  if (other.to > heap.to) heap.to = other.to;
  heap.count += other.count;
  heap.busyMs += other.busyMs;
  if (other.isFailed === heap.isFailed ? other.ms <= heap.ms : heap.isFailed) return;
  heap.key = other.key;
  heap.ms = other.ms;
  heap.isFailed = other.isFailed;
}

/** Gathers a lane's attempts in bounded room: those narrower than a column share a bar with their neighbours. */
class LaneBuilder {
  private readonly wide: Heap[] = [];
  private readonly columns: (Heap | undefined)[];
  private readonly next: Heap = {
    from: 0.5,
    to: 0.5,
    count: 1,
    busyMs: 0.5,
    key: 0,
    ms: 0.5,
    isFailed: false,
  };

  constructor(
    private readonly scale: TimeScale,
    private readonly column: number,
    width: number,
    private readonly mostRows: number,
  ) {
    this.columns = Array.from({ length: Math.ceil(width / column) + 1 });
  }

  add(key: number, start: number, end: number, isFailed: boolean): void {
    const { next, columns } = this;
    next.from = this.scale.xOf(start);
    next.ms = next.busyMs = end - start;
    next.to = next.from + next.ms * this.scale.pixelsPerMs;
    next.key = key;
    next.isFailed = isFailed;
    if (next.to - next.from >= this.column && this.wide.length < columns.length * MOST_LANES)
      return void this.wide.push({ ...next });
    const at = Math.floor(next.from / this.column);
    const heap = columns[at];
    if (heap) merge(heap, next);
    else columns[at] = { ...next };
  }

  finish(name: string, attempts: Attempts): Lane {
    const { pixelsPerMs } = this.scale;
    const heaps = [...this.wide, ...this.columns.filter((heap) => heap !== undefined)];
    const rows: Heap[][] = [];
    const specks: Heap[] = [];
    const freeAt = (row: Heap[]): number => {
      const { from, to } = row.at(-1)!;
      return to - from < 2 * this.column ? from : to - Math.min(SKEW_MS * pixelsPerMs, (to - from) / 2);
    };
    for (const heap of heaps.sort((a, b) => a.from - b.from)) {
      const free = rows.find((row) => freeAt(row) <= heap.from);
      if (free) free.push(heap);
      // One that is too narrow to hide anything is drawn over the others, and gets no row of its own.
      else if (rows.length > 0 && heap.to - heap.from < this.column) specks.push(heap);
      else if (rows.length < this.mostRows) rows.push([heap]);
      else {
        const row = rows.reduce((best, each) => (freeAt(each) < freeAt(best) ? each : best));
        const last = row.at(-1)!;
        // A bar may cover the end of another, but not hide it or lie within it.
        if (heap.from - last.from < this.column || heap.to <= last.to) merge(last, heap);
        else row.push(heap);
      }
    }
    rows[0]?.push(...specks);
    const round = (value: number): number => Math.round(value * 100) / 100;
    const barOf = ({ from, to, count, busyMs, key, ms }: Heap): Bar => ({
      x: round(from),
      width: round(to - from),
      count,
      density: to > from ? round(Math.min((busyMs * pixelsPerMs) / (to - from), 1)) : 1,
      ms: Math.round(ms * 1000) / 1000,
      ...attempts.describe(key),
    });
    return { name, rows: rows.map((row) => row.map(barOf)) };
  }
}

/** Finds the times in which no attempt ran, without sorting them. Gaps under `grain` may be missed. */
function gapsIn(attempts: Attempts, whole: Stretch, grain: number): Stretch[] {
  const binMs = Math.max(grain, (whole.to - whole.from) / MOST_BINS);
  const bins = Math.floor((whole.to - whole.from) / binMs) + 1;
  const firsts = new Float64Array(bins).fill(Infinity);
  const lasts = new Float64Array(bins).fill(-Infinity);
  attempts.each((_, __, start, end) => {
    const bin = Math.floor((start - whole.from) / binMs);
    if (start < firsts[bin]) firsts[bin] = start;
    if (end > lasts[bin]) lasts[bin] = end;
  });
  const gaps: Stretch[] = [];
  let reached = whole.from;
  firsts.forEach((first, bin) => {
    if (first > reached && first < Infinity) gaps.push({ from: reached, to: first });
    reached = Math.max(reached, lasts[bin]);
  });
  return gaps;
}

/** A lane for each worker, or for several if there are many. Idle times of `leastGapMs` or more may be cut out. */
export function layOutTimeline(attempts: Attempts, width: number, leastGapMs: number): Timeline {
  const whole = { from: Infinity, to: -Infinity };
  const totals = { attempts: 0, busyMs: 0 };
  const isUsed = new Uint8Array(attempts.workers.length);
  attempts.each((_, worker, start, end) => {
    if (start < whole.from) whole.from = start;
    if (end > whole.to) whole.to = end;
    isUsed[worker] = 1;
    totals.attempts++;
    totals.busyMs += end - start;
  });
  if (totals.attempts === 0 || !Number.isFinite(whole.to - whole.from))
    return { width, left: 0, lanes: [], ticks: [], cuts: [], ms: 0, busyMs: 0, attempts: 0, workers: 0 };

  const { workers } = attempts;
  const used = [...workers.keys()].filter((at) => isUsed[at]).sort((a, b) => byName(workers[a], workers[b]));
  const perLane = Math.ceil(used.length / MOST_LANES);
  const laneOf = new Uint8Array(workers.length);
  used.forEach((worker, at) => (laneOf[worker] = Math.floor(at / perLane)));
  const names = Array.from({ length: Math.ceil(used.length / perLane) }, (_, lane) => {
    const others = Math.min(perLane, used.length - lane * perLane) - 1;
    return workers[used[lane * perLane]] + (others > 0 ? ` +${others}` : "");
  });
  const labels = attempts.eachCritical ? [PATH_LANE, ...names] : names;
  const left = Math.ceil(Math.min(Math.max(...labels.map((name) => textWidth(name))), WIDEST_NAME)) + 14;
  const pixels = Math.max(width - left - RIGHT_MARGIN, 40);

  const scale = timeScale(whole, gapsIn(attempts, whole, leastGapMs), leastGapMs, left, pixels);
  const column = Math.max(LEAST_COLUMN, (pixels * names.length) / MOST_COLUMNS);
  const mostRows = Math.min(Math.floor(MOST_LANES / names.length), MOST_ROWS_IN_LANE);
  const builders = names.map(() => new LaneBuilder(scale, column, left + pixels, mostRows));
  attempts.each((key, worker, start, end, isFailed) =>
    builders[laneOf[worker]].add(key, start, end, isFailed),
  );
  const path = new LaneBuilder(scale, LEAST_COLUMN, left + pixels, 1);
  attempts.eachCritical?.((key, _, start, end, isFailed) =>
    path.add(key, Math.max(start, whole.from), Math.min(end, whole.to), isFailed),
  );
  return {
    width,
    left,
    path: attempts.eachCritical && path.finish(PATH_LANE, attempts),
    lanes: builders.map((builder, lane) => builder.finish(names[lane], attempts)),
    ticks: scale.ticks,
    cuts: scale.cuts,
    ms: scale.ms,
    ...totals,
    workers: used.length,
  };
}
