// What the library knows of single packages. Each is told by the shape of its objects, with no package loaded.
import type { KeyAdapter } from "./adapter";
import { graphology } from "./graphology";
import { arquero, luxon } from "./memos";
import { polars } from "./polars";
import type { Serializer } from "./serializers";
import { tensorFlow } from "./tensor-flow";
import { isInWebAssembly } from "./web-assembly";
import { zod, zodDefinition } from "./zod";

/** For popular kinds whose content is out of JavaScript's sight, or costly to copy. */
export const BUILT_IN: readonly Serializer[] = [polars, tensorFlow, zodDefinition];

const OF_IMMUTABLES = [zod, arquero, luxon];

export const isImmutable = (value: object): boolean => OF_IMMUTABLES.some((of) => of(value));

const KEY_ADAPTERS = [...OF_IMMUTABLES, graphology];

export const keyPartsOf: KeyAdapter = (value) => {
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === Array.prototype) return undefined;
  return KEY_ADAPTERS.reduce<unknown[] | undefined>((found, of) => found ?? of(value), undefined);
};

/** Cached cells of format 1 knew only these. */
export const keyPartsInFormat1: KeyAdapter = (value) =>
  Object.hasOwn(value, "_zod") ? zod(value)?.slice(0, 3) : arquero(value);

/** These need no walk, by their manifests. zod knows values only in registries that it exports. */
export const holdsNothing = (manifest: string): boolean =>
  /node_modules[\\/](tslab|zod)[\\/]package/.test(manifest);

/** Whether instances like this one must each be looked at, and so cannot go in a bulk. */
export const isAdapted = (instance: object): boolean =>
  Object.hasOwn(instance, "dataId") || isInWebAssembly(instance) || keyPartsOf(instance) !== undefined;
