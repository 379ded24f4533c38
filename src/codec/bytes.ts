import { viewOf } from "./blobs/read";
import { keepBytes } from "./blobs/write";
import { bytesIn, makeNode, type Node } from "./nodes";

/** A "bytes" node with a copy of the parts, one after another. */
export const nodeOfBytes = (parts: Uint8Array[]): Node => makeNode("bytes", {}, keepBytes(parts));

/** A view whose offset is a multiple of 8. It must not be written to, or kept. */
export function bytesOf(node: Node): Uint8Array {
  const bytes = viewOf(bytesIn(node));
  return bytes.byteOffset % 8 === 0 ? bytes : new Uint8Array(bytes);
}

export const byteLengthOf = (node: Node): number => bytesIn(node).byteLength;
