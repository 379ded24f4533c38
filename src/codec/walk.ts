// Questions about all that is under a node, whatever its kind.
import { isHandle, LARGE_BYTES } from "./blobs/bytes";
import { stringsInBulk } from "./bulk/read";
import { byteLengthOf } from "./bytes";
import { isCompact } from "./compact";
import { bytesIn, type Field, isNode, type Node, settled } from "./nodes";

/** Every node that can be reached from the roots, in the order of packing. */
export function reachable(roots: Field[], enters: (node: Node) => boolean = () => true): Set<Node> {
  const found = new Set(roots.map(settled).filter(isNode));
  for (const node of found) {
    if (!enters(node)) continue;
    for (const unsettled of node.fields) {
      const field = settled(unsettled);
      if (isNode(field)) found.add(field);
    }
  }
  return found;
}

/** Makes these nodes lead to other fields in place of some. */
export function redirect(nodes: Node[], replacements: Map<Field, Field>): void {
  for (const node of nodes) node.fields = node.fields.map((field) => replacements.get(field) ?? field);
}

/** The first strings of at most a length. The paths of declared files are left out. */
export function stringsUnder(root: Field, most: number, longest: number): string[] {
  const strings: string[] = [];
  let left = 10 * most;
  reachable([root], (node) => {
    if (node.tag === "file" || node.fields.length > left) return false;
    left -= node.fields.length;
    const isOpened = node.tag === "bulk" && strings.length < most && byteLengthOf(node.content) < LARGE_BYTES;
    for (const field of isOpened ? stringsInBulk(node, most) : isCompact(node) ? [] : node.fields)
      if (typeof field === "string" && field.length <= longest) strings.push(field);
    return true;
  });
  return strings.slice(0, most);
}

/** The finite numbers among the roots, and among the first fields of each node under them. */
export function numbersUnder(roots: Field[], mostOfEach: number): number[] {
  const inner = [...reachable(roots)].flatMap(({ fields }) => fields.slice(0, mostOfEach));
  return [...roots, ...inner].filter(Number.isFinite) as number[];
}

/** Roughly the bytes of a value, without what its functions capture. */
export function bytesUnder(root: Field): number {
  const weigh = (sum: number, field: Field): number => sum + (typeof field === "string" ? field.length : 16);
  let bytes = weigh(0, root);
  for (const node of reachable([root], ({ tag }) => tag !== "function" && tag !== "future"))
    bytes = node.tag === "bytes" ? bytes + byteLengthOf(node) : node.fields.reduce<number>(weigh, bytes);
  return bytes;
}

const DATA = /^(object|array|map|set|sparse|date|boxed|regexp|view|props|bytes|text|bulk|member)$/;

/** The positions of the values that are large, are nothing but data, and share no object with another. */
export function loneData(roots: Field[]): number[] {
  const owners = new Map<Node, number>();
  const sharing = new Set<number>();
  const all = roots.map((root) => [...reachable([root])]);
  all.forEach((nodes, at) => {
    for (const node of nodes) {
      if (owners.has(node)) sharing.add(at).add(owners.get(node)!);
      else owners.set(node, at);
    }
  });
  const isLarge = (node: Node): boolean => node.tag === "bytes" && isHandle(bytesIn(node));
  return all.flatMap((nodes, at) =>
    !sharing.has(at) && nodes.some(isLarge) && nodes.every(({ tag }) => DATA.test(tag)) ? at : [],
  );
}
