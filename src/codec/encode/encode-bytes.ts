import { types } from "node:util";
import { remember } from "../../support/memo";
import { partsOf } from "../blobs/bytes";
import { keepBytes } from "../blobs/write";
import { become, Node } from "../nodes";
import type { Encoder } from "./encoder";
import { Refusal } from "./visit";

/** Enough for any kind of element. */
const ALIGNMENT = 8;

export function requireUnshared(buffer: ArrayBufferLike): void {
  if (types.isSharedArrayBuffer(buffer))
    throw new Refusal(
      "shared memory",
      "Tasks get copies of their values. Use an ordinary buffer, and return what changed.",
    );
}

export function bytesNode(
  encoder: Encoder,
  node: Node,
  buffer: ArrayBufferLike,
  from = 0,
  to = buffer.byteLength,
  /** So many bytes at the start are only there for alignment, and are not ours to see. */
  padding = 0,
): Node {
  requireUnshared(buffer);
  encoder.bytes += to - from;
  encoder.graph.hasBytes = true;
  become(node, "bytes", {});
  node.payload = keepBytes([new Uint8Array(padding), ...partsOf(buffer, from + padding, to)], buffer);
  return node;
}

const endOf = (view: ArrayBufferView): number => view.byteOffset + view.byteLength;

/** Gives each view of a part of a buffer a copy of that part. Those that overlap, or whose whole buffer is there too, go on sharing. */
export function fillPartialViews(encoder: Encoder): void {
  const byBuffer = new Map<ArrayBufferLike, Encoder["partialViews"]>();
  for (const part of encoder.partialViews) remember(byBuffer, part.view.buffer, () => []).push(part);
  for (const [buffer, parts] of byBuffer) {
    const whole = encoder.nodeOf(buffer);
    parts.sort((a, b) => a.view.byteOffset - b.view.byteOffset);
    for (let first = 0, next = 1; first < parts.length; first = next++) {
      let end = endOf(parts[first].view);
      while (next < parts.length && parts[next].view.byteOffset < end)
        end = Math.max(end, endOf(parts[next++].view));
      const isAlone = !whole && next === first + 1;
      const { byteOffset } = parts[first].view;
      const start = whole ? 0 : byteOffset - (isAlone ? 0 : byteOffset % ALIGNMENT);
      const bytes =
        whole ?? bytesNode(encoder, new Node("bytes", []), buffer, start, end, byteOffset - start);
      for (const { node, view } of parts.slice(first, next)) {
        node.buffer = bytes;
        if (isAlone) continue;
        node.offset = view.byteOffset - start;
        node.length = view.byteLength / ((view as Uint8Array).BYTES_PER_ELEMENT ?? 1);
      }
    }
  }
}
