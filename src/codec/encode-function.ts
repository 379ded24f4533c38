import { types } from "node:util";
import { type AnyFunction, capture, definingScript, sourceOf } from "../capture/closure";
import { findExport, findKnownExport, indexEsModules, isIndexed } from "../capture/exports-index";
import type { ImportRef } from "../capture/imports";
import { inspectingOnce } from "../capture/inspector";
import { throughItsAuthor } from "../capture/lasting-exports";
import { ANONYMOUS } from "../capture/scripts";
import { formatCount } from "../model/format";
import { remember } from "../support/memo";
import { isLibraryFile, isPackageFile } from "../support/places";
import { encodeProperties, ownProperties } from "./encode-object";
import { expandProxy } from "./encode-special";
import { ENCODING, type Encoding } from "./encoding";
import { type Field, FIRST_SLOT, Node, settled } from "./graph";
import { collectionFieldsOf } from "./hidden-fields";
import { classOfPackage } from "./package-state";
import { isLongText } from "./text";
import { type ClosureView, type Expander, Refusal, type Visit } from "./visit";

const importable = new WeakMap<AnyFunction, ImportRef | undefined>();

/** Encoders that have looked for new modules. Once is enough for the thousands of functions that a package's value may hold. */
const upToDate = new WeakSet<Expander>();

function importFor(encoder: Expander, fn: AnyFunction): ImportRef | undefined {
  return remember(importable, fn, () => {
    const isQuick = upToDate.has(encoder) && !findKnownExport(fn) && isIndexed(definingScript(fn));
    const ref = isQuick ? undefined : findExport(fn);
    if (!ref) upToDate.add(encoder);
    if (ref?.source === "library" || (ref && /\[native code\]\s*\}$/.test(sourceOf(fn)))) return ref;
    const script = definingScript(fn);
    if (script === undefined || script.startsWith("node:") || isLibraryFile(script)) return ref;
    // A function that the user hung on a package or a built-in is not there for a worker to import.
    if (!isPackageFile(script))
      return ref?.source === "file" && script.startsWith(ANONYMOUS) ? ref : undefined;
    if (!ref) indexEsModules(script);
    const known = findKnownExport(fn);
    return (known && throughItsAuthor(fn, script, known)) ?? classOfPackage(fn, script);
  });
}

const IMPLICIT = new Set<PropertyKey>(["length", "name", "prototype", "arguments", "caller", "constructor"]);
const originals = new WeakSet<AnyFunction>();

/** Whether a member is as the text of its class made it, so that shipping the class ships it too. */
function isOriginal(key: string | symbol, property: PropertyDescriptor, owner: AnyFunction): boolean {
  const parts = [property.value, property.get, property.set].filter(
    (part) => part !== undefined,
  ) as unknown[];
  const isMadeByClass = (part: unknown): boolean => {
    if (typeof part !== "function" || Object.hasOwn(part, ENCODING)) return false;
    if (typeof key === "string" && part.name.replace(/^[gs]et /, "") !== key) return false;
    if (!originals.has(part) && sourceOf(owner).includes(sourceOf(part))) originals.add(part);
    return originals.has(part);
  };
  return !property.enumerable && parts.length > 0 && parts.every(isMadeByClass);
}

/** What was added to a function, or to its prototype, after it was defined. */
function encodeAdditions(
  encoder: Expander,
  visit: Visit,
  fn: AnyFunction,
  holder: object,
  isClass: boolean,
): Field {
  const keys = Reflect.ownKeys(holder).filter((key) => {
    if (holder !== fn) return key !== "constructor";
    // A class may have a static field called `name`, but a function's own is not enumerable.
    return !IMPLICIT.has(key) || Object.prototype.propertyIsEnumerable.call(fn, key);
  });
  const added = ownProperties(holder, keys).filter(
    ([key, property]) => !isClass || !isOriginal(key, property, fn),
  );
  return added.length > 0 ? encodeProperties(encoder, visit, holder, added) : null;
}

function encodePrototypeAdditions(encoder: Expander, visit: Visit, fn: AnyFunction, isClass: boolean): Field {
  const prototype: unknown = fn.prototype;
  if (typeof prototype !== "object" || prototype === null || types.isGeneratorFunction(fn)) return null;
  const additions = encodeAdditions(encoder, { ...visit, value: prototype }, fn, prototype, isClass);
  const base: unknown = Object.getPrototypeOf(prototype);
  if (isClass || base === Object.prototype) return additions;
  // Inheritance as it was written before classes.
  return new Node("inherits", [encoder.field(base, visit, { text: ".prototype.__proto__" }), additions]);
}

const P_LIMIT = /node_modules[\\/]p-limit[\\/]/;

/** It could be copied, but each task would count only its own calls, and wait for ever for those that were under way. */
function refuseLimiter(fn: AnyFunction): void {
  if (Object.hasOwn(fn, "clearQueue") && P_LIMIT.test(definingScript(fn) ?? ""))
    throw new Refusal(
      "a limiter of p-limit",
      "A copy would not count the calls of other tasks. To limit the app's calls, drop the limiter and use " +
        "app(fn, { concurrency: n }). To limit work within one task, make the limiter inside the app.",
    );
}

/** Opening one takes up to a millisecond, in which the kernel does nothing else. */
const MOST_PACKAGE_FUNCTIONS = 20_000;
const packageFunctions = new WeakMap<Expander, number>();

function countPackageFunction(encoder: Expander): void {
  const count = (packageFunctions.get(encoder) ?? 0) + 1;
  if (count > MOST_PACKAGE_FUNCTIONS)
    throw new Refusal(
      `code past the limit of ${formatCount(MOST_PACKAGE_FUNCTIONS)} functions that packages have made`,
    );
  packageFunctions.set(encoder, count);
}

/** Fills in the node of a function or a class. */
export function expandFunction(encoder: Expander, visit: Visit, fn: AnyFunction): void {
  if (encoder.options.functions === "keep") encoder.name(visit, "known", []);
  else inspectingOnce(fn, () => expandShipped(encoder, visit, fn));
}

function expandShipped(encoder: Expander, visit: Visit, fn: AnyFunction): void {
  const fieldsOf = (values: unknown[]): Field[] =>
    values.map((value) => encoder.field(value, visit, { text: "" }));
  const encoding = Object.getOwnPropertyDescriptor(fn, ENCODING)?.value as Encoding | undefined;
  if (encoding?.as === "made")
    return encoder.name(visit, "made", fieldsOf([encoding.factory, ...encoding.args]));
  if (encoding?.as === "app") {
    const essence = encoder.options.functions === "key" ? encoding.essence : null;
    return encoder.name(visit, "app", fieldsOf([encoding.name, essence]));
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
    return encoder.name(visit, "bound", fieldsOf([target, receiver, ...args]));
  }
  const closure = encoder.options.viewOf?.(captured.closure) ?? captured.closure;
  const { code, isClass, obstacle } = closure.analysis;
  if (obstacle) throw new Refusal(obstacle, "Copy what it needs into constants first.");
  if (isPackageFile(code.script)) countPackageFunction(encoder);
  const fields: Field[] = [
    typeof fn.name === "string" ? fn.name : "",
    encodeAdditions(encoder, visit, fn, fn, isClass),
    encodePrototypeAdditions(encoder, visit, fn, isClass),
  ];
  // This tells its weak collections from the user's own, before they are reached.
  if (fn.prototype) collectionFieldsOf(fn);
  const values = closure.read(visit.parent?.value);
  values.forEach((value, index) => {
    fields.push(encoder.field(value, visit, { slot: code.slots[index], script: code.script }, true));
  });
  encoder.name(visit, "function", fields, code);
  encoder.closures.push({ node: visit.node, fn, closure, values });
}

type Use = { node: Node; index: number; held: unknown };

/** Gives one box to all the functions that share a variable which any of them assigns. */
export function shareVariables(closures: { node: Node; closure: ClosureView; values: unknown[] }[]): void {
  if (closures.length < 2) return;
  if (!closures.some(({ closure }) => closure.analysis.code.slots.some((slot) => slot.isWritten))) return;
  const variables = new Map<unknown, Map<string, { uses: Use[]; isWritten: boolean }[]>>();
  for (const { node, closure, values } of closures) {
    const { code, declarations } = closure.analysis;
    code.slots.forEach((slot, index) => {
      const place = closure.placeOf(index);
      if (place === undefined || slot.isEarly) return;
      const instances = remember(
        remember(variables, place, () => new Map()),
        slot.name,
        () => [],
      );
      // A long string has a node for each use.
      const held = isLongText(values[index]) ? values[index] : settled(node.fields[FIRST_SLOT + index]);
      // V8 does not say which call of a function a variable belongs to. Closures are taken to share
      // one if it has the same value in both and they are not two copies of the same function.
      const isRepeatable = slot.kind === "variable" && declarations[index]!.isRepeatable;
      const fits = ({ uses }: { uses: Use[] }): boolean =>
        !isRepeatable || uses.every((use) => use.node.payload !== code && Object.is(use.held, held));
      let instance = instances.find(fits);
      if (!instance) instances.push((instance = { uses: [], isWritten: false }));
      instance.uses.push({ node, index, held });
      instance.isWritten ||= slot.isWritten === true;
    });
  }
  for (const { uses, isWritten } of [...variables.values()].flatMap((byName) =>
    [...byName.values()].flat(),
  )) {
    if (!isWritten || uses.length < 2) continue;
    const box = new Node("box", [uses[0].node.fields[FIRST_SLOT + uses[0].index]]);
    for (const { node, index } of uses) node.fields[FIRST_SLOT + index] = box;
  }
}
