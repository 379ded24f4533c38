// The hook that compiled code calls with the target of a statement. For the user's own object it gives that, and else a stand-in that observes.
import { types } from "node:util";
import { remember } from "../../support/memo";
import type { AnyFunction } from "../closures/closure";
import { isObject } from "../modules/routes";
import { type Act, actOn } from "./act";
import { type Form, HOOK, readForm } from "./hook";
import { beginAssignment, beginCall } from "./observe";
import { ownerOf } from "./owned";
import { Repeats } from "./repeats";

/** A statement is left alone once it has so often been no setting. Observing one costs as much as a hundred glances. */
const [MOST_GLANCES, COST_OF_OBSERVING] = [1000, 100];
const spent = new Uint16Array(1 << 16);
const forms = new Map<string, Form>();

/** Has every statement watched again, as for a new cell. */
export function watchAfresh(): void {
  spent.fill(0);
  repeats.clear();
}

const repeats = new Map<number, Repeats>();

function observed<T>(act: Act, form: Form, site: number, work: () => T): T {
  const earlier = remember(repeats, site, () => new Repeats());
  const repetition = earlier.of(act);
  const end = (form.use === "assignment" ? beginAssignment : beginCall)({ ...act, repetition }, form);
  let outcome: { result: T } | undefined;
  try {
    outcome = { result: work() };
  } finally {
    const ended = end?.(outcome);
    if (ended === true) earlier.add(act);
    else spent[site] += COST_OF_OBSERVING;
    if (earlier.isOver) spent[site] = MOST_GLANCES;
    if (typeof ended === "function")
      outcome = { result: (outcome!.result as Promise<T>).finally(ended) as T };
  }
  return outcome!.result;
}

function standInForCall(target: object, form: Form, site: number): object {
  const observing = (key?: PropertyKey): object => {
    const fn = (key === undefined ? target : Reflect.get(target, key)) as AnyFunction;
    const found = actOn(target, form, key);
    if (typeof fn !== "function") return form.isOptional ? fn : notCallable(form);
    if (!found) return fn.bind(target);
    const apply = (_: unknown, receiver: unknown, args: unknown[]): unknown => {
      const call = (): unknown => Reflect.apply(fn, key === undefined ? receiver : target, args);
      const act: Act = { ...found, kind: "call", args: [...found.args, ...args] };
      const hasReceiver =
        found.key === undefined && receiver !== undefined && ownerOf(receiver) !== undefined;
      return observed(
        hasReceiver ? { ...act, key: "call", args: [receiver, ...args] } : act,
        form,
        site,
        call,
      );
    };
    const construct = (_: unknown, args: unknown[], made: AnyFunction): object => {
      const call = (): object => Reflect.construct(fn, args, made === standIn ? fn : made);
      return observed(
        { ...found, kind: "construct", key: undefined, args: [...found.args.slice(1), ...args] },
        form,
        site,
        call,
      );
    };
    const standIn: object = new Proxy(fn, { apply, construct });
    return standIn;
  };
  return form.isBare ? observing() : new Proxy({}, { get: (_, key) => observing(key) });
}

function standInForAssignment(
  { target, ref }: Pick<Act, "target" | "ref">,
  form: Form,
  site: number,
): object {
  const trap =
    (kind: Exclude<Act["kind"], "call" | "construct">) =>
    (_: object, key: PropertyKey, value?: unknown): boolean => {
      const args = kind === "deleteProperty" ? [] : [value];
      return observed({ kind, target, ref, key, args }, form, site, () =>
        Reflect.apply(Reflect[kind], undefined, [target, key, ...args]),
      );
    };
  return new Proxy(target, {
    get: (_, key) => Reflect.get(target, key),
    set: trap("set"),
    defineProperty: trap("defineProperty"),
    deleteProperty: trap("deleteProperty"),
  });
}

/** V8 would spell the hook out in its own message. */
const notCallable = ({ text }: Form) =>
  function call(): never {
    const error = new TypeError(`${text} is not a ${new.target ? "constructor" : "function"}`);
    Error.captureStackTrace(error, call);
    throw error;
  };

/** For `Object.assign` and its like. */
const assigning =
  (assign: AnyFunction, form: Form, site: number) =>
  (target: unknown, ...rest: unknown[]): unknown => {
    const found = actOn(target, { ...form, isBare: false });
    if (!found) spent[site]++;
    const standIn = found ? standInForAssignment(found, form, site) : target;
    const result = assign(standIn, ...rest);
    return result === standIn ? target : result;
  };

/** A stand-in that passes on so many members and calls, and gives `atEnd` what they lead to. */
function leadingTo(
  value: unknown,
  steps: number,
  atEnd: (found: unknown) => unknown,
  receiver?: unknown,
): unknown {
  if (steps === 0) return atEnd(value);
  if (value === undefined || value === null) return value;
  return new Proxy(typeof value === "function" ? () => {} : {}, {
    get: (_, key) => leadingTo((value as never)[key], steps - 1, atEnd, value),
    apply: (_, __, args) => leadingTo(Reflect.apply(value as AnyFunction, receiver, args), steps - 1, atEnd),
  });
}

function glance(target: unknown, site: number, form: Form): unknown {
  if (form.isBare && form.use === "assignment") return assigning(target as AnyFunction, form, site);
  const found = actOn(target, form);
  if (found && form.use === "assignment") return standInForAssignment(found, form, site);
  if (found) return standInForCall(target as object, form, site);
  spent[site]++;
  if (form.use === "assignment" || form.isOptional) return target;
  if (form.isBare) return typeof target === "function" ? target : notCallable(form);
  const isAbsent =
    form.key &&
    target != null &&
    !(isObject(target) && types.isProxy(target)) &&
    !(form.key in Object(target));
  return isAbsent ? { [form.key]: notCallable(form) } : target;
}

/** For a statement that the library makes itself. */
export function standInFor(target: object, form: Form): object {
  repeats.delete(0);
  return glance(target, 0, form) as object;
}

function glanceAlong(start: unknown, site: number, written: string): unknown {
  const form = remember(forms, written, () => readForm(written));
  return leadingTo(start, form.steps!, (target) => glance(target, site, form));
}

export function watched(target: unknown, id: number, form: string): unknown {
  return spent[id & 0xffff] >= MOST_GLANCES ? target : glanceAlong(target, id & 0xffff, form);
}

export function defineHook(): void {
  if (!(HOOK in globalThis)) Object.defineProperty(globalThis, HOOK, { value: watched });
}
