// An object that a package holds travels as a copy that knows its home. The other side takes its own, if that is the like.
import { types } from "node:util";
import { slotAt } from "../capture/current";
import { exactPlaceOf, isBare, type Place, placeOf } from "../capture/holdings";
import { loadImport } from "../capture/imports";
import { isObject } from "../capture/routes";
import { namesIn } from "../capture/usage";
import { formatCount } from "../model/format";
import { warnOnce } from "../support/log";
import { remember } from "../support/memo";
import { type Home, isCurrent } from "./current-values";
import { likenessOf } from "./likeness";
import { stateOfClass } from "./package-identity";
import { isInsidePackage } from "./package-state";
import { codesOfUser, comparesObjects, importsPackage, isCellKey } from "./users-code";
import type { Expander, Visit } from "./visit";

/** Deeper down, the names of properties are too common to tell anything. */
const isNamedOnce = (place: Place): boolean =>
  place.isVariable || place.aliases !== undefined || place.isWithin(2);

/** Deep among closures, a package may hold a part of some earlier value, for which the like part of another must not be taken. */
export function isOfModule(value: unknown, place: Place): boolean {
  if (typeof value === "symbol" || (place.isVariable && place.is("compared")) || slotAt(place)) return true;
  if (place.turn?.[0] === "item" && place.list!.isVariable && place.list!.is("searched")) return true;
  const kinds = place.route.map(([kind]) => kind);
  return !kinds.includes("getter") && kinds.indexOf("variable") === kinds.lastIndexOf("variable");
}

const isEmpty = (value: object): boolean =>
  !types.isProxy(value) && isBare(value) && Reflect.ownKeys(value).length === 0;

const comparedByCode = new WeakMap<object, Set<string>>();

/** Whether a look-alike could give another answer, as far as the package's text and the user's show. */
function isComparedByName(value: unknown, place: Place, encoder: Expander): boolean {
  if (typeof value === "symbol" || slotAt(place)) return true;
  const isExported = place.turn?.[0] === "property" && place.isWithin(2);
  if (isExported && isEmpty(value as object)) return true;
  if (!isNamedOnce(place)) return false;
  return (
    place.is("compared") ||
    (isExported &&
      codesOfUser(encoder).some((code) =>
        remember(comparedByCode, code, () => namesIn(code.text, "compared")).has(place.name),
      ))
  );
}

const wordIn = (text: string, word: string): number =>
  text.split(/[^\w$]+/).filter((each) => each === word).length;
const unusedExports = new WeakMap<Place, boolean>();

/** An export that no code names or can come upon is data, for which any equal value stands in a key. */
function isMereData(place: Place, encoder: Expander): boolean {
  const [module, own] = place.way;
  // A result and a shared value go to code that is not known here.
  if (own?.turn![0] !== "property" || encoder.options.isResult || encoder.options.isLoose) return false;
  const isUnused = (): boolean =>
    !own.aliases &&
    !module.aliases &&
    own.holdings.texts().reduce((sum, text) => sum + wordIn(text, own.name), 0) <= 1;
  return (
    remember(unusedExports, own, isUnused) &&
    codesOfUser(encoder).every(
      ({ text }) => !text.includes(own.name) && !/\.(values|entries)\(|\w\[[^\d"']/.test(text),
    )
  );
}

/** Whether code may tell an object from a look-alike, so that a cache key must. What an instance is made of has none. */
function mayBeTold(encoder: Expander, visit: Visit, place: Place): boolean {
  if (place.list || isCellKey(encoder) || comparesObjects(encoder)) return true;
  for (let at: Visit | undefined = visit; at?.parent; at = at.parent) {
    const { value } = at.parent;
    const isInstance =
      isObject(value) && (types.isProxy(value) || stateOfClass(Object.getPrototypeOf(value), encoder));
    if (isInstance) return place.turn?.[0] === "property" && isNamedByUser(place, encoder);
  }
  return !isInsidePackage(visit) && !isMereData(place, encoder);
}

const isNamedByUser = ({ way, isPublic }: Place, encoder: Expander): boolean =>
  isPublic && codesOfUser(encoder).some(({ text }) => wordIn(text, way[1].name) > 0);

/** A home costs many times what a member of a bulk does. So many get one in any case, and so many if code can compare them. */
const [FEW_HELD, MOST_HELD] = [2000, 50_000];

const canHaveHome = (value: unknown, place: Place): boolean => place.isFixed || Object.isFrozen(value);
const takenOut = new WeakMap<Expander, boolean>();

/** Whether the objects of packages are to be taken out of a snapshot's bulks. */
function takesAllOut(encoder: Expander): boolean {
  const lists = new Set<Place>();
  let count = 0;
  for (const member of encoder.membersSoFar()) {
    const place = placeOf(member);
    if (!place?.isFixed) continue;
    count++;
    lists.add(place.list ?? place);
  }
  if (count <= FEW_HELD) return true;
  const folders = new Set(Array.from(lists, ({ holdings }) => holdings.folder));
  // A call that has only copies of a package's data has nothing to compare them with.
  if (
    !encoder.options.isResult &&
    !encoder.options.isLoose &&
    ![...folders].some((folder) => importsPackage(encoder, folder))
  )
    return false;
  if (count > MOST_HELD && !isCellKey(encoder))
    encoder.doubt(
      `holds more than ${formatCount(MOST_HELD)} objects of a package, whose copies it will not find among its own`,
    );
  return count <= MOST_HELD;
}

/** Whether a member of a bulk must have a home. */
export function isSentinel(value: unknown, place: Place, encoder: Expander): boolean {
  if (isComparedByName(value, place, encoder)) return true;
  return canHaveHome(value, place) && remember(takenOut, encoder, () => takesAllOut(encoder));
}

/** These are kept out of bulks, whose members can have no home. */
export const sentinels = new WeakSet<object>();

const COPIES = /^(object|array|sparse|map|set|date|regexp|boxed|error|bulk|symbol|function)$/;

/** Tells the node of a value where its package holds it. Returns false if that matters and cannot be done. */
export function giveHome(encoder: Expander, visit: Visit, near: Place): boolean {
  const { value, node } = visit;
  const place = near.list ? exactPlaceOf(value) : near;
  if (!place || !COPIES.test(node.tag)) return true;
  if ((typeof value === "function" || !isOfModule(value, place)) && isInsidePackage(visit)) return true;
  const isCompared = isComparedByName(value, place, encoder);
  if (typeof value === "function" && !isCompared) return true;
  const slot = slotAt(place);
  if (slot && isCurrent(encoder, visit, place, slot)) return true;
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
  if (!isCompared && !canHaveHome(value, place)) return true;
  const likeness = likenessOf(value);
  const isKeyed =
    isCompared || (place.isFixed && isOfModule(value, place) && mayBeTold(encoder, visit, place));
  if (likeness !== undefined) node.home = { ...place.ref, likeness, isKeyed };
  const isSearched = place.turn?.[0] === "item" && place.list!.is("searched");
  return likeness !== undefined || !(isCompared || isSearched) || !place.isFixed || isInsidePackage(visit);
}

const taken = new WeakSet<WeakKey>();

/** Whether a decoded value is a package's own, and not a copy. */
export const isAtHome = (value: unknown): boolean => taken.has(value as WeakKey);

export function ownAt(home: Home): unknown {
  let own: unknown;
  try {
    own = loadImport(home);
  } catch {
    // The copy serves where the package is missing.
  }
  if ((!isObject(own) && typeof own !== "symbol") || likenessOf(own) !== home.likeness) {
    if (home.current)
      warnOnce(
        `an object was in ${home.current} where it was copied, and its copy is not. So the package may give another ` +
          "answer for it. Hand it to the package where it is used, or inside setup(() => { … }).",
      );
    return undefined;
  }
  taken.add(own);
  return own;
}

export const hasHome = (value: unknown): boolean => placeOf(value)?.isFixed === true;
