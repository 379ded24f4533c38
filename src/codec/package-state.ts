// What a package keeps in its own variables belongs to each process's copy of the package.
import { types } from "node:util";
import { definingScript } from "../capture/closure";
import { exportsOfScript } from "../capture/exports-index";
import type { ImportRef } from "../capture/imports";
import { inspectFunction, scopeWith } from "../capture/inspector";
import { isPackageFile } from "../support/places";
import { classOfPrototype } from "./builtins";
import type { Visit } from "./visit";

const refs = new WeakMap<object, ImportRef>();

export const ownCopyOf = (value: object): ImportRef | undefined => refs.get(value);

const packageSlotOf = ({ step }: Visit) =>
  typeof step === "object" && "slot" in step && isPackageFile(step.script) ? step : undefined;

/** Whether the nearest code or instance that holds a value is a package's. */
export function isInsidePackage(visit: Visit): boolean {
  for (let at: Visit | undefined = visit; at; at = at.parent) {
    if (typeof at.step === "object" && "slot" in at.step) return isPackageFile(at.step.script);
    const holder = at.parent?.value;
    const owner =
      typeof holder === "object" &&
      holder &&
      !types.isProxy(holder) &&
      classOfPrototype(Object.getPrototypeOf(holder) ?? {});
    const script = owner ? definingScript(owner) : undefined;
    if (script !== undefined && !script.startsWith("node:")) return isPackageFile(script);
  }
  return false;
}

/** A variable of a script, by way of an export that can see it. That makes it one that every copy of the package has. */
function findVariable(script: string, name: string, value: object): ImportRef | undefined {
  const found = exportsOfScript(script).find(
    ({ fn }) => scopeWith(inspectFunction(fn).scopes, name)?.[name] === value,
  );
  return found && { ...found.ref, variable: name };
}

/** For a value that cannot be copied: finds the nearest constant of a package that leads to it, and has it named from now on. */
export function leaveToPackage(refused: Visit): boolean {
  for (let at: Visit | undefined = refused; at; at = at.parent) {
    const { slot, script } = packageSlotOf(at) ?? {};
    const value = at.value as object;
    const ref =
      slot?.kind === "variable" &&
      !slot.mentions &&
      !refs.has(value) &&
      findVariable(script!, slot.name, value);
    if (ref) return Boolean(refs.set(value, ref));
  }
  return false;
}
