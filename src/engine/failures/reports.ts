import { Emitter } from "../../support/emitter";
import { DependencyError } from "../../support/errors";
import { remember } from "../../support/memo";
import { describeThrown, headline, isError, readSafely } from "../../support/text";
import { plural, shorten } from "../../views/format";
import {
  isSettled,
  latestOf,
  nodeIdOf,
  statusOf,
  type TaskInfo,
  thrownText,
  type Traceback,
  TRACEBACK_VERSION,
  tracebackText,
} from "../../views/model";
import { type Failure, failureOf, type Task } from "../tasks/task";
import { rootsOf } from "./causes";
import { frameAt } from "./frames";
import { chainOf, rawFrames, rewriteStack } from "./thrown";

const LONGEST_PATH = 12;
const MOST_OTHER_MESSAGES = 3;

/** The names of the tasks through which a failure reached a task, root first. */
function pathTo(awaited: Task): string[] {
  const names: string[] = [];
  for (let task: Task | undefined = awaited; task; task = failureOf(task)?.blockedBy) {
    if (!task.isHidden || task === awaited) names.push(task.spec.name);
  }
  names.reverse();
  const excess = names.length - LONGEST_PATH;
  if (excess > 1) names.splice(LONGEST_PATH / 2, excess, `… ${plural(excess, "task")} …`);
  return names;
}

export function tracebackOf(failure: Failure, awaited?: Task): Traceback {
  const { task, error, args, skipped, isLate } = failure;
  const place = task.call.site?.locate();
  const { id, name, attempt, worker } = task.info;
  return {
    version: TRACEBACK_VERSION,
    chain: chainOf(error).map(({ thrown }) => thrown),
    task: { id, name, args, attempt, worker, isLate },
    callSite: place && frameAt(place),
    path: awaited ? pathTo(awaited) : [],
    skipped: { count: skipped.count, names: [...skipped.names] },
    count: 1,
    otherMessages: [],
  };
}

let lastMapped: WeakRef<Error> | undefined;

/** The error that has just been mapped, if this is a copy of it. A copy has its frames only as text. */
export function originalOf(copy: unknown): unknown {
  const original = lastMapped?.deref();
  const isCopy = original && isError(copy) && readSafely(copy, "stack") === readSafely(original, "stack");
  return isCopy ? original : copy;
}

/** Gives an error and its causes stacks that point into what the user wrote. */
export function mapStacks(error: unknown): void {
  lastMapped = isError(error) ? new WeakRef(error) : undefined;
  for (const { thrown, value } of chainOf(error)) rewriteStack(value, thrownText(thrown));
}

const enriched = new WeakSet<Failure>();

function enrich(failure: Failure, awaited?: Task): void {
  if (enriched.has(failure)) return;
  enriched.add(failure);
  mapStacks(failure.error);
  rewriteStack(failure.error, tracebackText(tracebackOf(failure, awaited)));
}

function dependencyError(task: Task): DependencyError {
  const roots = rootsOf(task);
  const [first] = roots;
  roots.forEach((root) => enrich(root));
  const others = roots.length > 1 ? ` (and ${plural(roots.length - 1, "other task")})` : "";
  const what = first.isCancellation ? `was cancelled${others}.` : `failed${others}: ${headline(first.error)}`;
  const error = new DependencyError(
    `"${task.spec.name}" was skipped because "${first.task.spec.name}" ${what}`,
    roots.map((root) => root.error),
  );
  rewriteStack(
    error,
    `${headline(error).split("\n")[0]}\nRoot cause: ${tracebackText(tracebackOf(first, task))}`,
  );
  return error;
}

const dependencyErrors = new WeakMap<Task, DependencyError>();

/** What awaiting a task that did not succeed throws. */
export function errorOf(task: Task): unknown {
  if (task.state === "skipped") return remember(dependencyErrors, task, () => dependencyError(task));
  const { error, roots } = failureOf(task)!;
  if (error === roots[0].error) enrich(roots[0], task);
  return error;
}

/** The same for failures of one app, called from one place, that throw from one place. */
export function groupKeyOf({ task, error, isCancellation }: Failure): string {
  if (isCancellation) return "cancelled";
  const place = task.call.site?.locate();
  const frames = rawFrames(error)
    .split("\n")
    .filter((line) => line.startsWith("    at "));
  const { name } = describeThrown(error);
  const exitCode = name === "ShellError" ? (error as { exitCode?: number }).exitCode : "";
  const thrownAt = frames.filter((frame) => !frame.includes("node:")).slice(0, 1);
  return [task.spec.name, place?.script.name, place?.line, place?.column, name, exitCode, ...thrownAt].join(
    "\n",
  );
}

/** Failures that are alike, shown as one traceback with a count. */
export class FailureGroup {
  /** Some of its tasks are being run again. */
  readonly retrying = new Emitter<[]>();
  /** The failures that nothing has taken the place of. */
  private standing = 0;
  /** By node, the tasks that run the others again. A join app may do so for many. */
  private readonly retries = new Map<number, { by: TaskInfo; count: number }>();
  private readonly messages = new Set<string>();

  constructor(readonly first: Failure) {}

  noteRetry(by: TaskInfo): void {
    const known = this.retries.get(nodeIdOf(by));
    this.standing--;
    this.retries.set(nodeIdOf(by), { by, count: known?.by === by ? known.count + 1 : 1 });
    this.retrying.emit();
  }

  /** A task that has failed again is counted once, in the group of its new failure. */
  tally(): Pick<Traceback, "count" | "retried" | "standing"> {
    if (this.retries.size === 0) return { count: this.standing };
    const retried = { mended: 0, underWay: 0, failed: 0 };
    for (const { by, count } of this.retries.values()) {
      const now = latestOf(by);
      const hasResult = now.state === "done" && statusOf(now) !== "failed" && statusOf(now) !== "skipped";
      retried[hasResult ? "mended" : isSettled(now.state) ? "failed" : "underWay"] += count;
    }
    return {
      count: Math.max(this.standing, retried.failed) + retried.mended + retried.underWay,
      retried,
      standing: this.standing,
    };
  }

  add(failure: Failure): void {
    this.standing += failure.count;
    failure.skipped = this.first.skipped;
    if (this.messages.size <= MOST_OTHER_MESSAGES) this.messages.add(firstLineOf(failure));
  }

  traceback(shown = this.first, awaited?: Task): Traceback {
    const otherMessages = [...this.messages]
      .filter((message) => message !== firstLineOf(shown))
      .slice(0, MOST_OTHER_MESSAGES);
    return { ...tracebackOf(shown, awaited), ...this.tally(), otherMessages };
  }
}

function firstLineOf({ error }: Failure): string {
  return shorten(describeThrown(error).message.split("\n")[0], 100);
}
