import type { Task } from "../../engine";
import { now } from "../../support/clock";
import { headline } from "../../support/text";
import type { Span } from "../../views";
import { shorten } from "../../views/format";
import { callTextOf, type TaskInfo } from "../../views/model";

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

function spanOf(attempt: AttemptRecord, end: number): Span {
  return {
    app: attempt.name,
    title: attempt.args === undefined ? attempt.name : callTextOf(attempt),
    worker: attempt.worker ?? "",
    start: attempt.startedAt!,
    end,
    isFailed: attempt.failure !== undefined,
  };
}

/** A join app holds no worker, so it has no place on a timeline. */
export const holdsWorker = ({ info }: Task): boolean => info.kind !== "join" && info.startedAt !== undefined;

/** Of the attempts that have ended, and of those of the tasks that are running. */
export function spansOf(ended: AttemptRecord[], tasks: Task[]): Span[] {
  const running = tasks.filter(
    (task) => task.state === "running" && holdsWorker(task) && task.work?.members[0] === task,
  );
  return [
    ...ended.map((attempt) => spanOf(attempt, endOf(attempt))),
    ...running.map(({ info }) => spanOf(info, now())),
  ];
}
