import type { AppSpec } from "../tasks/task";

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
  newest.set(spec.name, { spec, isOneOfMany: before !== undefined && isSamePlace(before.spec, spec) });
}

/**
 * An app as it is now defined: the newest of its name, with what `with` and `maybe` had changed.
 * Apps from a factory share a name and a place, and do not stand for each other.
 */
export function asNowDefined(spec: AppSpec): AppSpec {
  const base = spec.base ?? spec;
  const now = base.isInternal || base.name === UNNAMED ? undefined : newest.get(base.name);
  if (!now || now.isOneOfMany || isSamePlace(base, now.spec)) return spec;
  const { overrides, name, isMaybe } = spec;
  const options = { ...now.spec.options, ...overrides };
  return { ...now.spec, base: now.spec, options, overrides, name, isMaybe };
}
