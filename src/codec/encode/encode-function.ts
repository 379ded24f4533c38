import { types } from "node:util";
import {
  type Analysis,
  ANONYMOUS,
  type AnyFunction,
  capture,
  definingScript,
  findExport,
  findKnownExport,
  type ImportRef,
  indexEsModules,
  inspectingOnce,
  isIndexed,
  sourceOf,
  throughItsAuthor,
} from "../../capture";
import { remember } from "../../support/memo";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { ownValue } from "../../support/text";
import { formatCount } from "../../views/format";
import { refuseLimiter } from "../adapters/p-limit";
import { scriptOf } from "../builtins";
import { ENCODING, type Encoding } from "../encoding";
import { type Field, makeNode } from "../nodes";
import { classOfPackage } from "../packages/package-state";
import { encodeProperties } from "./encode-object";
import { expandProxy } from "./encode-special";
import type { Encoder } from "./encoder";
import { collectionFieldsOf } from "./hidden-fields";
import { Refusal, type Visit } from "./visit";

const importable = new WeakMap<AnyFunction, ImportRef | undefined>();

/** Its exports have been indexed already, and listing the ES modules takes tens of milliseconds. */
const isCommonJs = (script: string): boolean => script.endsWith(".cjs") && script in require.cache;

function importFor(encoder: Encoder, fn: AnyFunction): ImportRef | undefined {
  return remember(importable, fn, () => {
    const isQuick = encoder.isUpToDate && !findKnownExport(fn) && isIndexed(definingScript(fn));
    const ref = isQuick ? undefined : findExport(fn);
    if (!ref) encoder.isUpToDate = true;
    if (ref?.source === "library" || (ref && /\[native code\]\s*\}$/.test(sourceOf(fn)))) return ref;
    const script = scriptOf(fn);
    if (script === undefined || isLibraryFile(script)) return ref;
    // A function that the user hung on a package or a built-in is not there for a worker to import.
    if (!isPackageFile(script))
      return ref?.source === "file" && script.startsWith(ANONYMOUS) ? ref : undefined;
    if (!ref && !isCommonJs(script)) indexEsModules();
    const known = findKnownExport(fn);
    return (known && throughItsAuthor(fn, script, known)) ?? classOfPackage(fn, script);
  });
}

const IMPLICIT = new Set<PropertyKey>(["length", "name", "prototype", "arguments", "caller", "constructor"]);
const originals = new WeakSet<AnyFunction>();

/** Whether a member is as the text of its class made it, so that shipping the class ships it too. */
function isOriginal(holder: object, key: string | symbol, owner: AnyFunction): boolean {
  const { value, get, set, enumerable } = Object.getOwnPropertyDescriptor(holder, key)!;
  const parts: unknown[] = [value, get, set].filter((part) => part !== undefined);
  const isMadeByClass = (part: unknown): boolean => {
    if (typeof part !== "function" || Object.hasOwn(part, ENCODING)) return false;
    if (typeof key === "string" && part.name.replace(/^[gs]et /, "") !== key) return false;
    if (!originals.has(part) && sourceOf(owner).includes(sourceOf(part))) originals.add(part);
    return originals.has(part);
  };
  return !enumerable && parts.length > 0 && parts.every(isMadeByClass);
}

/** What was added to a function, or to its prototype, after it was defined. */
function encodeAdditions(
  encoder: Encoder,
  visit: Visit,
  fn: AnyFunction,
  holder: object,
  { isClass, length = fn.length }: Analysis,
): Field {
  const keys = Reflect.ownKeys(holder).filter((key) => {
    if (holder !== fn) return key !== "constructor";
    if (key === "length" && fn.length !== length) return true;
    // A class may have a static field called `name`, but a function's own is not enumerable.
    return !IMPLICIT.has(key) || Object.prototype.propertyIsEnumerable.call(fn, key);
  });
  const added = isClass ? keys.filter((key) => !isOriginal(holder, key, fn)) : keys;
  return added.length > 0 ? encodeProperties(encoder, visit, holder, added) : null;
}

function encodePrototypeAdditions(
  encoder: Encoder,
  visit: Visit,
  fn: AnyFunction,
  analysis: Analysis,
): Field {
  const prototype: unknown = fn.prototype;
  if (typeof prototype !== "object" || prototype === null || types.isGeneratorFunction(fn)) return null;
  const additions = encodeAdditions(encoder, { ...visit, value: prototype }, fn, prototype, analysis);
  const base: unknown = Object.getPrototypeOf(prototype);
  if (analysis.isClass || base === Object.prototype) return additions;
  // Inheritance as it was written before classes.
  return makeNode("inherits", {
    base: encoder.field(base, visit, { text: ".prototype.__proto__" }),
    props: additions,
  });
}

/** Opening one takes up to a millisecond, in which the kernel does nothing else. */
const MOST_PACKAGE_FUNCTIONS = 20_000;

/** Fills in the node of a function or a class. */
export function expandFunction(encoder: Encoder, visit: Visit, fn: AnyFunction): void {
  if (encoder.options.functions === "keep") encoder.name(visit, "known", {});
  else inspectingOnce(fn, () => expandShipped(encoder, visit, fn));
}

function expandShipped(encoder: Encoder, visit: Visit, fn: AnyFunction): void {
  const field = (value: unknown): Field => encoder.field(value, visit, { text: "" });
  const encoding = ownValue(fn, ENCODING) as Encoding | undefined;
  if (encoding?.as === "made")
    return encoder.name(visit, "made", { maker: field(encoding.factory), args: encoding.args.map(field) });
  if (encoding?.as === "app") {
    const definition = encoder.options.functions === "key" ? encoding.definition : null;
    return encoder.name(visit, "app", {
      name: field(encoding.name) as string,
      definition: field(definition),
    });
  }
  const ref = importFor(encoder, fn);
  if (ref) return encoder.import(visit, ref);
  if (visit.isLenient) throw new Refusal(`a function ${fn.name}`.trim());
  if (types.isProxy(fn)) return expandProxy(encoder, visit, fn);
  if (encoder.options.functions === "ship") refuseLimiter(fn);

  const captured = capture(fn);
  if (captured.kind === "native") throw new Refusal(`a native function${fn.name ? ` (${fn.name})` : ""}`);
  if (captured.kind === "bound") {
    const { target, receiver, args } = captured.bound;
    return encoder.name(visit, "bound", {
      target: field(target),
      receiver: field(receiver),
      args: args.map(field),
    });
  }
  const closure = encoder.options.viewOf?.(captured.closure, fn) ?? captured.closure;
  const { code, obstacle } = closure.analysis;
  if (obstacle) throw new Refusal(...obstacle);
  if (isPackageFile(code.script) && ++encoder.packageFunctions > MOST_PACKAGE_FUNCTIONS)
    throw new Refusal(
      `code past the limit of ${formatCount(MOST_PACKAGE_FUNCTIONS)} functions that packages have made`,
    );
  const name = typeof fn.name === "string" ? fn.name : "";
  const props = encodeAdditions(encoder, visit, fn, fn, closure.analysis);
  const prototypeProps = encodePrototypeAdditions(encoder, visit, fn, closure.analysis);
  // This tells its weak collections from the user's own, before they are reached.
  if (fn.prototype) collectionFieldsOf(fn);
  const values = closure.read(visit.parent?.value);
  const slots = values.map((value, index) =>
    encoder.field(value, visit, { slot: code.slots[index], script: code.script }, true),
  );
  encoder.name(visit, "function", { name, props, prototypeProps, slots }, code);
  encoder.closures.push({ node: visit.node, fn, closure, values, owner: visit.parent?.value });
}
