import { isHere } from "./blobs/bytes";
import { bytesIn, type Field, isNode, type Node, settled } from "./graph";
import { unseal } from "./seal";

function opened(field: Field): Node | undefined {
  const node = settled(field);
  if (!isNode(node)) return undefined;
  return node.tag === "sealed" && isHere(bytesIn(node.fields[0] as Node)) ? opened(unseal(node)) : node;
}

/** A value that is no primitive, nor a part of another. */
export function wholeOf(field: Field): Node | undefined {
  const node = settled(field);
  return isNode(node) && node.tag !== "member" ? node : undefined;
}

/** What a plain object, an array of at least `length` items or a `Map` holds under a key. Nothing, if only its value can tell. */
export function partOf(holder: Field, key: Field, length = 0): Node | undefined {
  const { tag, fields = [] } = opened(holder) ?? {};
  const wanted = settled(key);
  if (fields[0] !== null || isNode(wanted)) return undefined;
  if (tag === "array")
    return Number.isInteger(wanted) && (wanted as number) >= 0 && fields.length - 2 >= length
      ? wholeOf(fields[2 + (wanted as number)])
      : undefined;
  if (length > 0 || (tag !== "object" && tag !== "map")) return undefined;
  for (let at = 2; at < fields.length; at += 2) if (fields[at] === wanted) return wholeOf(fields[at + 1]);
  return undefined;
}
