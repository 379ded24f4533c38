import { SerializationError } from "../support/errors";
import { type Field, type Graph, isNode, Node, type Packed, packedText, settled, type Tag } from "./graph";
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

export interface Layout {
  /** What to write between a node's tag and its fields. */
  header(node: Node): unknown;
  /** Whether to leave the node's fields out. */
  isOpaque?(node: Node): boolean;
  /** What to write in place of its own fields. */
  fieldsOf?(node: Node): Field[];
  /** Numbers already given to nodes. Those found now are added, counting away from 0 in steps of `direction`. */
  numbers?: Map<Node, number>;
  direction?: 1 | -1;
}

/** Writes a graph as JSON, `[root, [tag, header, ...fields], ...]`, with nodes in the order they are reached. */
export function flatten(
  root: Field,
  { header, isOpaque, fieldsOf, numbers = new Map(), direction = 1 }: Layout,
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
  for (const node of queue) {
    const head: unknown[] = [node.tag, header(node)];
    rows.push(isOpaque?.(node) ? head : head.concat((fieldsOf?.(node) ?? node.fields).map(write)));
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

const LISTS: Partial<Record<Tag, "blobs" | "codes" | "imports" | "shared">> = {
  bytes: "blobs",
  function: "codes",
  import: "imports",
  shared: "shared",
  resource: "shared",
};

/** A quicker way to the same text, for a value that needs no nodes. Nothing for any other. */
export function packPrimitive(value: unknown): Packed | undefined {
  const type = typeof value;
  if (type === "function" || type === "symbol" || (type === "object" && value !== null)) return undefined;
  if (isLongText(value)) return undefined;
  return packedText(isJsonNumber(value) ? `[${value}]` : flatten(value as Field, { header: () => 0 }));
}

/** A node's header in packed text is 0, or the positions of its payload, its identity and any home in their lists. */
export function pack(root: Field): Packed {
  const packed: Packed = { text: "", blobs: [], codes: [], imports: [], identities: [], shared: [] };
  packed.text = flatten(root, {
    header({ tag, payload, identity, home }) {
      const list = LISTS[tag];
      if (!list && !identity && !home) return 0;
      return [
        list ? (packed[list] as unknown[]).push(payload) - 1 : -1,
        identity ? packed.identities.push(identity) - 1 : -1,
        ...(home ? [packed.imports.push(home) - 1] : []),
      ];
    },
  });
  return packed;
}

/** The nodes that the text inside a "sealed" node refers to. */
interface Surroundings {
  blobs: Node[];
  references: Field[];
}

/** A graph of new nodes, which the caller may change. */
export function unpack(packed: Packed, around?: Surroundings): Graph {
  const rows = JSON.parse(packed.text) as [Written, ...[Tag, 0 | number[], ...Written[]][]];
  const graph: Graph = { root: undefined, futures: [], files: [], named: [] };
  const nodes = rows.map((row, number) => {
    if (number === 0) return undefined;
    const tag = (row as [Tag])[0];
    return around && tag === "bytes" ? around.blobs[(row as number[])[1]] : new Node(tag, []);
  });
  const read = (written: Written): Field => {
    if (!Array.isArray(written)) return written;
    const [kind, text] = written;
    if (typeof kind === "number") return kind < 0 ? around!.references[-1 - kind] : nodes[kind];
    if (kind === "undefined") return undefined;
    return kind === "number" ? Number(text) : BigInt(text);
  };
  for (let number = 1; number < rows.length; number++) {
    const row = rows[number] as [Tag, 0 | number[], ...Written[]];
    const node = nodes[number]!;
    node.fields = (row.slice(2) as Written[]).map(read);
    if (node.tag === "file") graph.files.push(node);
    if (row[1] === 0 || around) continue;
    const list = LISTS[node.tag];
    node.payload = list && packed[list][row[1][0]];
    node.identity = packed.identities[row[1][1]];
    if (row[1].length > 2) node.home = packed.imports[row[1][2]];
    if (node.identity || node.tag === "function" || node.tag === "import") graph.named.push(node);
  }
  graph.root = read(rows[0]);
  return graph;
}

/** Only a primitive that JSON has starts with anything but a list. */
export const isJsonPrimitive = ({ text }: Packed): boolean => text[1] !== "[";

export function unpackRoot(packed: Packed): Field {
  return isJsonPrimitive(packed) ? JSON.parse(packed.text.slice(1, -1)) : unpack(packed).root;
}
