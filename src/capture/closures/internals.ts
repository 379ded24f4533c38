// What `util.inspect` can see of an object, and no public function can.
import { inspect } from "node:util";
import { inspectFunction, scopeWith } from "./inspector";

interface Internals {
  getOwnNonIndexProperties?(value: object, filter: number): PropertyKey[];
  getProxyDetails?(proxy: object, withHandler: true): [target: object | null, handler: object | null];
}

let internals: Internals | undefined;

function nodeInternals(): Internals {
  return (internals ??= (scopeWith(inspectFunction(inspect).scopes, "getProxyDetails") ?? {}) as Internals);
}

/** Nothing if it is revoked, or this Node does not tell. */
export function partsOfProxy(proxy: object): [target: object, handler: object] | undefined {
  const [target, handler] = nodeInternals().getProxyDetails?.(proxy, true) ?? [];
  return target && handler ? [target, handler] : undefined;
}

/** The keys of an array beside its items and its length. */
export function namedKeysOf(array: unknown[]): (string | symbol)[] {
  const keys = nodeInternals().getOwnNonIndexProperties?.(array, 0) ?? Reflect.ownKeys(array);
  return (keys as (string | symbol)[]).filter(
    (key) => typeof key === "symbol" || !/^(\d+|length)$/.test(key),
  );
}

class Probe {
  readonly #only = true;
  static has = (probe: Probe): boolean => probe.#only;
}

let filter: number | null | undefined;

/** The keys under which V8 keeps an object's `#private` members, in order of definition. Nothing if this Node does not tell. */
export function privateKeysOf(value: object): symbol[] | undefined {
  const list = nodeInternals().getOwnNonIndexProperties;
  // The number of V8's filter for them differs between versions.
  if (filter === undefined)
    filter = [32, 64].find((each) => String(list?.(new Probe(), each)[0]) === "Symbol(#only)") ?? null;
  return filter === null ? undefined : (list!(value, filter) as symbol[]);
}
