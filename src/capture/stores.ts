// The collections in which a package keeps what its callers give it, as a registry or a stack does.
import { types } from "node:util";
import { remember } from "../support/memo";
import { syntaxOfFile } from "./package-syntax";
import type { Holder, Place } from "./places";
import { forEachPart, isObject } from "./routes";
import { partsOf } from "./slots";
import { type AnyNode, nodesAround } from "./syntax";

function mayBeStore(value: object, place: Place): boolean {
  const isPlain =
    typeof value === "object" && [null, Object.prototype].includes(Object.getPrototypeOf(value));
  const isCollection = isPlain || Array.isArray(value) || types.isMap(value) || types.isSet(value);
  if (
    !isCollection ||
    !place.isFixed ||
    place.name === "prototype" ||
    Object.isFrozen(value) ||
    !place.is("stored")
  )
    return false;
  // What lies deeper belongs to single values that the package has made, of which there may be thousands.
  const kinds = place.route.map(([kind]) => kind);
  return (
    kinds.length <= 5 && !kinds.includes("item") && kinds.filter((kind) => kind === "variable").length <= 2
  );
}

const verdicts = new Map<string, boolean>();

/** Whether a file puts a parameter there, alone or inside a literal. What it has computed, it can compute on the other side. */
function storesParameter(file: string, name: string): boolean {
  const syntax = syntaxOfFile(file);
  if (!syntax) return true;
  const write = String.raw`(?<![\w$])${name.replace(/\W/g, "\\$&")}(?=\.(?:push|unshift|add|set)\(|\[)`;
  return [...syntax.text.matchAll(new RegExp(write, "g"))].some(({ index }) => {
    const around = nodesAround(syntax.program, index);
    const node = around.findLast(({ type }) => /^(Call|Assignment)Expression$/.test(type));
    const stored =
      node?.type === "CallExpression"
        ? node.arguments.at(-1)
        : node?.type === "AssignmentExpression" && node.right;
    const isParameter = (each: AnyNode | null): boolean =>
      each?.type === "Identifier" &&
      syntax.scopes.some(
        ({ block, set }) =>
          around.includes(block as AnyNode) && set.get(each.name)?.defs[0]?.type === "Parameter",
      );
    return stored && stored.start > index && [stored, ...partsOf(stored)].some(isParameter);
  });
}

function takesWhatIsGiven(place: Place): boolean {
  return [place, ...(place.aliases ?? [])].some(({ file, name }) =>
    remember(verdicts, `${name} ${file}`, () => storesParameter(file, name)),
  );
}

/** The values of a collection. A getter is not run. */
function valuesOf(holder: object): Iterable<unknown> {
  if (Array.isArray(holder) || types.isSet(holder)) return holder;
  if (types.isMap(holder)) return Map.prototype.values.call(holder);
  return Object.keys(holder).map((key): unknown => Object.getOwnPropertyDescriptor(holder, key)!.value);
}

const isLiteral = (item: object): boolean =>
  !types.isProxy(item) &&
  (Array.isArray(item) ? item.length < 10 : Object.getPrototypeOf(item) === Object.prototype);

/** Whether `isWanted` holds for an object in a store, or for one in a literal that is there. */
function hasStored(store: object, isWanted: (value: unknown) => boolean): boolean {
  for (const item of valuesOf(store)) {
    if (!isObject(item)) continue;
    if (isWanted(item)) return true;
    if (isLiteral(item)) for (const part of valuesOf(item)) if (isObject(part) && isWanted(part)) return true;
  }
  return false;
}

/** The same objects, with their places. */
export function placesInStore<H extends Holder>(store: object, place: Place<H>): Map<unknown, Place<H>> {
  const found = new Map<unknown, Place<H>>();
  forEachPart(store, (turn, item) => {
    const isKey = types.isMap(store) && turn[0] === "item" && (turn[1] as number) % 2 === 0;
    if (!isObject(item) || turn[0] === "prototype" || isKey) return;
    const there = place.inside(turn);
    found.set(item, there);
    if (isLiteral(item))
      forEachPart(
        item,
        (inner, part) => isObject(part) && inner[0] !== "prototype" && found.set(part, there.inside(inner)),
      );
  });
  return found;
}

/** Parsing a package takes as long as looking through all its collections some hundred times. */
const LOOKS_BEFORE_PARSING = 100;

export class Stores<H extends Holder> {
  private readonly all = new Map<object, Place<H>>();
  private looks = 0;

  consider(value: object, place: Place<H>): void {
    // The items of a set that is asked about them travel as its entries.
    if (mayBeStore(value, place) && !(types.isSet(value) && place.is("asked"))) this.all.set(value, place);
  }

  /** Those that now have an object which is wanted. */
  holding(isWanted: (value: unknown) => boolean): [object, Place<H>][] {
    const prunes = ++this.looks % LOOKS_BEFORE_PARSING === 0;
    const found: [object, Place<H>][] = [];
    for (const [store, place] of this.all) {
      const has = hasStored(store, isWanted);
      if ((has || prunes) && !takesWhatIsGiven(place)) this.all.delete(store);
      else if (has) found.push([store, place]);
    }
    return found;
  }
}
