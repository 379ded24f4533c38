import { underWay } from "../runtime/registry";
import { type Task } from "../runtime/task";
import { now } from "../support/clock";
import { Queue } from "../support/queue";
import { callOf } from "../views/run-view";
import type { Span } from "../views/timeline-svg";

const MOST_KEPT = 20_000;

let spans = new Queue<Span>();

function spanOf({ info }: Task, isFailed: boolean, isEnded = true): Span {
  return {
    app: info.name,
    title: info.args === undefined ? info.name : callOf(info),
    worker: info.worker ?? "",
    start: info.startedAt!,
    end: info.state === "running" && isEnded && info.ms ? info.startedAt! + info.ms : now(),
    isFailed,
  };
}

/** A join app holds no worker, so it has no place on a timeline. */
export const holdsWorker = ({ spec, info }: Task): boolean =>
  spec.kind !== "join" && info.startedAt !== undefined;

export function noteSpan(task: Task, isFailed: boolean): void {
  spans.push(spanOf(task, isFailed));
  if (spans.length > MOST_KEPT) spans.shift();
}

/** The latest attempts of this process, and those that are running. */
export function recentSpans(): Span[] {
  const running = [...underWay.values()].filter(
    (task) => task.state === "running" && holdsWorker(task) && task.work?.members[0] === task,
  );
  return [...spans.toArray(), ...running.map((task) => spanOf(task, false, false))];
}

export function forgetSpans(): void {
  spans = new Queue();
}
