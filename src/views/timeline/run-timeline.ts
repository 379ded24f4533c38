import { shortenCall } from "../call-text";
import { formatCount, formatDuration, plural, shorten } from "../format";
import { STATUSES } from "../model/run-view";
import { CODES } from "../model/tally";
import { NO_ROW, type TaskRecord } from "../model/task-record";
import type { RunTimeline, Timeline } from "../model/time-queries";
import { type Attempts, type AttemptVisitor, layOutTimeline } from "./timeline-layout";

/** Shorter pauses are part of a run, and worth seeing. */
export const LEAST_GAP_IN_RUN_MS = 2000;
const [MOST_STEPS, LONGEST_TITLE] = [6, 60];
const MOSTLY = 0.8;
/** A run that is over sooner needs no advice. */
const LEAST_ADVISED_MS = 500;

/** The rows of the chain of tasks that has taken longest, first to last. */
export function criticalPath(record: TaskRecord, now: number): number[] {
  const { status, chain, before } = record.columns;
  let last = record.longest;
  let most = last === NO_ROW ? -1 : chain[last];
  for (let row = 0; row < record.size; row++) {
    if (status[row] !== CODES.running || record.isJoin(row)) continue;
    const ms = chain[row] + record.took(row, now);
    if (ms > most) [last, most] = [row, ms];
  }
  const rows: number[] = [];
  for (let row = last; row !== NO_ROW; row = before[row])
    if (!record.isJoin(row) && record.took(row, now) >= 0) rows.push(row);
  return rows.reverse();
}

/** A key is a row or, past them, a failed attempt that has been followed by another. */
function attemptsOf(record: TaskRecord, path: number[] | undefined, now: number): Attempts {
  const { id, app, status, worker, start } = record.columns;
  const { size, failedAttempts } = record;
  const isCritical = new Uint8Array(size);
  for (const row of path ?? []) isCritical[row] = 1;
  const visitRow = (row: number, visit: AttemptVisitor): void => {
    const end = start[row] + record.took(row, now);
    if (end >= start[row]) visit(row, worker[row], start[row], end, status[row] === CODES.failed);
  };
  return {
    workers: record.workers.all,
    each(visit) {
      const { attached } = CODES;
      for (let row = 0; row < size; row++)
        if (status[row] !== attached && !record.isJoin(row)) visitRow(row, visit);
      failedAttempts.forEach((attempt, at) => {
        const { row } = attempt;
        const isEarlier =
          attempt.attempt < record.columns.attempt[row] || attempt.start < record.columns.submitted[row];
        if (Number.isNaN(start[row]) || isEarlier)
          visit(size + at, attempt.worker, attempt.start, attempt.end, true);
      });
    },
    eachCritical: path && ((visit) => path.forEach((row) => visitRow(row, visit))),
    describe(key) {
      const row = key < size ? key : failedAttempts[key - size].row;
      return {
        task: id[row],
        app: record.apps.all[app[row]],
        title: shortenCall(record.callOf(row), LONGEST_TITLE),
        status: key < size ? STATUSES[status[row]] : "failed",
        isCritical: isCritical[key] === 1 || undefined,
      };
    },
  };
}

/** `load 1.2 s → fit × 3 4.0 s`, or for a long path the apps that take most of it. */
function describeSteps(record: TaskRecord, path: number[], now: number): string {
  type Step = { row: number; count: number; ms: number };
  const { app } = record.columns;
  const steps: Step[] = [];
  const byApp = new Map<number, Step>();
  for (const row of path) {
    if (!byApp.has(app[row])) byApp.set(app[row], { row, count: 0, ms: 0 });
    if (steps.length <= MOST_STEPS && (steps.length === 0 || app[steps.at(-1)!.row] !== app[row]))
      steps.push({ row, count: 0, ms: 0 });
    for (const step of [steps.at(-1)!, byApp.get(app[row])!]) {
      step.count++;
      step.ms += record.took(row, now);
    }
  }
  const spell = ({ row, count, ms }: Step): string => {
    const name = shorten(record.apps.all[app[row]], 30);
    const label = record.notes.get(row)?.label;
    const call =
      label === undefined ? shortenCall(record.callOf(row), 40) : `${name} (${shorten(label, 30)})`;
    const what = count > 1 ? `${name} × ${formatCount(count)}` : call.endsWith("…") ? name : call;
    return steps.length > 1 ? `${what} in ${formatDuration(ms)}` : what;
  };
  if (steps.length <= MOST_STEPS) return steps.map(spell).join(" → ");
  const longest = [...byApp.values()].sort((a, b) => b.ms - a.ms);
  return `${plural(path.length, "task")}, ${longest.length > 3 ? "above all " : "of which "}${longest.slice(0, 3).map(spell).join(", ")}`;
}

function adviceOn({ ms, busyMs, attempts, workers }: Timeline, pathMs: number): string {
  if (ms < LEAST_ADVISED_MS) return "";
  if (pathMs >= MOSTLY * ms) return " The critical path sets the pace, so more workers would gain little.";
  const use = busyMs / ms / workers;
  // Beyond 1, a worker has several tasks at once, and how many it could have is not known.
  if (use >= MOSTLY && use < 1.1) return " The workers were nearly always busy, so more of them may help.";
  return use < 0.5 && attempts >= 1000 && busyMs / attempts < 0.1
    ? " The tasks are so short that most of the time is spent between them."
    : "";
}

/** A run's timeline at `now`. Unless the record `isWhole`, there is no telling what the critical path is. */
export function runTimeline(record: TaskRecord, width: number, now: number, isWhole: boolean): RunTimeline {
  const found = isWhole ? criticalPath(record, now) : [];
  const path = found.length > 0 ? found : undefined;
  const timeline = layOutTimeline(attemptsOf(record, path, now), width, LEAST_GAP_IN_RUN_MS);
  if (!path || timeline.attempts === 0) return { timeline, words: [] };
  const { ms, busyMs, workers, cuts } = timeline;
  const pathMs = Math.min(
    path.reduce((sum, row) => sum + record.took(row, now), 0),
    ms,
  );
  const atOnce = busyMs / (ms || 1);
  const mean = atOnce < 0.1 ? "under 0.1" : atOnce.toFixed(1);
  return {
    timeline,
    words: [
      `Critical path, ${formatDuration(pathMs)} of ${formatDuration(ms)}${cuts.length > 0 ? " of work" : ""}: ${describeSteps(record, path, now)}.`,
      `On average ${mean} tasks ran at once, on ${plural(workers, "worker")}.${adviceOn(timeline, pathMs)}`,
    ],
  };
}
