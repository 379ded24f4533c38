// The ways in which one value holds another, so that the same way can be gone in another process.
import { types } from "node:util";
import { inspectFunction, scopeWith } from "./inspector";
import { privateKeysOf } from "./internals";

/** Stored as JSON. A `symbol` and a `private` member go by their description, an `entry` by its key, an `item` by its position. */
export type Turn = [
  kind: "property" | "symbol" | "private" | "getter" | "prototype" | "variable" | "entry" | "item",
  name: string | number,
];

export const isObject = (value: unknown): value is object =>
  typeof value === "function" || (typeof value === "object" && value !== null);

export function sizeOfCollection(value: object): number {
  if (Array.isArray(value)) return value.length;
  const type = types.isMap(value) ? Map : types.isSet(value) ? Set : undefined;
  return type ? (Reflect.get(type.prototype, "size", value) as number) : 0;
}

const ownValue = (holder: object, key: PropertyKey): unknown =>
  Object.getOwnPropertyDescriptor(holder, key)?.value;

/** Calls `take` with all that an object holds, apart from the variables of a function. It runs none of the object's code. */
export function forEachPart(holder: object, take: (turn: Turn, part: unknown) => void): void {
  if (Array.isArray(holder))
    for (let at = 0; at < holder.length; at++) take(["item", at], ownValue(holder, at));
  for (const key of Reflect.ownKeys(holder)) {
    if (Array.isArray(holder) && typeof key === "string" && /^(\d+|length)$/.test(key)) continue;
    if (typeof holder === "function" && (key === "arguments" || key === "caller")) continue;
    const { value, get } = Object.getOwnPropertyDescriptor(holder, key) ?? {};
    if (typeof key === "symbol") take(["symbol", key.description ?? ""], value);
    else take([get ? "getter" : "property", key], get ?? value);
  }
  for (const key of privateKeysOf(holder) ?? [])
    if (key.description?.startsWith("#")) take(["private", key.description], Reflect.get(holder, key));
  let at = 0;
  if (types.isSet(holder)) Set.prototype.forEach.call(holder, (item: unknown) => take(["item", at++], item));
  if (types.isMap(holder))
    Map.prototype.forEach.call(holder, (value: unknown, key: unknown) => {
      take(["item", at++], key);
      take(typeof key === "string" || Number.isFinite(key) ? ["entry", key as string] : ["item", at], value);
      at++;
    });
  take(["prototype", ""], Object.getPrototypeOf(holder));
}

const variablesOf = new WeakMap<object, Map<string, unknown>>();

/** Asking the inspector is slow, so an object that was found once is taken to stay. */
function variableOf(fn: object, name: string): unknown {
  const known = variablesOf.get(fn) ?? new Map<string, unknown>();
  const value = known.get(name) ?? scopeWith(inspectFunction(fn).scopes, name)?.[name];
  variablesOf.set(fn, known.set(name, value));
  return value;
}

/** What lies at the end of a route. Nothing, if this process has not made it. */
export function follow(start: unknown, route: Turn[]): unknown {
  let value = start;
  for (const [kind, name] of route) {
    if (!isObject(value)) return undefined;
    const holder = value;
    value = undefined;
    if (kind === "variable")
      value = typeof holder === "function" ? variableOf(holder, name as string) : value;
    else if (kind === "property") value = Reflect.get(holder, name);
    else forEachPart(holder, (turn, part) => turn[0] === kind && turn[1] === name && (value ??= part));
  }
  return value;
}
