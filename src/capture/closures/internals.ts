// What `util.inspect` can reach, and no public function can.
import { inspect } from "node:util";
import { inspectFunction, scopeWith } from "./inspector";

type ModuleJob = { module?: { getStatus(): number } };
type Resolved = { url?: string } | undefined;
type Lookup = (key: string, importer?: string, found?: Resolved) => Resolved;

interface Internals {
  require(name: string): {
    getOrInitializeCascadedLoader(): { loadCache: Map<string, Record<string, ModuleJob>> };
    ResolveCache: { prototype: Record<"get" | "set", Lookup> };
  };
  previewEntries?(table: object): unknown[];
  getOwnNonIndexProperties?(value: object, filter: number): PropertyKey[];
  getProxyDetails?(proxy: object, withHandler: true): [target: object | null, handler: object | null];
}

let internals: Internals | undefined;

function nodeInternals(): Internals {
  return (internals ??= (scopeWith(inspectFunction(inspect).scopes, "getProxyDetails") ??
    {}) as unknown as Internals);
}

/** V8's status of a module that has run without an error. */
const EVALUATED = 4;

/** The URLs of what `import` has loaded, and of the ES modules that `require` has, in order. */
export function importedUrls(): string[] {
  const { loadCache } = nodeInternals()
    .require("internal/modules/esm/loader")
    .getOrInitializeCascadedLoader();
  const urls: string[] = [];
  loadCache.forEach((jobs, url) => {
    if (Object.values(jobs).some(({ module }) => module?.getStatus() === EVALUATED)) urls.push(url);
  });
  return urls;
}

/** Hears of each specifier that an ES module or an `import()` asks for, with the URLs of the asker and the answer. */
export function listenToResolver(hear: (specifier: string, importer?: string, url?: string) => void): void {
  const { prototype } = nodeInternals().require("internal/modules/esm/module_map").ResolveCache;
  for (const name of ["get", "set"] as const) {
    const original = prototype[name];
    prototype[name] = function (key, importer, found) {
      const result = original.call(this, key, importer, found);
      hear(key.split("::")[0], importer, (found ?? result)?.url);
      return result;
    };
  }
}

/** The keys of a weak collection. Nothing if this Node does not tell. */
export const keysOfWeak = (table: WeakMap<object, unknown> | WeakSet<object>): unknown[] | undefined =>
  nodeInternals()
    .previewEntries?.(table)
    .filter((_, at) => at % 2 === 0 || !("get" in table));

/** Nothing if it is revoked, or this Node does not tell. */
export function partsOfProxy(proxy: object): [target: object, handler: object] | undefined {
  const [target, handler] = nodeInternals().getProxyDetails?.(proxy, true) ?? [];
  return target && handler ? [target, handler] : undefined;
}

/** The keys of an array beside its items and its length. */
export function namedKeysOf(array: unknown[]): (string | symbol)[] {
  const keys = nodeInternals().getOwnNonIndexProperties?.(array, 0) ?? Reflect.ownKeys(array);
  return (keys as (string | symbol)[]).filter(
    (key) => typeof key === "symbol" || !/^(0|[1-9]\d*|length)$/.test(key),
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
