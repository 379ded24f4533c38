import { shorten } from "../model/format";
import { callOf } from "../model/run-view";
import type { TaskInfo } from "../model/task-info";
import { underWay } from "../runtime/registry";
import { type Task } from "../runtime/task";
import { now } from "../support/clock";
import { headline } from "../support/text";
import type { Span } from "../views/timeline-svg";

const MOST_KEPT = 20_000;

/** An attempt that has ended. One that succeeded is its task's last, so the task's own info serves. */
export type AttemptRecord = TaskInfo & { failure?: { at: number; headline: string } };

export function recordOf({ info }: Task, failure?: { error: unknown }): AttemptRecord {
  return failure
    ? { ...info, failure: { at: now(), headline: shorten(headline(failure.error), 300) } }
    : info;
}

export function endOf({ startedAt, ms, failure }: AttemptRecord): number {
  return failure && !ms ? failure.at : startedAt! + ms!;
}

/** A ring, in which `count` marks the next place. */
let attempts: AttemptRecord[] = [];
let count = 0;

function spanOf(attempt: AttemptRecord, end: number): Span {
  return {
    app: attempt.name,
    title: attempt.args === undefined ? attempt.name : callOf(attempt),
    worker: attempt.worker ?? "",
    start: attempt.startedAt!,
    end,
    isFailed: attempt.failure !== undefined,
  };
}

/** A join app holds no worker, so it has no place on a timeline. */
export const holdsWorker = ({ info }: Task): boolean => info.kind !== "join" && info.startedAt !== undefined;

export function noteSpan(attempt: AttemptRecord): void {
  attempts[count++ % MOST_KEPT] = attempt;
}

/** The latest attempts of this process, and those that are running. */
export function recentSpans(): Span[] {
  const running = underWay
    .values()
    .filter((task) => task.state === "running" && holdsWorker(task) && task.work?.members[0] === task);
  const oldest = count % MOST_KEPT;
  return [
    ...[...attempts.slice(oldest), ...attempts.slice(0, oldest)].map((attempt) =>
      spanOf(attempt, endOf(attempt)),
    ),
    ...running.map(({ info }) => spanOf(info, now())),
  ];
}

export function forgetSpans(): void {
  [attempts, count] = [[], 0];
}
