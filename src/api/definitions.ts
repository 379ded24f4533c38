import { type AppSpec, releaseCode } from "../engine";
import { ConfigError } from "../support/errors";
import { remember } from "../support/memo";
import { currentEngine } from "./engine";

/** The name of an app that has none of its own. */
export const UNNAMED = "app";

/** The newest app of each name, and whether the place that defined it made several. */
const newest = new Map<string, { spec: AppSpec; isOneOfMany: boolean }>();

function isSamePlace(a: AppSpec, b: AppSpec): boolean {
  const [here, there] = [a.site?.locate(), b.site?.locate()];
  return here?.script === there?.script && here?.line === there?.line && here?.column === there?.column;
}

export function noteDefinition(spec: AppSpec): void {
  const before = newest.get(spec.name);
  const isOneOfMany = before !== undefined && isSamePlace(before.spec, spec);
  newest.set(spec.name, { spec, isOneOfMany });
  if (before && !isOneOfMany && spec.name !== UNNAMED) releaseOlder(spec.name);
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

/** Tasks that have ended are run again with the newest definition, so they need not keep an older one alive. */
function releaseOlder(name: string): void {
  const { tasks } = currentEngine();
  let leaders: Set<unknown> | undefined;
  for (const task of tasks.ended()) {
    const { spec } = task;
    if ((spec.base ?? spec).name !== name || spec.isInternal || spec.fn === outOfDate) continue;
    // The work of one that was cancelled may go on for those that shared it.
    if (task.state === "cancelled")
      leaders ??= new Set(tasks.underWay.values().map(({ work }) => work?.leader));
    if (!leaders?.has(task)) releaseCode(task, standInFor(spec));
  }
}

/**
 * An app as it is now defined: the newest of its name, with what `with` and `maybe` had changed.
 * Apps from a factory share a name and a place, and do not stand for each other.
 */
export function asNowDefined(spec: AppSpec): AppSpec {
  const base = spec.base ?? spec;
  const now = base.isInternal || base.name === UNNAMED ? undefined : newest.get(base.name);
  if (!now || now.isOneOfMany || (isSamePlace(base, now.spec) && spec.fn !== outOfDate)) return spec;
  const { overrides, name, isMaybe } = spec;
  const options = { ...now.spec.options, ...overrides };
  return { ...now.spec, base: now.spec, options, overrides, name, isMaybe };
}
