import { SerializationError } from "../support/errors";
import { type Graph, NONE, type Packed, packedText } from "./graph";
import { type Field, isNode, Node, settled, type Tag } from "./nodes";
import { isJsonNumber } from "./plain";
import { isLongText } from "./text";

/** How a field is written in JSON: itself if JSON has it, `[n]` for node n, else `[kind]` or `[kind, text]`. */
type Written = string | number | boolean | null | (string | number)[];

function writePrimitive(value: Exclude<Field, Node>): Written {
  if (typeof value === "number") {
    return isJsonNumber(value) ? value : ["number", Object.is(value, -0) ? "-0" : String(value)];
  }
  if (typeof value === "bigint") return ["bigint", value.toString()];
  return value === undefined ? ["undefined"] : value;
}

export interface FlattenOptions {
  /** What to write between a node's tag and its fields. */
  header(node: Node): unknown;
  /** What to write in place of its own fields. */
  fieldsOf?(node: Node): Field[];
  /** Numbers already given to nodes. Those found now are added, counting away from 0 in steps of `direction`. */
  numbers?: Map<Node, number>;
  direction?: 1 | -1;
}

/** Writes a graph as JSON, `[root, [tag, header, ...fields], ...]`, with nodes in the order they are reached. */
export function flatten(
  root: Field,
  { header, fieldsOf, numbers = new Map(), direction = 1 }: FlattenOptions,
): string {
  const queue: Node[] = [];
  const write = (unsettled: Field): Written => {
    const field = settled(unsettled);
    if (!isNode(field)) return writePrimitive(field);
    let number = numbers.get(field);
    if (number === undefined) numbers.set(field, (number = queue.push(field) * direction));
    return [number];
  };
  const rows: unknown[] = [write(root)];
  for (let next = 0; next < queue.length; next++) {
    const node = queue[next];
    // JSON is several times slower on a list that was made at its full length, or by `concat`.
    const row: unknown[] = [node.tag, header(node)];
    const fields = fieldsOf?.(node) ?? node.fields;
    for (let at = 0; at < fields.length; at++) row.push(write(fields[at]));
    rows.push(row);
  }
  try {
    return JSON.stringify(rows);
  } catch {
    throw new SerializationError(
      "A value is larger than 500 MB as text, the most that a task can take or give.\n" +
        "Use typed arrays, which do not count, or a file.",
      "",
    );
  }
}

/** A quicker way to the same text, for a list with no header and no node among its fields. Nothing for any other. */
export function flattenPrimitives(fields: Field[]): string | undefined {
  const row: unknown[] = ["array", 0];
  for (let at = 0; at < fields.length; at++) {
    const field = fields[at];
    if (isNode(field)) return undefined;
    row.push(writePrimitive(field));
  }
  return `[[1],${JSON.stringify(row)}]`;
}

const LISTS = new Map<Tag, "blobs" | "codes" | "imports" | "shared">([
  ["bytes", "blobs"],
  ["function", "codes"],
  ["import", "imports"],
  ["shared", "shared"],
  ["resource", "shared"],
]);

/** A quicker way to the same text, for a value that needs no nodes. Nothing for any other. */
export function packPrimitive(value: unknown): Packed | undefined {
  const type = typeof value;
  if (type === "function" || type === "symbol" || (type === "object" && value !== null)) return undefined;
  if (isLongText(value)) return undefined;
  return packedText(isJsonNumber(value) ? `[${value}]` : flatten(value as Field, { header: () => 0 }));
}

/** A node's header in packed text is 0, or the positions of its payload, its identity and any original in their lists. */
export function pack(root: Field): Packed {
  const packed = packedText("");
  const add = (list: Exclude<keyof Packed, "text">, item: unknown): number => {
    if (packed[list] === NONE) packed[list] = [];
    return (packed[list] as unknown[]).push(item) - 1;
  };
  packed.text = flatten(root, {
    header({ tag, payload, identity, original }) {
      const list = LISTS.get(tag);
      if (!list && !identity && !original) return 0;
      return [
        list ? add(list, payload) : -1,
        identity ? add("identities", identity) : -1,
        ...(original ? [add("imports", original)] : []),
      ];
    },
  });
  return packed;
}

/** The nodes that the text inside a "sealed" node refers to. */
interface SealedParts {
  blobs: Node[];
  references: Field[];
}

type Row = [Tag, 0 | number[], ...Written[]];

function read(written: Written, nodes: Node[], around: SealedParts | undefined): Field {
  if (typeof written !== "object" || written === null) return written;
  const kind = written[0];
  if (typeof kind === "number") return kind < 0 ? around!.references[-1 - kind] : nodes[kind - 1];
  if (kind === "undefined") return undefined;
  return kind === "number" ? Number(written[1]) : BigInt(written[1]);
}

/** A graph of new nodes, which the caller may change. */
export function unpack(packed: Packed, around?: SealedParts): Graph {
  const rows = JSON.parse(packed.text) as [Written, ...Row[]];
  const graph: Graph = { root: undefined, futures: [], files: [], named: [] };
  const nodes: Node[] = [];
  for (let number = 1; number < rows.length; number++) {
    const row = rows[number] as Row;
    nodes.push(around && row[0] === "bytes" ? around.blobs[row[1] as number] : new Node(row[0], NONE));
  }
  for (let number = 1; number < rows.length; number++) {
    const row = rows[number] as Row;
    const node = nodes[number - 1];
    const header = row[1];
    // The row becomes the node's own list.
    const fields = (node.fields = row as Field[]);
    for (let at = 2; at < row.length; at++) fields[at - 2] = read(row[at] as Written, nodes, around);
    fields.pop();
    fields.pop();
    if (node.tag === "file") graph.files.push(node);
    if (header === 0 || around) continue;
    const list = LISTS.get(node.tag);
    node.payload = list && packed[list][header[0]];
    node.identity = packed.identities[header[1]];
    if (header.length > 2) node.original = packed.imports[header[2]];
    if (node.identity || node.tag === "function" || node.tag === "import") graph.named.push(node);
  }
  graph.root = read(rows[0], nodes, around);
  return graph;
}

/** Only a primitive that JSON has starts with anything but a list. */
export const isJsonPrimitive = ({ text }: Packed): boolean => text[1] !== "[";

export function unpackRoot(packed: Packed): Field {
  return isJsonPrimitive(packed) ? JSON.parse(packed.text.slice(1, -1)) : unpack(packed).root;
}

/** Whether a packed value has a node with one of these tags. It errs towards yes, since a string may hold the same text. */
export const mayHold = ({ text }: Pick<Packed, "text">, ...tags: Tag[]): boolean =>
  tags.some((tag) => text.includes(`["${tag}",`));

/** How a packed `DataFile` whose path has this start begins. */
export const packedFileAt = (start: string): string => `["file",0,${JSON.stringify(start).slice(0, -1)}`;
