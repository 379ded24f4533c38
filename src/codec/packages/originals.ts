// An object that a package holds travels as a copy that knows its original. The other side takes its own, if that is the like.
import { type ImportRef, isBare, isObject, loadImport, type StatePlace } from "../../capture";
import { isKeyParts, isUnder } from "../adapters/key-parts";
import type { Encoder } from "../encode/encoder";
import type { Visit } from "../encode/visit";
import { contentHashOf } from "./content-hash";
import { isInsidePackage } from "./package-state";

/** These are kept out of bulks, whose members can have no original. */
export const keptOutOfBulks = new WeakSet<object>();

const COPIES = /^(object|array|sparse|map|set|date|regexp|boxed|error|bulk|symbol|function)$/;

/** Tells the node of a value where its package holds it. */
export function noteOriginal(encoder: Encoder, visit: Visit, place: StatePlace): void {
  const { value, node } = visit;
  if (!COPIES.test(node.tag) || (typeof value === "function" && isInsidePackage(visit))) return;
  const variable = typeof value === "symbol" && place.asVariable(value);
  if (variable) {
    const { named } = encoder.graph;
    if (node.identity) named.splice(named.indexOf(node), 1);
    node.identity = undefined;
    return encoder.import(visit, variable);
  }
  const likeness = contentHashOf(value);
  // A part of a package's own instance is put there by the package, which has no look-alike to choose.
  const isChosen = !isInsidePackage(visit) || isBare(value);
  const isAdapted = isUnder(visit.parent, (each) => each.keyParts !== undefined || isKeyParts(each));
  const isKeyed = typeof value === "symbol" || (isChosen && !isAdapted);
  if (likeness !== undefined) node.original = { ...place.ref, likeness, isKeyed };
}

const taken = new WeakSet<WeakKey>();

/** Whether a decoded value is a package's own, and not a copy. */
export const isOriginal = (value: unknown): boolean => taken.has(value as WeakKey);

export function originalAt(original: ImportRef): unknown {
  let own: unknown;
  try {
    own = loadImport(original);
  } catch {
    // The copy serves where the package is missing.
  }
  if ((!isObject(own) && typeof own !== "symbol") || contentHashOf(own) !== original.likeness)
    return undefined;
  taken.add(own);
  return own;
}
