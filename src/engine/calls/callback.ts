import { type AnyFunction, parseFunction, sourceOf } from "../../capture";
import { encodingOf } from "../../codec";
import { callersOf } from "../../support/callers";
import { remember } from "../../support/memo";
import { isPackageFile } from "../../support/paths";
import { ownValue } from "../../support/text";
import { pythonFunction } from "../../workers";
import type { AppSpec } from "../tasks/task";

const arities = new WeakMap<AnyFunction, number>();
/** Collections that a built-in method or a package has been seen to go through. */
const iterated = new WeakSet<object>();

/** How many of its arguments a function can see. `length` leaves out those with defaults. */
function arityOf(fn: AnyFunction): number {
  return remember(arities, fn, () => {
    // Python's parameters are not known here, and an index is seldom meant for them.
    if ((encodingOf(fn) as { factory?: unknown } | undefined)?.factory === pythonFunction) return 1;
    const source = sourceOf(fn);
    if (/\b(arguments|eval)\b|\[native code\]/.test(source)) return Infinity;
    const { node } = parseFunction(source);
    return "params" in node && node.params.at(-1)?.type !== "RestElement" ? node.params.length : Infinity;
  });
}

/** Whether the last three arguments are an item, its place and the collection. */
function endsWithCollection(args: unknown[]): boolean {
  const [item, key, collection] = args.slice(-3) as [unknown, PropertyKey, Record<PropertyKey, unknown>];
  if (typeof collection !== "object" || collection === null) return false;
  if (collection instanceof Map || collection instanceof Set) return collection.has(key);
  return typeof key !== "object" && Object.is(ownValue(collection, key), item);
}

/**
 * The arguments of a call, without those that `map`, `reduce` and their like add and the app cannot
 * see. They would be copied and hashed with every call. `entry` is the function that was called.
 */
export function ownArguments(
  { fn, options }: AppSpec,
  args: unknown[],
  entry: (...args: never[]) => unknown,
): unknown[] {
  if ((args.length !== 3 && args.length !== 4) || !endsWithCollection(args)) return args;
  const collection = args.at(-1) as object;
  // Whoever writes such arguments out may mean futures among them to be waited for.
  if (args.at(-2) === 0 || !iterated.has(collection)) {
    const [caller = "?"] = callersOf(entry, 1);
    if (caller !== "" && !isPackageFile(caller)) return args;
    iterated.add(collection);
  }
  return args.slice(0, Math.max(args.length - 2, arityOf(fn), options.label ? arityOf(options.label) : 0));
}
