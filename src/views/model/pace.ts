import { formatCount, formatDuration } from "../format";
import { roughDuration } from "./prediction";
import { type GroupView, settledOf, sumOf, totalCounts, UNDER_WAY } from "./run-view";

/** Less than this much time, or fewer results, say little about the rest. */
const [LEAST_MS, LEAST_ENDED] = [1000, 3];

export interface Pace {
  elapsed: number;
  perSecond?: number;
  left?: number;
  /** Some apps have no result yet, and are not in `left`. */
  isPartial?: boolean;
}

/**
 * How fast the tasks of some groups go, at the time `now` if they still do. The time left assumes that work goes on
 * at the pace so far, and weighs each task by the mean of its app, since stages differ far more than their tasks.
 */
export function paceOf(groups: GroupView[], now: number | undefined): Pace | undefined {
  const counts = totalCounts(groups);
  const isUnderWay = sumOf(counts, UNDER_WAY) > 0;
  const start = Math.min(...groups.map(({ startedAt }) => startedAt ?? Infinity));
  const end = isUnderWay ? now : Math.max(...groups.map(({ endedAt }) => endedAt ?? 0));
  if (end === undefined || end < start) return undefined;
  const paused = (groups[0].pauses ?? []).reduce(
    (sum, [from, to]) => sum + Math.max(Math.min(to, end) - Math.max(from, start), 0),
    0,
  );
  const pace: Pace = { elapsed: end - start - paused };
  if (pace.elapsed < LEAST_MS || (counts.ran ?? 0) < LEAST_ENDED) return pace;
  pace.perSecond = (1000 * settledOf(counts)) / pace.elapsed;
  let [done, toDo] = [0, 0];
  for (const { counts: own, ms } of groups) {
    const remaining = sumOf(own, UNDER_WAY);
    if (!own.ran) pace.isPartial ||= remaining > 0;
    else {
      // However short a task is, handing it out takes time.
      const mean = ms / own.ran + 0.01;
      done += mean * own.ran;
      toDo += mean * remaining;
    }
  }
  if (toDo > 0) pace.left = (pace.elapsed * toDo) / done;
  return pace;
}

/** Whole seconds, for a time that is still counting. */
export const formatElapsed = (ms: number): string =>
  ms < 59_000 ? `${Math.floor(ms / 1000)} s` : formatDuration(Math.max(ms, 60_000));

export function describeLeft(pace: Pace | undefined): string {
  if (pace?.left === undefined || pace.left < 1000) return "";
  return `${pace.isPartial ? "at least" : "about"} ${roughDuration(pace.left)} left`;
}

function describeRate(perSecond: number): string {
  const spell = (count: number): string => (count < 10 ? count.toFixed(1) : formatCount(Math.round(count)));
  if (perSecond >= 1) return `${spell(perSecond)}/s`;
  return perSecond >= 1 / 60 ? `${spell(perSecond * 60)}/min` : `${spell(perSecond * 3600)}/h`;
}

/** `12 s · 40/s · about 30 s left`. Empty for what is too brief to be worth timing. */
export function describePace(groups: GroupView[], now: number | undefined): string {
  const pace = paceOf(groups, now);
  if (!pace || pace.elapsed < LEAST_MS) return "";
  const isUnderWay = sumOf(totalCounts(groups), UNDER_WAY) > 0;
  return [
    (isUnderWay ? formatElapsed : formatDuration)(pace.elapsed),
    pace.perSecond && describeRate(pace.perSecond),
    describeLeft(pace),
  ]
    .filter(Boolean)
    .join(" · ");
}
