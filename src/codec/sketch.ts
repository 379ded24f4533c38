import path from "node:path";
import { preview } from "../support/text";
import { shortenCall } from "../views/call-text";
import { formatBytes, formatCount } from "../views/format";
import { nameOfKind } from "./builtins";
import { byteLengthOf } from "./bytes";
import { factsOf, FIRST_OUTSIDE } from "./compact";
import {
  type Field,
  importOf,
  isNode,
  type Node,
  type Packed,
  PROP,
  settled,
  type SharedValue,
  sizeOf,
} from "./graph";
import { unpack } from "./pack";

const MOST_DEPTH = 3;
/** Larger results are not unpacked just to be glanced at. */
const LARGEST_SKETCHED = 20_000;
/** Small arguments are still shown after this many large ones. */
const MOST_SQUEEZED = 4;

function nameOf(field: Field): string {
  const node = settled(field);
  if (!isNode(node)) return "";
  if (node.tag === "import") return importOf(node).path.at(-1) ?? path.basename(importOf(node).module);
  if (node.tag === "function" || node.tag === "app") return String(node.fields[0]);
  const value = node.identity?.value;
  return typeof value === "function" && typeof value.name === "string" ? value.name : "";
}

function entriesOf({ fields }: Node): [Field, Field][] {
  const entries: [Field, Field][] = [];
  for (let i = 2; i < Math.min(fields.length, 60); i += 2) entries.push([fields[i], fields[i + 1]]);
  const props = isNode(fields[1]) ? fields[1].fields : [];
  for (let i = 1; i < Math.min(props.length, 120); i += 4) {
    const flags = props[i + 1] as number;
    if (flags & PROP.enumerable && !(flags & PROP.accessor)) entries.push([props[i], props[i + 2]]);
  }
  return entries;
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
  const { kind, length } = factsOf(node);
  const name = nameOf(node.fields[FIRST_OUTSIDE]) || kind[0].toUpperCase() + kind.slice(1);
  const isCounted = length > 0 && (kind !== "object" || node.tag === "bulk");
  return isCounted ? `${name}(${formatCount(length)})` : `${name} {…}`;
}

function draw(unsettled: Field, room: number, depth: number): string {
  const field = settled(unsettled);
  // A string that is cut keeps its closing quote, by which the values after it are told apart.
  if (!isNode(field)) return preview(field, Math.max(room, 12)).replace(/^(".*?)\\*…$/s, '$1…"');
  const { tag, fields } = field;
  const inner = (item: Field, left: number): string => draw(item, left, depth + 1);
  const items = (): string => (depth < MOST_DEPTH ? joinWithin(fields.slice(2, 60), room, inner) : "…");
  const entries = (between: string, key: (field: Field, room: number) => string): string =>
    depth < MOST_DEPTH
      ? joinWithin(entriesOf(field), room, ([k, v], left) => key(k, left) + between + inner(v, left))
      : "…";
  switch (tag) {
    case "array":
      return `[${items()}]`;
    case "set":
      return `Set {${items()}}`;
    case "map":
      return `Map {${entries(" => ", inner)}}`;
    case "object":
      return `${nameOf(fields[0])} {${entries(": ", (key) => (isNode(key) ? `[${key.tag === "text" ? "text" : "symbol"}]` : String(key)))}}`.trimStart();
    case "date":
      return new Date(fields[2] as number).toJSON() ?? "Invalid Date";
    case "regexp":
      return `/${fields[2]}/${fields[3]}`;
    case "view":
      return `${fields[2]}(${formatBytes(byteLengthOf(fields[3] as Node))})`;
    case "bulk":
    case "sealed":
      return drawFacts(field);
    case "member":
      return "{…}";
    case "text":
      return `string of ${formatBytes(byteLengthOf(fields[0] as Node))}`;
    case "file":
      return path.basename(String(fields[0]));
    case "future":
      return "…";
    case "shared":
      return `shared(${formatBytes(sizeOf((field.payload as SharedValue).packed))})`;
    case "interned":
    case "proxy":
      return draw(fields[0], room, depth);
    case "custom":
      return `packed(${inner(fields[1], room)})`;
    case "awaited":
    case "resource":
      return "resource";
    case "rebuilt":
      return String(fields[2]);
    case "error":
      return nameOf(fields[0]) || "Error";
    default:
      if (typeof field.identity?.value === "object")
        return `${nameOfKind(field.identity.value!).replace(/^an? /, "")} {…}`;
      return nameOf(field) || `[${tag === "known" ? "function" : tag}]`;
  }
}

/** A short picture of values, drawn from their snapshot, so that no user code runs. */
export function sketch(fields: Field[], length: number): string {
  return shortenCall(
    joinWithin(fields, MOST_SQUEEZED * length, (field) => draw(field, length, 0)),
    length,
  );
}

export function sketchPacked(packed: Packed, length: number): string {
  if (packed.text.length <= LARGEST_SKETCHED) return sketch([unpack(packed).root], length);
  const facts = /^\[\[1\],\["(?:bulk|sealed)",[^"]*"(\w+)/.exec(packed.text.slice(0, 60));
  const kind = facts?.[1] ?? /^\[\[1\],\["(\w+)"/.exec(packed.text.slice(0, 30))?.[1] ?? "string";
  return `${kind} of ${formatBytes(sizeOf(packed))}`;
}
