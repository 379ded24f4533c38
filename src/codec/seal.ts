import { LARGE_BYTES } from "./blobs/bytes";
import { byteLengthOf, bytesOf, nodeOfBytes } from "./bytes";
import { compactFactsOf, FIRST_OUTSIDE, hasFacts, holdsDates, writeFacts } from "./compact";
import { type Packed, packedText, sizeOf } from "./graph";
import { type Field, FIRST_ITEM, isNode, makeNode, type Node, settled } from "./nodes";
import { flatten, pack, unpack } from "./pack";
import { decodeText } from "./text";
import { reachable } from "./walk";

const SEEN_BY_KERNEL = new Set([
  "known",
  "import",
  "function",
  "bound",
  "made",
  "app",
  "file",
  "shared",
  "future",
]);

function staysOutside(node: Node): boolean {
  if (node.tag === "bytes") return byteLengthOf(node) >= LARGE_BYTES;
  return (
    node.identity !== undefined ||
    node.original !== undefined ||
    SEEN_BY_KERNEL.has(node.tag) ||
    (node.tag === "symbol" && node.scope === "unique")
  );
}

function describe(root: Node, hasDates: boolean): string {
  if (hasFacts(root)) return writeFacts({ ...compactFactsOf(root), hasDates });
  const { tag, fields } = root;
  const each = tag === "array" || tag === "set" ? 1 : tag === "map" || tag === "object" ? 2 : Infinity;
  return writeFacts({ kind: tag, length: Math.max(0, (fields.length - FIRST_ITEM) / each), hasDates });
}

/**
 * A "sealed" node for a graph, if enough of it can go inside. Its bytes, little-endian, are: u32 count of
 * blobs; u32 length of each; the blobs; the text in UTF-8. That is as `flatten` writes it, with the
 * index of its blob as the header of a "bytes" node, and `[-1 - n]` for outside reference n.
 */
function seal(root: Node): Node | undefined {
  const nodes = [...reachable([root], (node) => !staysOutside(node))];
  const outside = reachable(nodes.filter(staysOutside));
  if (outside.has(root)) return undefined;
  const prototype = hasFacts(root) || root.tag === "object" ? root.prototype : null;
  const references: Field[] = [isNode(prototype) && outside.has(prototype) ? prototype : null];
  const numbers = new Map<Node, number>();
  for (const node of nodes) if (outside.has(node)) numbers.set(node, -references.push(node));

  const blobs: Node[] = [];
  let hasDates = false;
  const text = flatten(root, {
    numbers,
    header(node) {
      hasDates ||= holdsDates(node);
      return node.tag === "bytes" ? blobs.push(node) - 1 : 0;
    },
  });
  const lengths = blobs.map(byteLengthOf);
  if (lengths.reduce((sum, length) => sum + length, text.length) <= LARGE_BYTES) return undefined;
  const head = Buffer.alloc(4 + 4 * lengths.length);
  [lengths.length, ...lengths].forEach((word, at) => head.writeUInt32LE(word, 4 * at));
  const bytes = nodeOfBytes([head, ...blobs.map(bytesOf), Buffer.from(text)]);
  return makeNode("sealed", {
    content: bytes,
    facts: describe(root, hasDates),
    prototype: references[0],
    outside: references.slice(1),
  });
}

/** New nodes for the graph inside a "sealed" node. They lead to its own outside references. */
export function unseal({ content, fields }: Node<"sealed">): Field {
  const bytes = bytesOf(content);
  const head = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const count = head.getUint32(0, true);
  let at = 4 + 4 * count;
  const blobs = Array.from({ length: count }, (_, index) =>
    nodeOfBytes([bytes.subarray(at, (at += head.getUint32(4 + 4 * index, true)))]),
  );
  const text = decodeText(bytes.subarray(at), "utf8");
  return unpack(packedText(text), { blobs, references: fields.slice(FIRST_OUTSIDE) }).root;
}

/**
 * Packs a value so that its text is small, and it can be passed on without being parsed.
 * `bytes` is roughly its size, if that is known, which saves packing a large one twice.
 */
export function packSealed(root: Field, bytes = 0): Packed {
  const node = settled(root);
  // A string has one form, and so one digest.
  if (!isNode(node) || node.tag === "text") return pack(node);
  const packed = bytes > LARGE_BYTES ? undefined : pack(node);
  const sealed = packed && sizeOf(packed) <= LARGE_BYTES ? undefined : seal(node);
  return sealed ? pack(sealed) : (packed ?? pack(node));
}
