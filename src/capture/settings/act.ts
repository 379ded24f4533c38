// What a statement acts on, if that is a package's or a built-in.
import { types } from "node:util";
import { remember } from "../../support/memo";
import { type AnyFunction, sourceOf } from "../closures/closure";
import { type FunctionInternals, inspectFunction } from "../closures/inspector";
import type { ImportRef } from "../modules/imports";
import { isObject } from "../modules/routes";
import { ACTS_ON_FIRST, type Form, NODE_SETTER } from "./hook";
import { ownerOf, ownerOnSecondLook, usesPackages } from "./owned";
import { isBuiltIn } from "./probe";
import type { Repetition } from "./repeats";

/** What a statement does. All but the first are functions of `Reflect`. */
export interface Act {
  kind: "call" | "construct" | "set" | "defineProperty" | "deleteProperty";
  target: object;
  ref: ImportRef;
  /** Nothing, if the target itself is called. */
  key?: PropertyKey;
  args: unknown[];
  /** Its arguments could not be had. */
  isUnknown?: boolean;
  /** Its statement has been a setting before. */
  repetition?: Repetition;
}

export const isNative = (ref: ImportRef): boolean => ref.source === "global" || ref.source === "node";

/** As `push` is. It has no state of its own, so whatever it changes, it was called to change. */
export const isBuiltInMethod = (fn: unknown): boolean => ownerOf(fn)?.source === "global";

const isMemberOfImport = ({ root, text }: Form): boolean =>
  root === "node" || (root === "package" && !text.includes("("));

/** Most calls of a built-in only compute. */
const maySet = ({ source }: ImportRef, { root, key, text }: Form): boolean =>
  source === "node" ? NODE_SETTER.test(text) : root === "package" && ACTS_ON_FIRST.test(key);

/** What a statement would act on, if that is not the user's. A function may be a package's, whatever object has it. `args` are those that were bound. */
export function actOn(
  target: unknown,
  form: Form,
  key: PropertyKey = form.key,
): Omit<Act, "kind"> | undefined {
  if (!isObject(target) || (form.root === "other" && !usesPackages() && !isBuiltIn(target))) return undefined;
  const isCall = form.use !== "assignment";
  const ref = ownerOf(target) ?? (isMemberOfImport(form) ? ownerOnSecondLook(target) : undefined);
  if (ref)
    return isCall && isNative(ref) && !maySet(ref, form)
      ? undefined
      : { target, ref, key: isCall && form.isBare ? undefined : key, args: [] };
  if (!isCall || types.isProxy(target)) return undefined;
  if (form.isBare) {
    const bound = boundOf(target);
    const found = bound && actOn(bound.target, form);
    return (
      found && {
        ...found,
        key: "call",
        args: [...(found.args.length > 0 ? found.args : [bound.receiver]), ...bound.args],
      }
    );
  }
  const own = (name: PropertyKey): PropertyDescriptor => Object.getOwnPropertyDescriptor(target, name) ?? {};
  // As `import * as` makes one.
  const isView = types.isModuleNamespaceObject(target) || ownerOf(own("default").value)?.path.length === 0;
  const module = isView && ownerOf(own("default").value)?.path.length === 0 && own("default").value;
  if (module && key in module) return actOn(module, form, key);
  return actOn(isView ? Reflect.get(target, key) : own(key).value, { ...form, isBare: true });
}

const boundFunctions = new WeakMap<object, FunctionInternals["bound"]>();
const boundOf = (fn: object): FunctionInternals["bound"] =>
  typeof fn === "function" && sourceOf(fn as AnyFunction) === "function () { [native code] }"
    ? remember(boundFunctions, fn, () => inspectFunction(fn).bound)
    : undefined;

/** The function that a call enters, through `call` and `apply` too. */
export function entered({ target, key, args }: Pick<Act, "target" | "key" | "args">): {
  fn: AnyFunction;
  receiver: unknown;
  args: unknown[];
} {
  const fn = (key === undefined ? target : Reflect.get(target, key)) as AnyFunction;
  const [receiver, ...rest] = args;
  if (fn === Function.prototype.call) return { fn: target as AnyFunction, receiver, args: rest };
  if (fn === Function.prototype.apply)
    return { fn: target as AnyFunction, receiver, args: Array.from((rest[0] as unknown[]) ?? []) };
  return { fn, receiver: target, args };
}
