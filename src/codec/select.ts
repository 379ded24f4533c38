import { isHere } from "./blobs/bytes";
import { bytesIn, type Field, FIRST_ITEM, isNode, type Node, pairsOf, prototypeIn, settled } from "./nodes";
import { unseal } from "./seal";

function opened(field: Field): Node | undefined {
  const node = settled(field);
  if (!isNode(node)) return undefined;
  return node.tag === "sealed" && isHere(bytesIn(node.content)) ? opened(unseal(node)) : node;
}

/** A value that is no primitive, nor a part of another. */
export function wholeOf(field: Field): Node | undefined {
  const node = settled(field);
  return isNode(node) && node.tag !== "member" ? node : undefined;
}

/** What a plain object, an array of at least `length` items or a `Map` holds under a key. Nothing, if only its value can tell. */
export function partOf(holder: Field, key: Field, length = 0): Node | undefined {
  const [node, wanted] = [opened(holder), settled(key)];
  if (!node || prototypeIn(node) !== null || isNode(wanted)) return undefined;
  if (node.tag === "array") {
    const isIndex = Number.isInteger(wanted) && (wanted as number) >= 0;
    return isIndex && node.fields.length - FIRST_ITEM >= length
      ? wholeOf(node.fields[FIRST_ITEM + (wanted as number)])
      : undefined;
  }
  if (length > 0 || (node.tag !== "object" && node.tag !== "map")) return undefined;
  return wholeOf(pairsOf(node).find(([each]) => each === wanted)?.[1]);
}
