// An object that a package holds travels as a copy that knows its home. The other side takes its own, if that is the like.
import { types } from "node:util";
import { isBare, type Place, placeOf } from "../capture/holdings";
import { type ImportRef, loadImport } from "../capture/imports";
import { isObject } from "../capture/routes";
import { namesIn } from "../capture/usage";
import { remember } from "../support/memo";
import { isPackageFile } from "../support/places";
import { likenessOf } from "./likeness";
import { isInsidePackage } from "./package-state";
import type { Expander, Visit } from "./visit";

/** Deeper down, the names of properties are too common to tell anything. */
const isNamedOnce = (place: Place): boolean =>
  place.isVariable || place.aliases !== undefined || place.route.length <= 2;

/** Deep among closures, a package may hold a part of some earlier value, for which the like part of another must not be taken. */
export function isOfModule(value: unknown, place: Place): boolean {
  if (typeof value === "symbol" || (place.isVariable && place.is("compared"))) return true;
  const kinds = place.route.map(([kind]) => kind);
  return !kinds.includes("getter") && kinds.indexOf("variable") === kinds.lastIndexOf("variable");
}

const isEmpty = (value: object): boolean =>
  !types.isProxy(value) && isBare(value) && Reflect.ownKeys(value).length === 0;

const comparedByCode = new WeakMap<object, Set<string>>();

/** Whether a look-alike could give another answer, as far as the package's text and the user's show. */
export function isSentinel(value: unknown, place: Place, { closures }: Pick<Expander, "closures">): boolean {
  if (typeof value === "symbol") return true;
  const isExported = place.turn?.[0] === "property" && place.route.length <= 2;
  if (isExported && isEmpty(value as object)) return true;
  if (!isNamedOnce(place)) return false;
  return (
    place.is("compared") ||
    (isExported &&
      closures.some(({ closure: { analysis } }) => {
        const { code } = analysis;
        if (isPackageFile(code.script)) return false;
        return remember(comparedByCode, code, () => namesIn(code.text, "compared")).has(place.name);
      }))
  );
}

/** These are kept out of bulks, whose members can have no home. */
export const sentinels = new WeakSet<object>();

const COPIES = /^(object|array|sparse|map|set|date|regexp|boxed|error|bulk|symbol|function)$/;

/** Tells the node of a value where its package holds it. Returns false if that matters and cannot be done. */
export function giveHome(encoder: Expander, visit: Visit, place: Place): boolean {
  const { value, node } = visit;
  if (!COPIES.test(node.tag)) return true;
  if ((typeof value === "function" || !isOfModule(value, place)) && isInsidePackage(visit)) return true;
  const isKeyed = isSentinel(value, place, encoder);
  if (typeof value === "function" && !isKeyed) return true;
  const needsNoCopy =
    typeof value === "symbol" ? place.is("symbols") : isEmpty(value) && place.is("compared");
  const variable = needsNoCopy && place.asVariable(value);
  if (variable) {
    const { named } = encoder.graph;
    if (node.identity) named.splice(named.indexOf(node), 1);
    node.identity = undefined;
    encoder.import(visit, variable);
    return true;
  }
  // What a package has merely kept from an earlier call is not the same as the like from another.
  if (!place.isFixed && !isKeyed && !Object.isFrozen(value)) return true;
  const likeness = likenessOf(value);
  if (likeness !== undefined) node.home = { ...place.ref, likeness, isKeyed };
  return likeness !== undefined || !isKeyed || !place.isFixed || isInsidePackage(visit);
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

export const hasHome = (value: unknown): boolean => placeOf(value)?.isFixed === true;
