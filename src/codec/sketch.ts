import path from "node:path";
import { displayPath } from "../support/paths";
import { masked, redact } from "../support/secrets";
import { preview } from "../support/text";
import { shortenCall } from "../views/call-text";
import { formatBytes, formatCount, shorten } from "../views/format";
import { nameOfKind } from "./builtins";
import { byteLengthOf } from "./bytes";
import { compactFactsOf } from "./compact";
import { expanded } from "./expanded";
import { type Packed, sharedIn, sizeOf } from "./graph";
import {
  type Field,
  FIRST_ITEM,
  hasTag,
  importOf,
  isNode,
  type Node,
  pairsOf,
  PROP,
  propertiesOf,
  prototypeIn,
  settled,
} from "./nodes";
import { unpack } from "./pack";

/** How deep a picture goes, and how many members of each object it has. */
type Extent = { depth: number; members: number };
const [SHORT, FULL]: Extent[] = [
  { depth: 3, members: 29 },
  { depth: 20, members: 2000 },
];
/** Larger compact data is not opened to be spelled out. */
const LARGEST_OPENED = 50_000;
/** Larger results are not unpacked just to be glanced at. */
const LARGEST_SKETCHED = 20_000;
/** Small arguments are still shown after this many large ones. */
const MOST_SQUEEZED = 4;

function nameOf(field: Field): string {
  const node = settled(field);
  if (!isNode(node)) return "";
  if (node.tag === "import") return importOf(node).path.at(-1) ?? path.basename(importOf(node).module);
  if (node.tag === "function" || node.tag === "app") return node.name;
  const value = node.identity?.value;
  return typeof value === "function" && typeof value.name === "string" ? value.name : "";
}

function entriesOf(node: Node<"object" | "map">, most: number): [Field, Field][] {
  const shown = propertiesOf(node.props).filter(
    ({ flags }) => flags & PROP.enumerable && !(flags & PROP.accessor),
  );
  return [
    ...pairsOf(node, most),
    ...shown.slice(0, most).map(({ key, value }): [Field, Field] => [key, value]),
  ];
}

function joinWithin<T>(items: T[], room: number, draw: (item: T, room: number) => string): string {
  let text = "";
  for (const item of items) {
    if (text.length >= room) return `${text}, …`;
    text += (text && ", ") + draw(item, room - text.length);
  }
  return text;
}

function drawFacts(node: Node): string {
  const { kind, length } = compactFactsOf(node);
  const name = nameOf(prototypeIn(node)) || kind[0].toUpperCase() + kind.slice(1);
  const isCounted = length > 0 && (kind !== "object" || node.tag === "bulk");
  return isCounted ? `${name}(${formatCount(length)})` : `${name} {…}`;
}

function draw(unsettled: Field, room: number, { depth, members }: Extent): string {
  const field = settled(unsettled);
  // A string that is cut keeps its closing quote, by which the values after it are told apart.
  if (!isNode(field)) return preview(field, Math.max(room, 12)).replace(/^(".*?)\\*…$/s, '$1…"');
  const inner = (item: Field, left: number): string => draw(item, left, { depth: depth - 1, members });
  const items = (): string =>
    depth > 0 ? joinWithin(field.fields.slice(FIRST_ITEM, 2 * members + FIRST_ITEM), room, inner) : "…";
  const entries = (between: string, key: (field: Field, room: number) => string): string =>
    depth > 0
      ? joinWithin(
          entriesOf(field as Node<"object">, members),
          room,
          ([k, v], left) =>
            key(k, left) + between + inner(typeof k === "string" ? masked(k, settled(v)) : v, left),
        )
      : "…";
  switch (field.tag) {
    case "array":
      return `[${items()}]`;
    case "set":
      return `Set {${items()}}`;
    case "map":
      return `Map {${entries(" => ", inner)}}`;
    case "object":
      return `${nameOf(field.prototype)} {${entries(": ", (key) => (isNode(key) ? `[${key.tag === "text" ? "text" : "symbol"}]` : redact(String(key))))}}`.trimStart();
    case "date":
      return new Date(field.time).toJSON() ?? "Invalid Date";
    case "regexp":
      return redact(`/${field.source}/${field.flags}`);
    case "view":
      return `${field.type}(${formatBytes(byteLengthOf(field.buffer as Node))})`;
    case "bulk":
    case "sealed":
      return members === FULL.members && byteLengthOf(field.content) < LARGEST_OPENED
        ? inner(expanded(field), room)
        : drawFacts(field);
    case "member":
      return "{…}";
    case "text":
      return `string of ${formatBytes(byteLengthOf(field.content))}`;
    case "file":
      return redact(
        members === FULL.members ? (field.url ?? displayPath(field.path)) : path.basename(field.path),
      );
    case "future":
      return "…";
    case "shared":
      return `shared(${formatBytes(sizeOf(sharedIn(field).packed))})`;
    case "interned":
      return draw(field.copy, room, { depth, members });
    case "proxy":
      return draw(field.target, room, { depth, members });
    case "custom":
      // An adapter's maker may be a method of the class, as in `DataFrame.deserialize`.
      return `${(hasTag(field.maker, "import") && importOf(field.maker).path.at(-2)) || "packed"}(${inner(field.args[0], room).replace(/^Buffer\((.*)\)$/, "$1")})`;
    case "awaited":
    case "resource":
      return "resource";
    case "rebuilt":
      return field.type;
    case "error":
      return nameOf(field.prototype) || "Error";
    default:
      if (typeof field.identity?.value === "object")
        return `${nameOfKind(field.identity.value!).replace(/^an? /, "")} {…}`;
      return nameOf(field) || `[${field.tag === "known" ? "function" : field.tag}]`;
  }
}

/** A short picture of values, drawn from their snapshot, so that no user code runs. */
export function sketch(fields: Field[], length: number): string {
  return shortenCall(
    joinWithin(fields, MOST_SQUEEZED * length, (field) => draw(field, length, SHORT)),
    length,
  );
}

/** The same with nothing left out, up to a length. */
export const spellOut = (fields: Field[], length: number): string =>
  shorten(
    joinWithin(fields, length, (field, room) => draw(field, room, FULL)),
    length,
  );

export function sketchPacked(packed: Packed, length: number): string {
  if (packed.text.length <= LARGEST_SKETCHED) return sketch([unpack(packed).root], length);
  const facts = /^\[\[1\],\["(?:bulk|sealed)",[^"]*"(\w+)/.exec(packed.text.slice(0, 60));
  const kind = facts?.[1] ?? /^\[\[1\],\["(\w+)"/.exec(packed.text.slice(0, 30))?.[1] ?? "string";
  return `${kind} of ${formatBytes(sizeOf(packed))}`;
}
