import { type AppSpec, currentScope, releaseCode } from "../engine";
import { ConfigError } from "../support/errors";
import { remember } from "../support/memo";
import { currentEngine } from "./engine";

/** The name of an app that has none of its own. */
export const UNNAMED = "app";

interface Definition {
  spec: AppSpec;
  /** Its place has made several, as a factory does. They do not stand for each other. */
  isOneOfMany: boolean;
  /** It has been taken for the mend of another cell's app. */
  isMend?: boolean;
}

const MOST_OF_ONE_NAME = 20;

/** By name, oldest first. */
const definitions = new Map<string, Definition[]>();

function isSamePlace(a: AppSpec, b: AppSpec): boolean {
  const [here, there] = [a.site?.locate(), b.site?.locate()];
  return (
    here !== undefined &&
    here?.script === there?.script &&
    here?.line === there?.line &&
    here?.column === there?.column
  );
}

/** An app of a restored cell has no site. */
const variableOf = ({ site, name }: AppSpec): string => site?.assignedName() ?? name;

const isSameVariable = (a: AppSpec, b: AppSpec): boolean => variableOf(a) === variableOf(b);

export function noteDefinition(spec: AppSpec): void {
  if (spec.name === UNNAMED) return;
  const before = definitions.get(spec.name) ?? [];
  spec.cellId = currentScope().owner.id;
  const isOneOfMany = before.some((each) => isSamePlace(each.spec, spec));
  const isReplaced = (each: Definition): boolean =>
    each.spec.cellId === spec.cellId && (isSamePlace(each.spec, spec) || isSameVariable(each.spec, spec));
  definitions.set(
    spec.name,
    [...before.filter((each) => !isReplaced(each)), { spec, isOneOfMany }].slice(-MOST_OF_ONE_NAME),
  );
  if (before.length > 0 && !isOneOfMany) releaseOlder(spec.name);
}

const standIns = new WeakMap<AppSpec, AppSpec>();

function outOfDate(): never {
  throw new ConfigError(
    "This task's app has been defined anew, and the old definition is gone. Run its cell again.",
  );
}

/** All that is still needed of an app that a newer definition stands for. */
function standInFor(spec: AppSpec): AppSpec {
  return remember(standIns, spec, () => {
    const options = { ...spec.options, label: undefined, retries: undefined };
    return { ...spec, fn: outOfDate, options, base: spec.base && standInFor(spec.base) };
  });
}

/** Tasks that will not be retried need not keep an older definition alive. */
function releaseOlder(name: string): void {
  const { tasks } = currentEngine();
  let leaders: Set<unknown> | undefined;
  for (const task of tasks.ended()) {
    const { spec, call } = task;
    if ((spec.base ?? spec).name !== name || spec.isInternal || spec.fn === outOfDate) continue;
    if (
      call.snapshot &&
      (call.snapshot.hasCode || task.state !== "done") &&
      !call.scope.owner.isSuperseded &&
      !task.successor
    )
      continue;
    // The work of one that was cancelled may go on for those that shared it.
    if (task.state === "cancelled")
      leaders ??= new Set(tasks.underWay.values().map(({ work }) => work?.leader));
    if (!leaders?.has(task)) releaseCode(task, standInFor(spec));
  }
}

/**
 * A task's app as it is now defined, with what `with` and `maybe` had changed: by its own cell, or by a later one that has
 * given its variable another. If that one has had calls of its own, it may be for other work. It is then the `rival`, and
 * is taken only on request.
 */
export function asNowDefined(spec: AppSpec, takesRival: boolean): { spec: AppSpec; rival?: string } {
  const base = spec.base ?? spec;
  const all = base.isInternal ? [] : (definitions.get(base.name) ?? []);
  const alike = all.filter((each) => !each.isOneOfMany && isSameVariable(each.spec, base));
  const own = alike.find((each) =>
    base.cellId === undefined ? each.spec === base : each.spec.cellId === base.cellId,
  );
  const newest = alike.at(-1);
  const isRival =
    newest !== own &&
    newest!.spec.isCalled &&
    !newest!.isMend &&
    (own !== undefined || base.fn !== outOfDate);
  const now = isRival && !takesRival ? own : newest;
  const rival = now === newest ? undefined : variableOf(base);
  if (!now || (isSamePlace(base, now.spec) && spec.fn !== outOfDate)) return { spec, rival };
  if (now !== own) now.isMend = true;
  const { overrides, name, isMaybe } = spec;
  const options = { ...now.spec.options, ...overrides };
  return { spec: { ...now.spec, base: now.spec, options, overrides, name, isMaybe }, rival };
}
