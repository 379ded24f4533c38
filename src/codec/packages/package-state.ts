// What a package keeps in its own variables belongs to each process's copy of the package.
import { types } from "node:util";
import {
  type AnyFunction,
  findKnownExport,
  type ImportRef,
  scopesOf,
  sourceOf,
  variableIn,
} from "../../capture";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { makerOf, scriptOf } from "../builtins";
import type { Visit } from "../encode/visit";
import { encodingOf } from "../encoding";

/** Whether the nearest code or instance that holds a value is a package's. */
export function isInsidePackage(visit: Pick<Visit, "step" | "parent">): boolean {
  for (let at: typeof visit | undefined = visit; at; at = at.parent) {
    if (typeof at.step === "object" && "slot" in at.step) return isPackageFile(at.step.script);
    const holder = at.parent?.value;
    const owner =
      typeof holder === "object" &&
      holder &&
      !types.isProxy(holder) &&
      makerOf(Object.getPrototypeOf(holder) ?? {});
    const script = owner ? scriptOf(owner) : undefined;
    if (script !== undefined) return isPackageFile(script) && !isLibraryFile(script);
  }
  return false;
}

/** A promise that a package keeps inside its value is a part of that value, and stays a promise in the copy. */
export function isPromiseOfPackage(value: unknown, place: Pick<Visit, "step" | "parent">): boolean {
  return types.isPromise(value) && !encodingOf(value) && isInsidePackage(place);
}

const refs = new WeakMap<WeakKey, ImportRef>();

function findVariable(script: string, value: WeakKey, name?: string): ImportRef | undefined {
  if (refs.has(value)) return refs.get(value);
  for (const { ref, scopes } of scopesOf(script)) {
    const names = name === undefined ? scopes.flatMap(Object.keys) : [name];
    const variable = names.find((each) => variableIn(scopes, each) === value);
    if (variable !== undefined) return refs.set(value, { ...ref, variable }).get(value);
  }
  return undefined;
}

/** How to name a value that is a constant of a package's module, and so is not copied. */
export function constantOfPackage({ value, step }: Visit): ImportRef | undefined {
  if (typeof step !== "object" || !("slot" in step) || !isPackageFile(step.script)) return undefined;
  const { kind, name, mentions } = step.slot;
  const isOfTheLanguage =
    typeof value === "symbol" &&
    (Symbol.keyFor(value) !== undefined || value.description?.startsWith("Symbol."));
  // Only a variable that is ever assigned has mentions.
  if (kind !== "variable" || mentions || isOfTheLanguage) return undefined;
  const ref = findVariable(step.script, value, name);
  return (ref && typeof value === "function" && findKnownExport(value)) || ref;
}

/** The same for a class that its package does not export. */
export function classOfPackage(fn: AnyFunction, script: string): ImportRef | undefined {
  const isClass =
    sourceOf(fn).startsWith("class") ||
    (fn.prototype && Object.getPrototypeOf(fn.prototype) !== Object.prototype) ||
    Reflect.ownKeys(Object(fn.prototype)).length > 1;
  return isClass ? findVariable(script, fn) : undefined;
}
