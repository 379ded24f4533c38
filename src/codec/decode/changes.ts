// Compares what was made of a snapshot with that snapshot, to find what a task has changed.
import { isMadeFromText } from "../../capture";
import { isPackageFile } from "../../support/paths";
import { ownValue } from "../../support/text";
import { isImmutable, keyPartsOf } from "../adapters";
import { isSheet, stampsWhatItReads } from "../adapters/read-stamps";
import { partsOf } from "../blobs/bytes";
import { isEqual } from "../blobs/read";
import { ANYTHING, isBulkAsMade } from "../bulk/compare";
import { HiddenField } from "../encode/hidden-fields";
import {
  bytesIn,
  codeOf,
  type Field,
  fieldsOfProperty,
  FIRST_SLOT,
  hasTag,
  type Identity,
  importOf,
  isNode,
  nameIn,
  type Node,
  pairsOf,
  PROP,
  propertiesOf,
  propsIn,
  prototypeIn,
  settled,
} from "../nodes";
import { isOriginal } from "../packages/originals";
import { reachable } from "../walk";
import type { Decoded } from "./decode-parts";

const DATA = /^(object|array|sparse|map|set|date|error|view|bytes|bulk|member|rebuilt)$/;
/** A task may look inside these, but gets nothing there that the caller shares. */
const OPAQUE = /^(import|known|promise|future|shared|resource|awaited|custom|text|hidden|interned|app|made)$/;

type Pair = [before: Field, now: unknown];

function valueOf(unsettled: Field, { made }: Decoded): unknown {
  const field = settled(unsettled);
  return isNode(field) ? (made.get(field) ?? ANYTHING) : field;
}

/** Each field of a node beside what is in its place now, and whether there are more or fewer of them. */
function compare(node: Node, decoded: Decoded): { pairs: Pair[]; isResized: boolean } {
  const value = decoded.made.get(node) as Record<PropertyKey, unknown>;
  const { tag } = node;
  const pairs: Pair[] = [];
  const own = (field: Field): unknown => {
    const key = valueOf(field, decoded);
    if (key instanceof HiddenField) return key.get(value);
    return key === ANYTHING ? key : ownValue(value, key as PropertyKey);
  };
  let keys = 0;
  for (const { key, flags, value: before } of propertiesOf(propsIn(node))) {
    if (!hasTag(key, "hidden")) keys++;
    if (!(flags & PROP.accessor)) pairs.push([before, own(key)]);
  }
  let isResized = false;
  if (tag === "array" || tag === "set" || tag === "map") {
    const items =
      tag === "array"
        ? (value as unknown as unknown[])
        : tag === "set"
          ? [...Set.prototype.values.call(value)]
          : [...Map.prototype.entries.call(value)].flatMap((entry) => entry);
    const before = tag === "map" ? node.entries : node.items;
    isResized = items.length !== before.length;
    for (let at = 0; at < Math.min(items.length, before.length); at++) pairs.push([before[at], items[at]]);
  } else if (tag === "object") {
    const entries = pairsOf(node);
    for (const [key, before] of entries) pairs.push([before, own(key)]);
    isResized = Reflect.ownKeys(value).length !== keys + entries.length;
  } else if (tag === "sparse")
    isResized = value.length !== node.length || Reflect.ownKeys(value).length !== keys + 1;
  else if (tag === "date") pairs.push([node.time, Date.prototype.getTime.call(value)]);
  else if (tag === "function") isResized = Object.keys(value).length > keys;
  else if (tag === "rebuilt" && (value instanceof URL || value instanceof URLSearchParams))
    pairs.push([(JSON.parse(node.json) as string[])[0], String(value)]);
  return { pairs, isResized };
}

function isSame([before, now]: Pair, decoded: Decoded): boolean {
  const value = valueOf(before, decoded);
  return value === ANYTHING || now === ANYTHING || Object.is(value, now);
}

function isAsMade(node: Node, decoded: Decoded): boolean {
  const { made, bulks } = decoded;
  if (node.tag === "member") return true;
  if (node.tag === "bytes") {
    const buffer = made.get(node) as ArrayBuffer;
    return buffer.byteLength === bytesIn(node).byteLength && isEqual(bytesIn(node), partsOf(buffer));
  }
  const membersOf = (bulk: Node): object[] => bulks!.get(bulk)!.members;
  const outside = {
    value: (field: Field) => valueOf(field, decoded),
    member: (bulk: Node, at: number) => membersOf(bulk)[at],
  };
  if (node.tag === "bulk" && !isBulkAsMade(node, made.get(node) as object, membersOf(node), outside))
    return false;
  const { pairs, isResized } = compare(node, decoded);
  return !isResized && pairs.every((pair) => isSame(pair, decoded));
}

/** Whether the object with this identity, and all the data that it holds, is as it was made. */
export function isAsDecoded({ id }: Identity, decoded: Decoded): boolean {
  const root = [...decoded.made.keys()].find((node) => node.identity?.id === id);
  const under = reachable([root], ({ tag }) => DATA.test(tag) || tag === "props");
  return [...under].every(
    (node) => !DATA.test(node.tag) || !decoded.made.has(node) || isAsMade(node, decoded),
  );
}

/**
 * How a change is judged. All of the user's own data counts. A package fills in its objects as they are used, so there only
 * a number that has moved counts, as a generator's does, unless the object was `actedOn` by a statement for its effect.
 */
type Rule = "user" | "actedOn" | "package";

/** A variable of the user's, and the one through which the app reaches the helper that has it. */
interface Route {
  rule: Rule;
  isActedOn?: boolean;
  /** Of the nearest object or function of a package that holds it. */
  maker?: string;
  name?: string;
  through?: string;
}

/** The file of the package's code that a node is, or is an instance of. */
function makerOf(node: Node): string | undefined {
  if (node.tag === "function") {
    const { script } = codeOf(node);
    // Packages compile functions from text, as ajv does its validators.
    return isPackageFile(script) || isMadeFromText(script) ? script : undefined;
  }
  if (node.tag === "proxy") return "";
  const kind = DATA.test(node.tag) && settled(prototypeIn(node));
  if (!isNode(kind) || kind.tag === "inherits") return undefined;
  if (kind.tag !== "import") return makerOf(kind);
  return importOf(kind).source === "file" ? importOf(kind).module : undefined;
}

const LEAST_METHODS = 10;

/** A factory may give a plain object full of its own closures, as mathjs's `create` does. */
function makerOfMethods(node: Node): string | undefined {
  const parts = [...node.fields, ...propertiesOf(propsIn(node)).flatMap(fieldsOfProperty)]
    .map(settled)
    .filter(isNode);
  return parts.flatMap((part) => (part.tag === "function" && makerOf(part)) || [])[LEAST_METHODS - 1];
}

/** A memo may count its entries and its hits, so a number that moves as a table grows says nothing. */
const hasMoved = ([before, now]: Pair): boolean =>
  /^(number|bigint)$/.test(typeof before) && typeof now === typeof before && !Object.is(before, now);

class Search {
  private readonly routes = new Map<Node, Route>();
  /** For each variable, what has happened inside its packages' objects. */
  private readonly inPackages = new Map<
    string | undefined,
    { route: Route; hasCounted?: true; hasGrown?: true }
  >();

  constructor(private readonly decoded: Decoded) {}

  /** The user's data comes first, since a package's object may hold it too. */
  from(roots: Node[]): Route | undefined {
    const queues: [Node[], Node[]] = [[], []];
    const add = (unsettled: Field, route: Route): void => {
      const node = settled(unsettled);
      if (!isNode(node) || this.routes.has(node) || OPAQUE.test(node.tag)) return;
      this.routes.set(node, this.entering(node, route));
      queues[Number(this.routes.get(node)!.rule === "package")].push(node);
    };
    for (const root of roots) add(root, { rule: "user" });
    for (let [u, p] = [0, 0]; u < queues[0].length || p < queues[1].length;) {
      const node = u < queues[0].length ? queues[0][u++] : queues[1][p++];
      const [route, value] = [this.routes.get(node)!, this.decoded.made.get(node)];
      if (typeof value === "object" && value && node.tag === "object" && isImmutable(value)) continue;
      const changed = this.changeOf(node, route);
      if (changed) return changed;
      node.fields.forEach((field, at) => add(field, this.inside(node, at, route)));
    }
    return [...this.inPackages.values()].find((each) => each.hasCounted && !each.hasGrown)?.route;
  }

  private entering(node: Node, route: Route): Route {
    const value = node.tag === "object" ? (this.decoded.made.get(node) as object | undefined) : undefined;
    const maker = makerOf(node) ?? (value && (isSheet(value) ? "" : makerOfMethods(node)));
    if (maker === undefined) return node.tag === "function" ? { ...route, rule: "user" } : route;
    if (route.rule !== "user") return { ...route, maker: maker || route.maker };
    return { ...route, maker, rule: route.isActedOn || (value && keyPartsOf(value)) ? "actedOn" : "package" };
  }

  private inside(node: Node, at: number, route: Route): Route {
    const slot =
      node.tag === "function" && route.rule === "user" ? codeOf(node).slots[at - FIRST_SLOT] : undefined;
    return slot ? { rule: "user", name: slot.name, through: route.name, isActedOn: slot.isActedOn } : route;
  }

  private changeOf(node: Node, route: Route): Route | undefined {
    const { decoded } = this;
    const isFunction = node.tag === "function" && decoded.functions.has(node);
    const isData =
      DATA.test(node.tag) && decoded.made.has(node) && !(node.original && isOriginal(decoded.made.get(node)));
    if (!isFunction && !isData) return undefined;
    const variables = isFunction ? this.variablesOf(node) : [];
    if (route.rule !== "package") {
      const at = variables.findIndex((pair) => pair && !isSame(pair, decoded));
      if (at >= 0) return this.inside(node, FIRST_SLOT + at, route);
      // A package may leave notes on a callback that it holds.
      return (isFunction && route.maker !== undefined) || isAsMade(node, decoded)
        ? undefined
        : { ...route, name: route.name ?? String(nameIn(node)) };
    }
    if (/^(bytes|bulk|member)$/.test(node.tag)) return undefined;
    const { pairs, isResized } = compare(node, decoded);
    pairs.push(...variables.filter((pair) => pair !== undefined));
    const state = this.inPackages.get(route.name) ?? { route };
    if (pairs.some(hasMoved) && !stampsWhatItReads(route.maker ?? "")) state.hasCounted = true;
    if (isResized && /^(map|object)$/.test(node.tag)) state.hasGrown = true;
    this.inPackages.set(route.name, state);
    return undefined;
  }

  /** For each slot that the function assigns. */
  private variablesOf(node: Node): (Pair | undefined)[] {
    const { made, functions } = this.decoded;
    return codeOf(node).slots.map((slot, index) => {
      const held = node.fields[FIRST_SLOT + index];
      if (!slot.isWritten) return undefined;
      if (!isNode(held) || held.tag !== "box") return [held, functions.get(node)!.get(index)];
      return held.uninitialised ? undefined : [held.value, (made.get(held) as { v: unknown }).v];
    });
  }
}

/** Names a variable that `fn` captured, and that has been changed since. What lies inside a package goes by the user's name for it. */
export function changedCapture(decoded: Decoded, fn: unknown): string | undefined {
  const root = [...decoded.made].find(([node, value]) => value === fn && node.tag !== "sealed")?.[0];
  // The library's own apps, such as those of sequences, have the user's functions as arguments.
  const isUsers = root && !(root.tag === "import" && importOf(root).source === "library");
  const route = new Search(decoded).from(isUsers ? [root] : [...decoded.functions.keys()]);
  return route && `\`${route.name}\`${route.through ? ` (through \`${route.through}\`)` : ""}`;
}
