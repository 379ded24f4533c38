import { remember } from "../support/memo";
import { isLibraryFile, isPackageFile } from "../support/places";
import { definingScript, sourceOf } from "./closure";

/** A function that code has put on a built-in object. */
export interface Patch {
  /** `Math.random` */
  name: string;
  key: string;
  value: unknown;
  isReplacement: boolean;
}

const CLASSES = { Object, Array, String, Number, Boolean, BigInt, Date, RegExp, Map, Set, Promise, Function };
const HOLDERS = Object.entries<object>({
  ...{ Math, JSON, Reflect, ...CLASSES },
  ...Object.fromEntries(Object.entries(CLASSES).map(([name, kind]) => [`${name}.prototype`, kind.prototype])),
  "Error.prototype": Error.prototype,
});
const GLOBALS = [
  "fetch",
  "Date",
  "Math",
  "JSON",
  "Intl",
  "Promise",
  "parseInt",
  "parseFloat",
  "structuredClone",
];

const methodOf = (holder: object, key: string): unknown => {
  const property = Object.getOwnPropertyDescriptor(holder, key);
  return property?.get ?? property?.value;
};

type Member = [holder: object, key: string, name: string];

function members(): Member[] {
  return [
    ...HOLDERS.flatMap(([name, holder]) =>
      Object.getOwnPropertyNames(holder).map((key): Member => [holder, key, `${name}.${key}`]),
    ),
    ...GLOBALS.map((key): Member => [globalThis, key, key]),
  ];
}

/** As they were when the library was loaded. */
const INITIAL = new Map(members().map(([holder, key, name]) => [name, methodOf(holder, key)]));

const verdicts = new WeakMap<object, "built-in" | "package" | "user">();

function authorOf(fn: object): "built-in" | "package" | "user" {
  if (typeof fn !== "function") return "user";
  return remember(verdicts, fn, () => {
    const script = /\[native code\]\s*\}$/.test(sourceOf(fn)) ? "node:" : (definingScript(fn) ?? "");
    return script.startsWith("node:") || isLibraryFile(script)
      ? "built-in"
      : isPackageFile(script)
        ? "package"
        : "user";
  });
}

/** What the user's code has patched. A package's patch counts only if it replaces chance, time or the network. */
export function currentPatches(): Patch[] {
  return members().flatMap(([holder, key, name]) => {
    const value = methodOf(holder, key);
    const isChanged = value !== INITIAL.get(name);
    if (holder === globalThis ? !isChanged || Object(value) !== value : typeof value !== "function")
      return [];
    const author = authorOf(value as object);
    const counts =
      author === "user" || (isChanged && (author === "built-in" || /^(random|now|Date|fetch)$/.test(key)));
    return counts ? { name, key, value, isReplacement: isChanged && INITIAL.has(name) } : [];
  });
}

/** A quick test of whether the built-ins with these names are still as now. */
export function watchBuiltIns(words: Set<string>): () => boolean {
  const watched = members().filter(
    ([holder, key]) =>
      words.has(key) &&
      key !== "prototype" &&
      typeof methodOf(holder, key) === "function" &&
      !Object.getOwnPropertyDescriptor(holder, key)!.get,
  );
  if (words.has("stringify"))
    watched.push(...HOLDERS.map(([name, holder]): Member => [holder, "toJSON", name]));
  const values = watched.map(([holder, key]) => Reflect.get(holder, key) as unknown);
  return () =>
    watched.every((member, at) => (member[0] as Record<string, unknown>)[member[1]] === values[at]);
}
