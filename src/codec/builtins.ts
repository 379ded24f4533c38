import { EventEmitter } from "node:events";
import { Stats } from "node:fs";
import { types } from "node:util";
import { type AnyFunction, definingScript, findExport } from "../capture";
import { remember } from "../support/memo";
import { ownValue } from "../support/text";
import { collectionFieldsOf, privateNamesOf } from "./encode/hidden-fields";

type Constructor = new (...args: never[]) => object;

export const VIEW_TYPES = [
  ...["Buffer", "DataView", "Int8Array", "Uint8Array", "Uint8ClampedArray", "Int16Array", "Uint16Array"],
  ...["Int32Array", "Uint32Array", "Float16Array", "Float32Array", "Float64Array"],
  ...["BigInt64Array", "BigUint64Array"],
].filter((name) => name in globalThis);

export function builtinNamed(name: string): Constructor {
  return name
    .split(".")
    .reduce<unknown>((holder, key) => Reflect.get(holder as object, key), globalThis) as Constructor;
}

type Formatter = { resolvedOptions(): { locale: string } };
const intlArguments = (value: Formatter): unknown[] => [
  value.resolvedOptions().locale,
  value.resolvedOptions(),
];

const dateFormats = new WeakMap<object, unknown[]>();

/** In some languages the resolved options are not those that were asked for, and give another pattern. */
function dateFormatArguments(format: Intl.DateTimeFormat): unknown[] {
  const { locale, ...resolved } = format.resolvedOptions();
  const sample = (each: Intl.DateTimeFormat): string => [1e9, 1.70157e12].map(each.format).join();
  const asked = {
    month: ["long", "short", "numeric"],
    day: ["numeric"],
    hour: ["numeric"],
    // A letter in a word of the pattern, such as the German "um", may be taken for a field.
    minute: ["numeric", undefined],
    second: ["numeric", undefined],
    hour12: [undefined],
  };
  let candidates: object[] = [{}];
  for (const [key, values] of Object.entries(asked))
    if (key in resolved)
      candidates = candidates.flatMap((change) => [
        change,
        ...values.map((value) => ({ ...change, [key]: value })),
      ]);
  const fitting = candidates.find(
    (change) =>
      sample(new Intl.DateTimeFormat(locale, { ...resolved, ...change } as object)) === sample(format),
  );
  if (!fitting) throw new Error("its options cannot be told; make it inside the app");
  return [locale, { ...format.resolvedOptions(), ...fitting }];
}

/** Built-in classes whose hidden state is all in the arguments of their constructor. */
const REBUILT: Record<string, (value: never) => unknown[]> = {
  URL: (url: URL) => [url.href],
  URLSearchParams: (params: URLSearchParams) => [params.toString()],
  Headers: (headers: Iterable<string[]>) => [[...headers]],
  TextEncoder: () => [],
  TextDecoder: (decoder: { encoding: string; fatal: boolean; ignoreBOM: boolean }) => [
    decoder.encoding,
    { fatal: decoder.fatal, ignoreBOM: decoder.ignoreBOM },
  ],
  DOMException: (error: Error) => [error.message, error.name],
  "Intl.NumberFormat": intlArguments,
  "Intl.DateTimeFormat": (format: Intl.DateTimeFormat) =>
    remember(dateFormats, format, () => dateFormatArguments(format)),
  "Intl.RelativeTimeFormat": intlArguments,
  "Intl.ListFormat": intlArguments,
  "Intl.PluralRules": intlArguments,
  "Intl.Collator": intlArguments,
  "Intl.Segmenter": intlArguments,
};

export function rebuildRecipe(value: object): { type: string; args: unknown[] } | undefined {
  const prototype = Object.getPrototypeOf(value) as object;
  // By name first, since merely looking at some globals loads them.
  const type = ownValue(prototype, Symbol.toStringTag) ?? classOfPrototype(prototype)?.name;
  return typeof type === "string" &&
    Object.hasOwn(REBUILT, type) &&
    builtinNamed(type).prototype === prototype
    ? { type, args: REBUILT[type](value as never) }
    : undefined;
}

/** Built-in classes whose instances the codec can copy, and which a user's class may therefore extend. */
const COPYABLE = new Set<unknown>([
  ...[Object, Array, Map, Set, Date, RegExp, Number, String, Boolean, BigInt],
  ...[EventEmitter, Stats, Object.getPrototypeOf(Stats)],
  ...[Object.getPrototypeOf(Int8Array), ...VIEW_TYPES.map(builtinNamed)],
]);

/** The class whose instances have this prototype, if there is one. */
export function classOfPrototype(prototype: object): AnyFunction | undefined {
  const owner = ownValue(prototype, "constructor");
  return typeof owner === "function" && owner.prototype === prototype ? owner : undefined;
}

/** A function from the code that made a prototype: its class or, where it was assigned whole and names none, a method. */
export function makerOf(prototype: object): AnyFunction | undefined {
  if (types.isProxy(prototype)) return undefined;
  return (
    classOfPrototype(prototype) ??
    Object.keys(prototype)
      .map((key) => ownValue(prototype, key))
      .find((value) => typeof value === "function")
  );
}

/** The script that a function was written in, unless it is native or Node's own. */
export function scriptOf(fn: AnyFunction): string | undefined {
  const script = definingScript(fn);
  return script?.startsWith("node:") ? undefined : script;
}

type HiddenState = "private" | "native";

const verdicts = new WeakMap<object, HiddenState | undefined>();

/** Whether objects with this prototype hold state that their properties do not show. */
export function hiddenStateOf(
  prototype: object | null,
  isShipped: (fn: AnyFunction) => boolean,
): HiddenState | undefined {
  if (prototype === null || prototype === Object.prototype) return undefined;
  return remember(verdicts, prototype, () => {
    const owner = classOfPrototype(prototype);
    if (owner && !COPYABLE.has(owner)) {
      if (!isShipped(owner)) {
        const source = findExport(owner)?.source;
        if (source === "global" || source === "node" || scriptOf(owner) === undefined) return "native";
      }
      if (privateNamesOf(owner).length + collectionFieldsOf(owner).length > 0)
        return hiddenStateOf(Object.getPrototypeOf(prototype), isShipped) ?? "private";
    }
    if (!owner && Object.hasOwn(prototype, Symbol.toStringTag) && Object.hasOwn(prototype, "next"))
      return "native";
    return types.isProxy(prototype) ? "native" : hiddenStateOf(Object.getPrototypeOf(prototype), isShipped);
  });
}

/** The classes of an object, base first. */
export function classesOf(value: object): AnyFunction[] {
  const owners: AnyFunction[] = [];
  for (let link = Object.getPrototypeOf(value) as object | null; link; link = Object.getPrototypeOf(link))
    owners.unshift(...[classOfPrototype(link) ?? []].flat());
  return owners;
}

/** `a Socket`, for messages. */
export function nameOfKind(value: object): string {
  let name = "Proxy";
  if (!types.isProxy(value)) {
    const prototype = Object.getPrototypeOf(value) as object | null;
    name =
      (prototype && classOfPrototype(prototype)?.name) || Object.prototype.toString.call(value).slice(8, -1);
  }
  return `${/^[AEIO]/.test(name) ? "an" : "a"} ${name}`;
}
