// An object that a package holds travels as a copy that knows its home. The other side takes its own, if that is the like.
import { type ImportRef, loadImport } from "../../capture/modules/imports";
import { isBare, type Place } from "../../capture/modules/module-state";
import { isObject } from "../../capture/modules/routes";
import { isEssence, isUnder } from "../adapters/essences";
import type { Expander, Visit } from "../encode/visit";
import { likenessOf } from "./likeness";
import { isInsidePackage } from "./package-state";

/** These are kept out of bulks, whose members can have no home. */
export const sentinels = new WeakSet<object>();

const COPIES = /^(object|array|sparse|map|set|date|regexp|boxed|error|bulk|symbol|function)$/;

/** Tells the node of a value where its package holds it. */
export function giveHome(encoder: Expander, visit: Visit, place: Place): void {
  const { value, node } = visit;
  if (!COPIES.test(node.tag) || (typeof value === "function" && isInsidePackage(visit))) return;
  const variable = typeof value === "symbol" && place.asVariable(value);
  if (variable) {
    const { named } = encoder.graph;
    if (node.identity) named.splice(named.indexOf(node), 1);
    node.identity = undefined;
    return encoder.import(visit, variable);
  }
  const likeness = likenessOf(value);
  // A part of a package's own instance is put there by the package, which has no look-alike to choose.
  const isChosen = !isInsidePackage(visit) || isBare(value);
  const isAdapted = isUnder(visit.parent, (each) => each.essence !== undefined || isEssence(each));
  const isKeyed = typeof value === "symbol" || (isChosen && !isAdapted);
  if (likeness !== undefined) node.home = { ...place.ref, likeness, isKeyed };
}

const taken = new WeakSet<WeakKey>();

/** Whether a decoded value is a package's own, and not a copy. */
export const isAtHome = (value: unknown): boolean => taken.has(value as WeakKey);

export function ownAt(home: ImportRef): unknown {
  let own: unknown;
  try {
    own = loadImport(home);
  } catch {
    // The copy serves where the package is missing.
  }
  if ((!isObject(own) && typeof own !== "symbol") || likenessOf(own) !== home.likeness) return undefined;
  taken.add(own);
  return own;
}
