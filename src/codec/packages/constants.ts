import { types } from "node:util";
import {
  type AnyFunction,
  capture,
  findExport,
  ImportedBinding,
  isObject,
  modulesOfCode,
  noteImport,
  noteReached,
} from "../../capture";
import { remember } from "../../support/memo";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { ownValue } from "../../support/text";
import { classOfPrototype, scriptOf } from "../builtins";
import type { Visit } from "../encode/visit";

const MOST_MEMBERS = 1000;

const marked = new WeakSet<object>();

/**
 * Tells the objects that code compares by identity, as it does the members of an enumeration. One
 * that comes back from a task unchanged is the caller's own again, and not a copy.
 */
export class Constants {
  private staticsByPrototype?: Map<object, Set<unknown>>;
  private smallHolders?: Map<object, boolean>;

  /** If `mayMark` is false, how the object was reached says nothing. */
  has(visit: Visit, mayMark: boolean): boolean {
    const value = visit.value as object;
    if (marked.has(value)) return true;
    const isConstant =
      this.isStaticOfItsClass(value) || (mayMark && visit.isCaptured && this.isHeldAsConstant(visit));
    if (isConstant) marked.add(value);
    return isConstant;
  }

  private isStaticOfItsClass(value: object): boolean {
    const prototype = Object.getPrototypeOf(value) as object | null;
    if (prototype === null || prototype === Object.prototype || prototype === Array.prototype) return false;
    const statics = remember((this.staticsByPrototype ??= new Map()), prototype, () => {
      const owner = classOfPrototype(prototype) ?? {};
      return new Set(Object.keys(owner).map((key) => ownValue(owner, key)));
    });
    return statics.has(value);
  }

  private isHeldAsConstant({ value, parent, step }: Visit): boolean {
    if (typeof parent?.value === "function") {
      const isStatic = typeof step !== "object" || ("slot" in step && step.slot.kind === "private");
      if (isStatic) return Object.isFrozen(value) || !isContainer(value as object);
      return Object.isFrozen(value);
    }
    if (typeof parent?.parent?.value !== "function") return false;
    const holder = parent.value as object;
    if (!holder || !(Object.isFrozen(holder) || Object.isFrozen(value))) return false;
    return remember(
      (this.smallHolders ??= new Map()),
      holder,
      () => (Array.isArray(holder) ? holder : Object.keys(holder)).length <= MOST_MEMBERS,
    );
  }
}

/** Such a static member is most often a store, whose content at the time is what a task means to return. */
const isContainer = (value: object): boolean => Symbol.iterator in value;

const isData = (value: unknown): value is object =>
  typeof value === "object" && value !== null && !types.isProxy(value);

const searched = new WeakSet<AnyFunction>();

/** For a function that runs in the kernel with no snapshot, which would have come upon its constants and its packages. */
export function markConstantsOf(root: AnyFunction): void {
  const functions = [root];
  for (const fn of functions) {
    if (searched.has(fn) || functions.length > MOST_MEMBERS) continue;
    searched.add(fn);
    const script = types.isProxy(fn) ? undefined : scriptOf(fn);
    if (script === undefined || isPackageFile(script) || isLibraryFile(script)) continue;
    const captured = capture(fn);
    if (captured.kind !== "closure") continue;
    noteReached(modulesOfCode(captured.closure.analysis.code));
    for (const value of membersOf(fn)) if (Object.isFrozen(value) || !isContainer(value)) marked.add(value);
    for (const value of captured.closure.read()) {
      if (typeof value === "function") functions.push(value);
      if (isObject(value)) noteImport(value instanceof ImportedBinding ? value.ref : findExport(value));
      if (!isData(value) || ArrayBuffer.isView(value)) continue;
      if (Object.isFrozen(value)) marked.add(value);
      for (const member of membersOf(value))
        if (Object.isFrozen(value) || Object.isFrozen(member)) marked.add(member);
    }
  }
}

function membersOf(holder: object): object[] {
  const keys = Array.isArray(holder) && holder.length > MOST_MEMBERS ? [] : Object.keys(holder);
  return keys.length > MOST_MEMBERS ? [] : keys.map((key) => ownValue(holder, key)).filter(isData);
}
