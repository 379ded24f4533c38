// A long collection is mostly data, which is only noted: a place for each object would cost ten times as much.
import Module from "node:module";
import { types } from "node:util";
import { findKnownExport } from "./exports-index";
import { privateKeysOf } from "./internals";
import { type Holder, type Place, type Places, Unopened } from "./places";
import { forEachPart, isObject, type Turn } from "./routes";

const isPlain = (prototype: unknown): boolean =>
  prototype === Object.prototype || prototype === Array.prototype || prototype === null;

/** It takes the full walk. */
const isSpecial = (value: object): boolean =>
  typeof value === "function" ||
  types.isProxy(value) ||
  types.isWeakMap(value) ||
  types.isWeakSet(value) ||
  types.isModuleNamespaceObject(value) ||
  value instanceof Module ||
  findKnownExport(value) !== undefined;

/** A long array may be nearly all holes, which `forEach` would try one by one. */
function forEachElement(array: unknown[], take: (item: unknown, at: number) => void): void {
  if (array.length >> 1 in array || array.length < 1000) return Array.prototype.forEach.call(array, take);
  for (const key of Object.keys(array)) if (/^\d+$/.test(key)) take(array[Number(key)], Number(key));
}

function forEachItem(collection: object, take: (turn: Turn, item: object | symbol) => void): void {
  const isHeld = (item: unknown): item is object | symbol => isObject(item) || typeof item === "symbol";
  if (!Array.isArray(collection))
    return forEachPart(collection, (turn, part) => isHeld(part) && take(turn, part));
  forEachElement(collection, (item, at) => isHeld(item) && take(["item", at], item));
}

/**
 * Notes the data in a collection, and gives the other items to `walk`. `left` is how many objects may still be noted;
 * returns what remains of that.
 */
export function noteItems<H extends Holder>(
  collection: object,
  placeAt: (turn: Turn) => Place<H>,
  places: Places<H>,
  walk: (item: unknown, place: Place<H>) => void,
  left: number,
): number {
  const prototypes = new Set<unknown>();
  forEachItem(collection, (turn, item) => {
    if (left < 0) return;
    const place = placeAt(turn);
    if (typeof item === "symbol" || turn[0] === "prototype") return walk(item, place);
    const unopened = new Unopened(item, place);
    const queue: object[] = [];
    let isData = true;
    const take = (part: unknown): void => {
      if (typeof part === "symbol") isData = false;
      else if (!isObject(part) || places.has(part)) return;
      else if (isSpecial(part)) isData = false;
      else if (queue.push(part)) places.set(part, unopened);
    };
    take(item);
    for (const value of queue) {
      const prototype: unknown = Object.getPrototypeOf(value);
      if (ArrayBuffer.isView(value)) continue;
      if (Array.isArray(value)) forEachElement(value, take);
      else if (
        types.isMap(value) ||
        types.isSet(value) ||
        (!isPlain(prototype) && privateKeysOf(value)?.length)
      )
        forEachPart(value, ([kind], part) => kind !== "prototype" && take(part));
      else for (const key of Reflect.ownKeys(value)) take(Object.getOwnPropertyDescriptor(value, key)!.value);
      // The first instance leads to its class.
      if (!isPlain(prototype) && !prototypes.has(prototype)) isData = !prototypes.add(prototype);
    }
    left -= queue.length;
    if (!isData) walk(item, place);
  });
  return left;
}
