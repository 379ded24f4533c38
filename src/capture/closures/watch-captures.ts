import { types } from "node:util";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { type AnyFunction, capture, type Closure, definingScript } from "./closure";
import type { Slot } from "./code";

/** Notices whether the variables that a function reaches have been given other values, by anyone but its own code. */
export function watchCaptures(fn: AnyFunction): () => boolean {
  const closures: { closure: Closure; values: unknown[] }[] = [];
  const functions = new Set([fn]);
  for (const each of functions) {
    const script = types.isProxy(each) ? undefined : definingScript(each);
    const captured =
      script &&
      !script.startsWith("node:") &&
      !isPackageFile(script) &&
      !isLibraryFile(script) &&
      capture(each);
    if (!captured || captured.kind !== "closure") continue;
    const values = captured.closure.read();
    closures.push({ closure: captured.closure, values });
    for (const value of values) if (typeof value === "function") functions.add(value);
  }
  const slotsOf = ({ analysis }: Closure): Slot[] => analysis.code.slots;
  const written = new Set(
    closures.flatMap(({ closure }) =>
      slotsOf(closure).flatMap(({ name, isWritten }) => (isWritten ? name : [])),
    ),
  );
  const isSame = ({ name, kind }: Slot, before: unknown, now: unknown): boolean =>
    Object.is(before, now) || written.has(name) || !/^(variable|member|global)$/.test(kind);
  return () =>
    closures.every(({ closure, values }) =>
      closure.read().every((now, at) => isSame(slotsOf(closure)[at], values[at], now)),
    );
}
