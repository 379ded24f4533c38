import { noteSecretsOf, sketchArguments } from "../tasks/argument-texts";
import { type Failure, failureOf, type NoResult, type Task } from "../tasks/task";

const MOST_SKIPPED_NAMES = 8;
/** A list of all causes for each task of a chain would grow with the square of its length. */
const MOST_LISTED = 32;

export function newFailure(task: Task, error: unknown, isCancellation = false): Failure {
  if (!isCancellation) noteSecretsOf(task);
  const args = isCancellation ? (task.info.args ?? "…") : sketchArguments(task);
  return { error, task, args, count: 1, skipped: { count: 0, names: [] }, isCancellation };
}

/** The first few places where the failure of a task arose. Nothing for one that has not failed. */
export const firstRootsOf = (task: Task): Failure[] => task.outcome?.roots ?? [];

/** Cancellations that follow from a failure are not causes of their own. */
function withoutSideEffects(all: Failure[]): Failure[] {
  return all.length === 1 || all.every((root) => root.isCancellation)
    ? all
    : all.filter((root) => !root.isCancellation);
}

/** All places where the failures of some tasks arose. It takes as long as there are tasks between. */
export function rootsOfAll(tasks: Task[]): Failure[] {
  const [roots, seen] = [new Set<Failure>(), new Set<NoResult>()];
  const stack = tasks.flatMap((task) => failureOf(task) ?? []).reverse();
  for (let outcome; (outcome = stack.pop());) {
    if (seen.has(outcome)) continue;
    seen.add(outcome);
    if (!outcome.sources) for (const root of outcome.roots) roots.add(root);
    for (const source of outcome.sources?.toReversed() ?? []) stack.push(source);
  }
  return [...roots];
}

export const rootsOf = (task: Task): Failure[] =>
  failureOf(task)?.sources ? withoutSideEffects(rootsOfAll([task])) : firstRootsOf(task);

const countsIn = (roots: Failure[]): Set<Failure["skipped"]> => new Set(roots.map(({ skipped }) => skipped));

/** Takes a skipped task out of the counts of its causes, since it is being run again. */
export function unskip(task: Task): void {
  for (const skipped of countsIn(firstRootsOf(task))) {
    const at = skipped.names.indexOf(task.spec.name);
    skipped.count--;
    if (at >= 0 && skipped.names.length > skipped.count) skipped.names.splice(at, 1);
  }
}

/** The outcome of a task that is skipped, which its first causes count. */
export function skipOutcome(task: Task): NoResult {
  const blockers = task.inputs.filter((input) => input.state !== "done");
  const all =
    blockers.length === 1
      ? firstRootsOf(blockers[0])
      : withoutSideEffects([...new Set(blockers.flatMap(firstRootsOf))]);
  for (const skipped of task.isHidden ? [] : countsIn(all.slice(0, MOST_LISTED)))
    if (++skipped.count <= MOST_SKIPPED_NAMES) skipped.names.push(task.spec.name);
  const outcomes = blockers.map((input) => failureOf(input)!);
  const isCut = all.length > MOST_LISTED || outcomes.some(({ sources }) => sources);
  // Along a chain the first causes stay the same, and one list serves all of it.
  const roots =
    all.length <= MOST_LISTED
      ? all
      : (outcomes.find(
          (each) => each.roots.length === MOST_LISTED && each.roots.every((root, at) => root === all[at]),
        )?.roots ?? all.slice(0, MOST_LISTED));
  return {
    roots,
    sources: isCut ? outcomes : undefined,
    blockedBy: blockers.find((input) => firstRootsOf(input).includes(roots[0])),
  };
}
