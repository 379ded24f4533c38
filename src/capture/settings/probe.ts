// A look at the state near some functions and objects, to tell later what has changed there.
import { types } from "node:util";
import { remember } from "../../support/memo";
import { type AnyFunction, definingScript, sourceOf } from "../closures/closure";
import { inspectFunction, scopeWith, variableIn } from "../closures/inspector";
import { privateKeysOf } from "../closures/internals";
import { packageDirOf } from "../modules/packages";
import { isObject, sizeOfCollection } from "../modules/routes";

const MOST = { functions: 20, objects: 300, items: 1000 };
/** So far from a root or a variable, data is entered whatever its name. */
const DEPTH = 2;

type Content = Map<unknown, unknown>;

export interface Change {
  key: unknown;
  before: unknown;
  after: unknown;
  /** Nothing, for a variable. */
  holder?: object;
  /** All that its holder has now. */
  read(): Content;
}

const SIZE = Symbol("size");

/** It runs none of the object's code. */
export function contentOf(value: object): Content {
  const content: Content = new Map();
  if (types.isProxy(value) || types.isRegExp(value) || types.isModuleNamespaceObject(value)) return content;
  if (Array.isArray(value) || types.isTypedArray(value)) {
    for (let at = 0; at < Math.min(value.length, MOST.items); at++) content.set(at, value[at]);
    return content.set(SIZE, value.length);
  }
  const keys = [
    ...Reflect.ownKeys(value),
    ...(privateKeysOf(value) ?? []).filter((key) => key.description?.[0] === "#"),
  ];
  for (const key of keys.slice(0, 5 * MOST.items)) {
    if (typeof value === "function" && /^(arguments|caller)$/.test(String(key))) continue;
    const property = Object.getOwnPropertyDescriptor(value, key);
    content.set(key, property ? (property.get ?? property.value) : Reflect.get(value, key));
  }
  if (types.isDate(value)) content.set(SIZE, Date.prototype.getTime.call(value));
  if (!types.isMap(value) && !types.isSet(value)) return content;
  const entries = ((types.isMap(value) ? Map : Set).prototype as Map<unknown, unknown>).entries.call(value);
  for (const [key, held] of entries) if (content.set(key, held).size > MOST.items) break;
  return content.set(SIZE, sizeOfCollection(value));
}

const wordsOfFunctions = new WeakMap<object, string[]>();
const wordsOf = (fn: AnyFunction): string[] =>
  remember(wordsOfFunctions, fn, () => [...new Set(sourceOf(fn).match(/[#A-Za-z_$][\w$]*/g))]);

function variablesOf(fn: object, names: string[]): Content {
  const { scopes, bound } = inspectFunction(fn);
  if (bound) return new Map([bound.target, bound.receiver].entries());
  return new Map(
    names.flatMap((name) => (scopeWith(scopes, name) ? [[name, variableIn(scopes, name)]] : [])),
  );
}

const isNumber = (value: unknown): boolean => typeof value === "number" || typeof value === "bigint";

/** One object, or the variables of one function. */
interface Holder {
  content: Content;
  read(): Content;
  fn?: AnyFunction;
  holder?: object;
}

/** The names in the functions that it meets say where else to look. They decide nothing. */
export class Probe {
  private holders: Holder[] = [];

  /** With `isShallow`, only the roots' own properties. */
  constructor(roots: unknown[], isShallow = false) {
    const [words, seen, left] = [new Set<unknown>(), new Map<object, Content>(), { ...MOST }];
    const queue = roots.map((root): [unknown, number] => [root, 0]);
    const hold = (read: () => Content, fn?: AnyFunction, holder?: object): Content => {
      const content = read();
      this.holders.push({ content, read, fn, holder });
      return content;
    };
    const follow = (value: object, names: Iterable<unknown>): void => {
      const content = seen.get(value)!;
      for (const name of names) {
        const part = content.has(name) ? content.get(name) : inherited(value, name);
        if (isObject(part) && !seen.has(part)) queue.push([part, 0]);
      }
    };
    // What a function names comes before data that merely lies near.
    const near: [unknown, number][] = [];
    for (let [q, n] = [0, 0]; (q < queue.length || n < near.length) && left.objects > 0;) {
      const [value, depth] = q < queue.length ? queue[q++] : near[n++];
      if (!isObject(value) || seen.has(value) || types.isProxy(value) || (!isShallow && isBuiltIn(value)))
        continue;
      if (typeof value === "function" && !isShallow && left.functions-- <= 0) continue;
      left.objects--;
      const content = hold(() => contentOf(value), undefined, value);
      seen.set(value, content);
      if (isShallow) continue;
      follow(value, words);
      if (depth < DEPTH)
        for (const part of content.values()) if (typeof part === "object") near.push([part, depth + 1]);
      if (typeof value !== "function") continue;
      // A class's constructor runs that of its base.
      queue.push([Object.getPrototypeOf(value), 0]);
      const names = wordsOf(value);
      for (const part of hold(() => variablesOf(value, names), value).values()) queue.push([part, 0]);
      const fresh = names.filter((name) => !words.has(name) && words.add(name));
      for (const known of seen.keys()) follow(known, fresh);
    }
  }

  /** Whether it met this object as it looked. */
  saw(value: object): boolean {
    return this.holders.some(({ content }) => [...content.values()].includes(value));
  }

  changes(): Change[] {
    return this.holders.flatMap(({ content, read, holder }) => {
      const [now, changes]: [Content, Change[]] = [read(), []];
      const add = (key: unknown): unknown =>
        changes.push({ key, before: content.get(key), after: now.get(key), read, holder });
      for (const [key, value] of now) if (!Object.is(content.get(key), value)) add(key);
      for (const key of content.keys()) if (!now.has(key)) add(key);
      return changes;
    });
  }

  /** Leaves out what has no number that could move, to make `hasCounted` cheap. */
  narrowToNumbers(): this {
    const mayMove = (name: unknown, fn: AnyFunction | undefined): boolean =>
      !fn ||
      new RegExp(
        String.raw`(\+\+|--)\s*${escaped(name)}|${escaped(name)}\s*(\+\+|--|[-+*/%&|^<>]*=[^=])`,
      ).test(sourceOf(fn));
    const counts = ({ content, fn }: Holder): boolean =>
      [...content].some(([key, value]) => isNumber(value) && key !== "length" && mayMove(key, fn));
    this.holders = this.holders.filter(counts);
    return this;
  }

  /** Whether a number has become another. */
  hasCounted(): boolean {
    return this.changes().some(
      ({ key, before, after }) => key !== SIZE && isNumber(before) && isNumber(after),
    );
  }
}

export const isSize = (key: unknown): boolean => key === SIZE;

const escaped = (name: unknown): string => String(name).replaceAll("$", "\\$");

function inherited(value: object, name: unknown): unknown {
  if (typeof name !== "string" || name === "constructor") return undefined;
  for (
    let link = Object.getPrototypeOf(value);
    link && !isBuiltIn(link);
    link = Object.getPrototypeOf(link)
  ) {
    if (types.isProxy(link)) break;
    const property = Object.getOwnPropertyDescriptor(link, name);
    if (property) return property.get ?? property.value;
  }
  return undefined;
}

const CLASSES = [
  ...[
    Object,
    Array,
    String,
    Number,
    Boolean,
    BigInt,
    Symbol,
    Date,
    RegExp,
    Map,
    Set,
    Promise,
    Function,
    Error,
  ],
  ...[Object.getPrototypeOf(Int8Array), Uint8Array, Float32Array, Float64Array, Buffer],
] as AnyFunction[];

const BUILT_INS = new Set<object>([
  ...[globalThis, Math, JSON, Reflect, Intl, ...CLASSES],
  ...CLASSES.map(({ prototype }) => prototype as object),
]);

/** One of the language's objects that people patch. */
export const isBuiltIn = (value: unknown): boolean => BUILT_INS.has(value as object);

/** Whether a built-in has a function that was written in one of these packages, or an object of such. */
export function hasPatchFrom(folders: Set<string>): boolean {
  const isTheirs = (value: unknown): boolean =>
    typeof value === "function" &&
    !sourceOf(value).includes("[native code]") &&
    folders.has(packageDirOf(definingScript(value) ?? ""));
  const holdsTheirs = (value: unknown): boolean =>
    typeof value === "object" &&
    value !== null &&
    !isBuiltIn(value) &&
    [...contentOf(value).values()].slice(0, 5).some(isTheirs);
  return [...BUILT_INS].some((holder) =>
    [...contentOf(holder).values()].some((value) => isTheirs(value) || holdsTheirs(value)),
  );
}

/** Says later whether a built-in has got another function, or the global object another value. */
export function watchBuiltIns(): () => boolean {
  const look = new Probe([...BUILT_INS], true);
  // Node loads some globals on first use, and packages leave marks there as they load.
  const isPatch = ({ key, before, after }: Change): boolean =>
    typeof key === "string" &&
    !key.startsWith("_") &&
    isObject(after) &&
    !(typeof before === "function" && /^get\b/.test(before.name) && key in globalThis);
  return () => look.changes().some(isPatch);
}
