// What a call of a package's function does, found by reading it and the functions that it calls.
import { types } from "node:util";
import { remember } from "../../support/memo";
import { isLibraryFile, isPackageFile } from "../../support/places";
import { type AnyFunction, sourceOf } from "../closure";
import { findKnownExport } from "../exports-index";
import { inspectFunction } from "../inspector";
import { isObject, sizeOfCollection } from "../routes";
import { nameOfScript } from "../scripts";
import { textOfFile } from "../usage";
import { around, computedFrom, fixedValueOf, type Guess, held, memberOf, UNKNOWN } from "./guess";
import { type Listener, Reading, textOf } from "./reading";

/** Settings are stored within a few calls. Reading further finds only what long computations use for scratch. */
const [DEEPEST, MOST_READ, MOST_TIMES] = [8, 60, 3];

const [LONGEST_TEXT, MOST_NODES] = [100_000, 30_000];

const OF_INPUT_AND_OUTPUT = /^node:(internal\/)?(fs|child_process|net|https?|console|tty|streams?)\b/;
const ADDS = /^(set|add|push|unshift|splice)$/;
const REMOVES = /^(delete|pop|shift)$/;
const FILLS_ITS_FIRST = /^(assign|defineProperty|defineProperties|set)$/;

/** Something that the call leaves in what the package holds. */
export interface Store {
  /** Nothing on the way to it depends on what the text does not show. */
  isCertain: boolean;
  /** It depends on the arguments. */
  isFromCall: boolean;
  /** It is one of many in a collection, where a variable or a named property has only the last. */
  isEntry: boolean;
  /** A string of the call is there now: as the value, or as a key that the package's text does not have. */
  isSeen: boolean;
  /** Its place is empty now: it has been undone, or the call has yet to be made. */
  isEmpty: boolean;
}

const texts = new WeakMap<object, ReturnType<typeof textOf>>();

const isNative = (fn: AnyFunction): boolean => /\{\s*\[native code\]\s*\}$/.test(sourceOf(fn));

const isOfNode = (value: unknown): boolean =>
  isObject(value) && /^(global|node)$/.test(findKnownExport(value)?.source ?? "");

const isBuiltIn = (fn: AnyFunction, receiver: unknown): boolean =>
  isOfNode(fn) ||
  fn.name in Uint8Array.prototype ||
  (isObject(receiver) &&
    !types.isProxy(receiver) &&
    !Object.hasOwn(receiver, fn.name) &&
    fn.name in receiver &&
    isOfNode(receiver.constructor));

const isEmpty = (value: unknown): boolean =>
  value === undefined ||
  value === null ||
  (isObject(value) &&
    !types.isProxy(value) &&
    sizeOfCollection(value) + Reflect.ownKeys(value).length === Number(Array.isArray(value)));

const hasObjectKeys = (table: unknown): boolean =>
  (types.isMap(table) || types.isSet(table)) && isObject(table.keys().next().value);

function hasKey(table: unknown, key: string): boolean {
  if (!isObject(table) || types.isProxy(table)) return false;
  if (Array.isArray(table)) return table.includes(key);
  return types.isMap(table) || types.isSet(table) ? table.has(key) : Object.hasOwn(table, key);
}

/** As in a memo, or a counter. */
const followsFrom = (key: Guess, value: Guess): boolean =>
  !value.isGiven && !value.isConstant && (value.from & ~key.from) === 0;

export class Effects implements Listener {
  doubts = 0;
  nodesLeft = MOST_NODES;
  readonly stores: Store[] = [];
  /** It reads or writes outside the process, changes an argument, calls one or is long, and so needs no other purpose. */
  doesMore = false;
  /** It hands an argument to native code or WebAssembly, which cannot be read. */
  callsNative = false;
  callsWasm = false;
  setsEnvironment = false;
  /** Of the functions that are being read. */
  private readonly files: string[] = [];
  private readonly readings = new Map<object, number>();
  /** Each function is read with the variables that it has now. */
  private readonly opened = new Map<object, ReturnType<typeof inspectFunction>>();

  /** `words` are the strings among the arguments. */
  constructor(private readonly words: string[]) {}

  store(holder: Guess, key: Guess, value: Guess, isAskedFirst: boolean): void {
    this.doesMore ||= holder.isUsers === true;
    if (holder.exact?.value === process.env) return void (this.setsEnvironment = this.doesMore = true);
    const isEntry = key.from !== 0 || !fixedValueOf(key);
    const now = isEntry ? holder.exact : memberOf(holder, key).exact;
    const isMemo = isAskedFirst && followsFrom(key, value);
    const isUndone =
      now !== undefined && (isEntry ? isEmpty(now.value) : now.value === undefined || now.value === null);
    if (!holder.isHeld || isMemo || ArrayBuffer.isView(holder.exact?.value)) return;
    const isNew = (word: string): boolean =>
      hasKey(holder.exact?.value, word) && !textOfFile(this.files.at(-1)!).includes(word);
    this.stores.push({
      isCertain: this.doubts === 0,
      isFromCall: (key.from | value.from) !== 0,
      isEntry,
      isEmpty: isUndone,
      isSeen:
        value.from !== 0 && (isEntry ? this.words.some(isNew) : this.words.includes(now?.value as string)),
    });
  }

  call(callee: Guess, name: string, receiver: Guess, args: Guess[], isAskedFirst: boolean): Guess {
    const [fn, holder] = [callee.exact?.value, receiver.exact?.value];
    const [first = UNKNOWN, second] = args;
    this.doesMore ||=
      holder === console || name === "write" || (callee.isUsers === true && !receiver.isUsers);
    if ((holder === Object || holder === Reflect) && FILLS_ITS_FIRST.test(name)) {
      this.store(first, name === "assign" ? UNKNOWN : (second ?? UNKNOWN), around(args.slice(1)), false);
      return first.isHeld ? first : around(args);
    }
    if (types.isWeakMap(holder) || types.isWeakSet(holder)) return computedFrom(args);
    const [key, value] = name === "set" ? [{ from: first.from }, second ?? UNKNOWN] : [UNKNOWN, around(args)];
    // A package may have a class of its own for its memos.
    if (name === "set" && isAskedFirst && followsFrom(key, value)) return receiver;
    const isOwnMethod = Array.isArray(holder) || types.isMap(holder) || types.isSet(holder);
    if (typeof fn === "function" && !isOwnMethod) return this.follow(fn, receiver, args);
    // An entry for an object of the user's travels with that object.
    const isByIdentity = first.isUsers && hasObjectKeys(holder);
    if (ADDS.test(name) && !isByIdentity) this.store(receiver, key, value, false);
    else if (REMOVES.test(name) && receiver.isHeld && first.isGiven && !first.isUsers)
      this.stores.push({
        isCertain: this.doubts === 0,
        isFromCall: true,
        isEntry: false,
        isSeen: false,
        isEmpty: false,
      });
    this.doesMore ||= receiver.isUsers === true && /^(delete|pop|shift|sort|reverse|fill)$/.test(name);
    return name === "get" ? memberOf(receiver, { from: first.from }) : computedFrom([receiver, ...args]);
  }

  follow(fn: AnyFunction, receiver: Guess, args: Guess[]): Guess {
    const opaque = computedFrom([receiver, ...args]);
    if (types.isProxy(fn) || (isNative(fn) && isBuiltIn(fn, receiver.exact?.value))) return opaque;
    const times = this.readings.get(fn) ?? 0;
    const isTooLong =
      this.readings.size >= MOST_READ || this.nodesLeft <= 0 || sourceOf(fn).length > LONGEST_TEXT;
    this.doesMore ||= isTooLong;
    if (this.files.length >= DEEPEST || isTooLong || times >= MOST_TIMES) return opaque;
    this.readings.set(fn, times + 1);
    const { location, scopes, bound } = remember(this.opened, fn, () => inspectFunction(fn));
    // Asking for a function's variables costs as much for each as reading a node does.
    if (times === 0) this.nodesLeft -= scopes.reduce((sum, scope) => sum + Object.keys(scope).length, 0);
    if (bound)
      return this.follow(bound.target as AnyFunction, held(bound.receiver), [
        ...bound.args.map(held),
        ...args,
      ]);
    const file = (location && nameOfScript(location.scriptId)) ?? "";
    this.callsNative ||= isNative(fn) && opaque.from !== 0;
    // Its functions are named by their positions.
    this.callsWasm ||= isNative(fn) && /^\d+$/.test(fn.name);
    const isRequire = file.startsWith("node:internal/modules/");
    const loaded = isRequire && fixedValueOf(args[0] ?? UNKNOWN)?.value;
    this.doesMore ||= OF_INPUT_AND_OUTPUT.test(
      typeof loaded === "string" ? loaded.replace(/^(node:)?/, "node:") : file,
    );
    // A module that is loaded for its own sake registers itself.
    if (isRequire && opaque.from !== 0) this.store({ from: 0, isHeld: true }, UNKNOWN, opaque, false);
    if (isNative(fn)) return { ...opaque, isNative: true };
    if (!isPackageFile(file) || isLibraryFile(file)) return opaque;
    const text = remember(texts, fn, () => textOf(sourceOf(fn)));
    if (!text.node) return opaque;
    const own = args.map((arg, at) => ({ ...arg, from: arg.from && 1 << (at % 31) }));
    this.files.push(file);
    const result = new Reading(fn, text, scopes, this).enter(text.node, receiver, own);
    this.files.pop();
    const { from } = computedFrom(args.filter((_, at) => result.from & (1 << (at % 31))));
    return { ...result, from, inner: undefined };
  }
}
