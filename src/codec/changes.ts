import type { Slot } from "../capture/code";
import { isPackageFile } from "../support/places";
import { ANYTHING, isBulkAsMade } from "./bulk/compare";
import { sizeOfSet } from "./bulk/weight";
import { factsOf, FIRST_OUTSIDE } from "./compact";
import type { Decoded } from "./decode";
import { reachable } from "./digest";
import {
  codeOf,
  type Field,
  FIRST_SLOT,
  type Identity,
  importOf,
  isNode,
  type Node,
  PROP,
  settled,
} from "./graph";
import { HiddenField } from "./hidden-fields";

/** The state of a generator or a counter is small, and lies near the variable that holds it. */
const MOST_COMPARED = 5000;
const DATA = new Set(["object", "array", "map", "set", "date", "view", "bytes", "bulk", "member"]);

type Pair = [before: Field, now: unknown, key?: Field];

const isList = (node: Node): boolean =>
  /^(array|set)$/.test(node.tag === "bulk" ? factsOf(node).kind : node.tag);

/** Each field of a node beside what is in its place now, and whether there are more or fewer of them. */
function compare(node: Node, made: Decoded["made"]): { pairs: Pair[]; isResized: boolean } {
  const value = made.get(node) as Record<PropertyKey, unknown>;
  const { tag, fields } = node;
  const pairs: Pair[] = [];
  const own = (field: Field): unknown => {
    const key = valueOf(field, made);
    return key instanceof HiddenField
      ? key.get(value)
      : Object.getOwnPropertyDescriptor(value, key as PropertyKey)?.value;
  };
  const held = fields[tag === "bulk" ? FIRST_OUTSIDE + 1 : 1];
  const props = isNode(held) && held.tag === "props" ? held.fields : [];
  for (let at = 1; at < props.length; at += 4)
    if (!((props[at + 1] as number) & PROP.accessor)) pairs.push([props[at + 2], own(props[at])]);
  let [before, now] = [0, 0];
  if (tag === "array" || tag === "set") {
    const items = tag === "set" ? [...Set.prototype.values.call(value)] : (value as unknown as unknown[]);
    [before, now] = [fields.length - 2, items.length];
    for (let at = 0; at < Math.min(before, now); at++) pairs.push([fields[at + 2], items[at]]);
  } else if (tag === "object" || tag === "map") {
    const read = tag === "map" ? (key: Field) => Map.prototype.get.call(value, valueOf(key, made)) : own;
    for (let at = 2; at < fields.length; at += 2) pairs.push([fields[at + 1], read(fields[at]), fields[at]]);
    before =
      (fields.length - 2) / 2 +
      (tag === "object"
        ? props.filter((key, at) => at % 4 === 1 && !(isNode(key) && key.tag === "hidden")).length
        : 0);
    now =
      tag === "map" ? (Reflect.get(Map.prototype, "size", value) as number) : Reflect.ownKeys(value).length;
  } else if (tag === "date") pairs.push([fields[2], Date.prototype.getTime.call(value)]);
  else if (tag === "bulk" && isList(node)) {
    before = factsOf(node).length;
    now = Array.isArray(value) ? value.length : sizeOfSet(value);
  }
  return { pairs, isResized: before !== now };
}

function valueOf(unsettled: Field, made: Decoded["made"]): unknown {
  const field = settled(unsettled);
  return isNode(field) ? made.get(field) : field;
}

const dataUnder = (field: Field, { made }: Decoded): Node[] =>
  [...reachable([field], ({ tag }) => DATA.has(tag) || tag === "props")].filter(
    (node) => DATA.has(node.tag) && made.has(node),
  );

function isBulkAsDecoded(node: Node, { made, bulks }: Decoded): boolean {
  const membersOf = (bulk: Node): object[] => bulks!.get(bulk)!.members;
  return isBulkAsMade(node, made.get(node) as object, membersOf(node), {
    value: (field) => {
      const value = valueOf(field, made);
      return value === undefined && isNode(settled(field)) ? ANYTHING : value;
    },
    member: (bulk, index) => membersOf(bulk)[index],
  });
}

/** Whether the object with this identity, and all the data that it holds, is as it was made. */
export function isAsDecoded({ id }: Identity, decoded: Decoded): boolean {
  const { made } = decoded;
  const root = [...made.keys()].find((node) => node.identity?.id === id);
  return dataUnder(root, decoded).every((node) => {
    // Bytes may have been used in place, so there is nothing to compare them with.
    if (node.tag === "bytes") return false;
    if (node.tag === "bulk" && !isBulkAsDecoded(node, decoded)) return false;
    const { pairs, isResized } = compare(node, made);
    return (
      !isResized &&
      pairs.every(
        ([field, now]) => Object.is(valueOf(field, made), now) || (isNode(field) && !made.has(field)),
      )
    );
  });
}

/**
 * Whether captured data holds state that has moved on: a number has changed, or a list or a set has
 * another length. A table that has only gained entries is taken for a memo, which changes no result.
 */
function hasMovedOn(root: Field, { made }: Decoded, growsLists: boolean, budget: { left: number }): boolean {
  const nodes = new Set([settled(root)]);
  for (const node of nodes) {
    if (
      !isNode(node) ||
      !made.has(node) ||
      (!DATA.has(node.tag) && node !== root) ||
      node.fields.length > budget.left
    )
      continue;
    budget.left -= node.fields.length;
    const { pairs, isResized } = compare(node, made);
    if (isResized && growsLists && isList(node)) return true;
    for (const [field, now, key] of pairs) {
      // A package's memo may count its entries.
      if (
        key !== "size" &&
        (typeof field === "number" || typeof field === "bigint") &&
        !Object.is(field, now)
      )
        return true;
      if (isNode(field) && field.tag !== "function") nodes.add(settled(field));
    }
  }
  return false;
}

/** A variable of the user's, and the one through which the app reaches the helper that has it. */
type Route = { name: string; through?: string } | undefined;

const describe = (route: Route): string =>
  !route ? "its own state" : `\`${route.name}\`${route.through ? ` (through \`${route.through}\`)` : ""}`;

const routeTo = (name: string, holder: Node, route: Route): Route =>
  isPackageFile(codeOf(holder).script) ? route : { name, through: route?.name };

function addRoutes(root: Node, routes: Map<Node, Route>): void {
  if (routes.has(root)) return;
  routes.set(root, undefined);
  const queue = [root];
  for (const node of queue) {
    const route = routes.get(node);
    node.fields.forEach((unsettled, at) => {
      const field = settled(unsettled);
      if (!isNode(field) || routes.has(field)) return;
      const slot = node.tag === "function" ? codeOf(node).slots[at - FIRST_SLOT] : undefined;
      routes.set(field, slot ? routeTo(slot.name, node, route) : route);
      queue.push(field);
    });
  }
}

/** All that an app's function reaches. What is only among its arguments is not captured. */
function routesFrom(fn: unknown, { made, functions }: Decoded): Map<Node, Route> {
  const root = [...made].find(([, value]) => value === fn)?.[0];
  // The library's own apps, such as those of sequences, have the user's functions as arguments.
  const isUsers = root && !(root.tag === "import" && importOf(root).source === "library");
  const routes = new Map<Node, Route>();
  for (const each of isUsers ? [root] : functions.keys()) addRoutes(each, routes);
  return routes;
}

/** Names a variable that `fn` captured, and that has been changed since. What lies inside a package goes by the user's name for it. */
export function changedCapture(decoded: Decoded, fn: unknown): string | undefined {
  const { made, functions } = decoded;
  const budget = { left: MOST_COMPARED };
  let routes: Map<Node, Route> | undefined;
  const isCaptured = (node: Node): boolean => (routes ??= routesFrom(fn, decoded)).has(node);
  for (const [node, revived] of functions) {
    const { slots, script, text } = codeOf(node);
    // What a package fills in lazily is no state. What it counts is.
    const isUsers = !isPackageFile(script);
    const growsLists = isUsers && /\.(push|pop|shift|unshift|splice|add|delete)\(/.test(text);
    if (node.fields[1] && hasMovedOn(node, decoded, growsLists, budget) && isCaptured(node))
      return isUsers ? `a property of \`${node.fields[0]}\`` : describe(routes!.get(node));
    const hasChanged = (slot: Slot, index: number): boolean => {
      const held = node.fields[FIRST_SLOT + index];
      const isBoxed = isNode(held) && held.tag === "box";
      const field = settled(isBoxed ? held.fields[0] : held);
      const isKnown = !isNode(field) || made.has(field);
      if (slot.isWritten && isKnown && (isUsers || typeof field === "number")) {
        const now = isBoxed ? (made.get(held) as { v: unknown }).v : revived.get(index);
        if (!Object.is(valueOf(field, made), now)) return true;
      }
      return isNode(field) && field.tag !== "function" && hasMovedOn(field, decoded, growsLists, budget);
    };
    const changed = slots.find(hasChanged);
    if (changed && isCaptured(node)) return describe(routeTo(changed.name, node, routes!.get(node)));
  }
  return undefined;
}
