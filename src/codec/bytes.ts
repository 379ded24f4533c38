import { viewOf } from "./blobs/read";
import { keepBytes } from "./blobs/write";
import { bytesIn, Node } from "./graph";

/** A "bytes" node with a copy of the parts, one after another. */
export function nodeOfBytes(parts: Uint8Array[]): Node {
  const node = new Node("bytes", []);
  node.payload = keepBytes(parts);
  return node;
}

/** A view whose offset is a multiple of 8. It must not be written to, or kept. */
export function bytesOf(node: Node): Uint8Array {
  const bytes = viewOf(bytesIn(node));
  return bytes.byteOffset % 8 === 0 ? bytes : new Uint8Array(bytes);
}

export const byteLengthOf = (node: Node): number => bytesIn(node).byteLength;
