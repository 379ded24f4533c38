// The ways in which one value holds another, so that the same way can be gone in another process.
import { types } from "node:util";
import { soon } from "../../support/later";
import { fileOfModule } from "../../support/paths";
import { ownValue, readSafely } from "../../support/text";
import { inspectFunction, variableIn } from "../closures/inspector";
import { namedKeysOf, partsOfProxy, privateKeysOf } from "../closures/internals";
import { awaitedModule } from "./es-modules";

/**
 * Stored as JSON. A `symbol` and a `private` member go by their description, an `entry` by its key, an `item` by its
 * position, and so do the parts of a `bound` function and of a `proxy`. A `current` is a variable that may be assigned
 * again. What a weak table has `kept` for an object goes by the JSON of the table's module and route, and the `result` of a
 * call by that of its key and arguments.
 */
export type RouteStep = [
  kind:
    | ("property" | "symbol" | "private" | "getter" | "prototype" | "entry" | "item")
    | ("variable" | "current" | "bound" | "proxy" | "kept" | "result"),
  name: string | number,
];

export const isObject = (value: unknown): value is object =>
  typeof value === "function" || (typeof value === "object" && value !== null);

export function sizeOfCollection(value: object): number {
  if (Array.isArray(value)) return value.length;
  const type = types.isMap(value) ? Map : types.isSet(value) ? Set : undefined;
  return type ? (Reflect.get(type.prototype, "size", value) as number) : 0;
}

/** Calls `take` with all that an object holds, apart from the variables of a function. It runs none of the object's code. */
export function forEachPart(holder: object, take: (step: RouteStep, part: unknown) => void): void {
  if (Array.isArray(holder))
    for (let at = 0; at < holder.length; at++) take(["item", at], ownValue(holder, at));
  for (const key of Array.isArray(holder) ? namedKeysOf(holder) : Reflect.ownKeys(holder)) {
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

/** Compilers turn a module's exports into getters. One that is still loading has names that cannot be read yet. */
export const exportsOf = (module: unknown): [string, unknown][] =>
  isObject(module) && !types.isProxy(module)
    ? Object.keys(module).map((key) => [key, readSafely(module, key)])
    : [];

let variablesOf = new WeakMap<object, Map<string, unknown>>();

/** Asking the inspector is slow, so an object that was found once is taken to stay until `forgetVariables`. */
function variableOf(fn: object, name: string): unknown {
  const known = variablesOf.get(fn) ?? new Map<string, unknown>();
  const value = known.get(name) ?? variableIn(inspectFunction(fn).scopes, name);
  variablesOf.set(fn, known.set(name, value));
  return value;
}

export const forgetVariables = (): void => void (variablesOf = new WeakMap());

/** The target, the `this` and the arguments of a bound function. */
function partsOfBound(fn: object): unknown[] {
  const { bound } = inspectFunction(fn);
  return bound ? [bound.target, bound.receiver, ...bound.args] : [];
}

function keptFor(key: object, where: string): unknown {
  const [module, route] = JSON.parse(where) as [string, RouteStep[]];
  const file = fileOfModule(module);
  const table = follow(awaitedModule(file) ?? require(file), route);
  return types.isWeakMap(table) ? table.get(key) : undefined;
}

/** What settings have given, by their targets and steps. Such a call, as one that registers, is not to be made twice. */
export const resultsOfSettings = new WeakMap<object, Map<string, object>>();

function resultOf(target: object, call: string): unknown {
  const [key, ...args] = JSON.parse(call) as [string | null, ...unknown[]];
  const fn = key === null ? target : Reflect.get(target, key);
  return resultsOfSettings.get(target)?.get(call) ?? Reflect.apply(fn, target, args);
}

function partAt(holder: object, [kind, name]: RouteStep): unknown {
  if (kind === "property") return Reflect.get(holder, name);
  if (kind === "result") return resultOf(holder, name as string);
  if (kind === "kept") return keptFor(holder, name as string);
  if (kind === "proxy") return types.isProxy(holder) ? partsOfProxy(holder)?.[name as number] : undefined;
  if (kind === "item" && Array.isArray(holder)) return ownValue(holder, name);
  if (kind === "entry") return types.isMap(holder) ? Map.prototype.get.call(holder, name) : undefined;
  if (kind === "variable" || kind === "current" || kind === "bound") {
    if (typeof holder !== "function") return undefined;
    if (kind === "bound") return partsOfBound(holder)[name as number];
    if (kind === "variable") return variableOf(holder, name as string);
    return variableIn(inspectFunction(holder).scopes, name as string);
  }
  if (kind === "item" && types.isSet(holder)) return itemOfSet(holder, name as number);
  let found: unknown;
  forEachPart(holder, (step, part) => step[0] === kind && step[1] === name && (found ??= part));
  return found;
}

let listed: { set: object; items: unknown[] } | undefined;

/** A snapshot may ask for each item of a long set, so one listing serves until other code can have run. */
function itemOfSet(set: Set<unknown>, at: number): unknown {
  if (listed?.set !== set || listed.items.length !== sizeOfCollection(set)) {
    listed = { set, items: [...Set.prototype.values.call(set)] };
    soon(() => (listed = undefined));
  }
  return listed.items[at];
}

/** What lies at the end of a route. Nothing, if this process has not made it. */
export function follow(start: unknown, route: RouteStep[]): unknown {
  return route.reduce((value, step) => (isObject(value) ? partAt(value, step) : undefined), start);
}
