// What is known of a value when a function is read and not run.
import { types } from "node:util";
import { sourceOf } from "../closure";
import { privateKeysOf } from "../internals";
import { isObject } from "../routes";
import type { AnyNode } from "../syntax";

export interface Guess {
  /** A bit for each parameter of the function at hand that it is made from. */
  from: number;
  /** It is an argument, a part of one or a literal around one, and has not been computed. */
  isGiven?: boolean;
  /** It may be an object that the user goes on using. */
  isUsers?: boolean;
  /** It is a part of what the package holds. */
  isHeld?: boolean;
  /** What is held there now or, if it is not held, the primitive that it is. */
  exact?: { value: unknown };
  /** Native code or WebAssembly has given it. */
  isNative?: boolean;
  /** It is a number or a text, made from a counter that the package has just moved on. */
  isCount?: boolean;
  /** It is one of several constants. */
  isConstant?: boolean;
  /** It comes from a list of unknown length, and may not be there. */
  isSpread?: boolean;
  /** For `arguments` and a rest parameter. */
  items?: Guess[];
  /** For a function that is written inside the one at hand. */
  inner?: FunctionNode;
}

export type FunctionNode = Extract<AnyNode, { params: unknown }>;

export const UNKNOWN: Guess = { from: 0 };

export const constant = (value: unknown): Guess => ({ from: 0, isConstant: true, exact: { value } });
export const held = (value: unknown): Guess => ({ from: 0, isHeld: true, exact: { value } });

export const computedFrom = (parts: Guess[]): Guess => ({
  from: parts.reduce((all, { from }) => all | from, 0),
});

/** An object or array that has these in it. */
export const around = (parts: Guess[]): Guess => ({
  ...computedFrom(parts),
  isGiven: parts.some(({ isGiven }) => isGiven),
});

export function either(a: Guess | undefined, b: Guess): Guess {
  if (!a || a === b) return b;
  const found = [a, b].find(({ isHeld, exact }) => isHeld && isObject(exact?.value));
  return {
    ...around([a, b]),
    isUsers: a.isUsers || b.isUsers,
    isHeld: a.isHeld || b.isHeld,
    isNative: a.isNative || b.isNative,
    isConstant: a.isConstant && b.isConstant,
    exact: found?.exact,
    inner: a.inner ?? b.inner,
  };
}

/** What the package holds may have been otherwise at the call, so it decides no branch. */
export const fixedValueOf = ({ isHeld, exact }: Guess): Guess["exact"] => (isHeld ? undefined : exact);

/** As compilers make of a module's exports. */
const FORWARDS = /^[\w$ ]*\(\)\s*(=>|(=>)?\s*\{\s*return)\s*[\w$.]+;?\s*\}?$/;

/** Reads a property without running any code that could do something. */
function peek(holder: object, key: string): Guess["exact"] {
  // These are behind getters, or may be.
  if (holder === globalThis && key === "process") return { value: process };
  if (holder === process && key === "env") return { value: process.env };
  if (key.startsWith("#")) {
    const name = privateKeysOf(holder)?.find(({ description }) => description === key);
    return name && { value: Reflect.get(holder, name) };
  }
  for (let link: object | null = holder; link; link = Object.getPrototypeOf(link) as object | null) {
    if (types.isProxy(link)) return undefined;
    const property = Object.getOwnPropertyDescriptor(link, key);
    if (!property) continue;
    return !property.get || FORWARDS.test(sourceOf(property.get))
      ? { value: Reflect.get(holder, key) }
      : undefined;
  }
  return { value: undefined };
}

export function memberOf(holder: Guess, key: Guess): Guess {
  const name = fixedValueOf(key)?.value;
  if (holder.items && name === "length")
    return holder.items.some(({ isSpread }) => isSpread) ? UNKNOWN : constant(holder.items.length);
  if (holder.items && typeof name === "number") return holder.items[name] ?? constant(undefined);
  const { isGiven, isUsers, isHeld, exact } = holder;
  const isNamed = isHeld && isObject(exact?.value) && (typeof name === "string" || typeof name === "number");
  return {
    from: holder.from | key.from,
    isGiven,
    isUsers,
    isHeld,
    exact: isNamed ? peek(exact.value as object, String(name)) : undefined,
  };
}

const COMPARISONS: Record<string, (a: number, b: number) => boolean> = {
  "===": (a, b) => a === b,
  "!==": (a, b) => a !== b,
  "==": (a, b) => (a ?? null) === (b ?? null),
  "!=": (a, b) => (a ?? null) !== (b ?? null),
  "<": (a, b) => a < b,
  ">": (a, b) => a > b,
  "<=": (a, b) => a <= b,
  ">=": (a, b) => a >= b,
};

/** It is exact for the tests by which a function tells how it has been called. */
export function resultOf(operator: string, operands: Guess[]): Guess {
  if (operator === "void") return constant(undefined);
  // As in `address >>> 0`.
  if (/^(>>>|\|)$/.test(operator) && operands[0].isNative) return operands[0];
  if (operator === "+" && operands.some(({ isCount }) => isCount))
    return { ...computedFrom(operands), isCount: true };
  const [result, values] = [computedFrom(operands), operands.map(fixedValueOf)];
  if (values.includes(undefined)) return result;
  const [a, b] = values.map((each) => each!.value as number);
  const value = operator === "!" ? !a : operator === "typeof" ? typeof a : COMPARISONS[operator]?.(a, b);
  return value === undefined ? result : { ...result, exact: { value } };
}
