import { remember } from "../../support/memo";
import type { Field, Node } from "../nodes";
import type { Shape } from "./format";
import { type Builder, type Column, type Group, prototypeField } from "./read";
import { arrayFor } from "./reader";

type Target = Record<PropertyKey, unknown>;
type Factory = (prototype: object | null) => () => object;

/** Fewer records do not repay the compiling. */
const FEWEST_GENERATED = 64;
const MOST_FACTORIES = 500;

const factories = new Map<string, Factory>();

/** Code that spells out the keys makes objects of just the right size, many times more quickly. */
function factoryFor(keys: string[], isPlain: boolean): Factory {
  const names = keys.map((key) => JSON.stringify(key));
  // Unless it is computed, a key called `__proto__` sets the prototype of a literal.
  const body = isPlain
    ? `return {${names.map((name) => `${name === '"__proto__"' ? `[${name}]` : name}:null`)}}`
    : `const o=Object.create(prototype);${names.map((name) => `o[${name}]=null;`).join("")}return o`;
  if (factories.size >= MOST_FACTORIES) factories.clear();
  return remember(factories, body, () => new Function("prototype", `return()=>{${body}}`) as Factory);
}

/** Assigning would run a setter of the class, or set the prototype. */
export function defineValue(target: object, key: PropertyKey, value: unknown): void {
  Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
}

function fillRecords(records: Target[], key: string, column: Column): void {
  if (key in records[0] && !Object.hasOwn(records[0], key))
    records.forEach((record, at) => defineValue(record, key, column[at]));
  else for (let at = 0; at < records.length; at++) records[at][key] = column[at];
}

// One loop for each kind of element: one that had met all kinds would box the numbers.
function copyIntegers(array: unknown[], column: Column, from: number, size: number): void {
  for (let at = 0; at < size; at++) array[at] = column[from + at];
}

function copyFloats(array: unknown[], column: Column, from: number, size: number): void {
  for (let at = 0; at < size; at++) array[at] = column[from + at];
}

function copyValues(array: unknown[], column: Column, from: number, size: number): void {
  for (let at = 0; at < size; at++) array[at] = column[from + at];
}

function fillCollections(
  { shape: { kind }, objects, sizes }: Group<object>,
  [first, second]: Column[],
): void {
  const copy = Array.isArray(first) ? copyValues : first instanceof Float64Array ? copyFloats : copyIntegers;
  for (let index = 0, at = 0; index < objects.length; index++) {
    const target = objects[index];
    const end = at + sizes[index];
    if (kind === "array") copy(target as unknown[], first, at, sizes[index]);
    else if (kind === "set") for (; at < end; at++) Set.prototype.add.call(target, first[at]);
    else if (kind === "map") for (; at < end; at++) Map.prototype.set.call(target, first[at], second[at]);
    else {
      for (; at < end; at++) {
        const key = first[at] as string;
        if (key in target) defineValue(target, key, second[at]);
        else (target as Target)[key] = second[at];
      }
    }
    at = end;
  }
}

/** An empty object of a kind that has a size. */
export function emptyOf(kind: string, size: number): object {
  if (kind === "array") return arrayFor(size);
  if (kind === "date") return new Date(size);
  return kind === "map" ? new Map() : kind === "set" ? new Set() : {};
}

/** Makes a bulk into the values that it was made from. */
export function valueBuilder(bulk: Node, prototypeOf: (field: Field) => object | null): Builder<object> {
  return {
    maker(shape: Shape, count: number) {
      const { kind, keys } = shape;
      const field = prototypeField(bulk, shape);
      const isGenerated = kind === "record" && count >= FEWEST_GENERATED;
      if (field === null) return isGenerated ? factoryFor(keys, true)(null) : (size) => emptyOf(kind, size);
      const prototype = prototypeOf(field);
      return isGenerated && prototype && !keys.some((key) => key in prototype)
        ? factoryFor(keys, false)(prototype)
        : () => Object.create(prototype) as object;
    },
    fill(group, columns) {
      const { shape, objects } = group;
      if (shape.kind === "record")
        shape.keys.forEach((key, index) => fillRecords(objects as Target[], key, columns[index]));
      else if (shape.kind !== "date") fillCollections(group, columns);
      if (shape.isFrozen) for (const object of objects) Object.freeze(object);
    },
  };
}
