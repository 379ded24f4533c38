import type { Task } from "../../engine";
import { now } from "../../support/clock";
import { headline } from "../../support/text";
import type { Span } from "../../views";
import { shorten } from "../../views/format";
import { callTextOf, type TaskInfo } from "../../views/model";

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

/** The latest attempts that have ended. */
export class Spans {
  /** A ring, in which `count` marks the next place. */
  private readonly attempts: AttemptRecord[] = [];
  private count = 0;

  note(attempt: AttemptRecord): void {
    this.attempts[this.count++ % MOST_KEPT] = attempt;
  }

  /** Oldest first. */
  succeeded(): TaskInfo[] {
    return this.ended().filter(({ failure }) => !failure);
  }

  /** With the attempts of those tasks that are running. */
  with(tasks: Task[]): Span[] {
    const running = tasks.filter(
      (task) => task.state === "running" && holdsWorker(task) && task.work?.members[0] === task,
    );
    return [
      ...this.ended().map((attempt) => spanOf(attempt, endOf(attempt))),
      ...running.map(({ info }) => spanOf(info, now())),
    ];
  }

  private ended(): AttemptRecord[] {
    const oldest = this.count % MOST_KEPT;
    return [...this.attempts.slice(oldest), ...this.attempts.slice(0, oldest)];
  }
}
