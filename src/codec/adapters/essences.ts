// A snapshot as it stands in a key: each object that has an adapter is only its essence there.
import { remember } from "../../support/memo";
import { reachable } from "../digest";
import type { Visit } from "../encode/visit";
import { type Field, isNode, Node, settled } from "../graph";

/** The root itself, if no such object is under it. */
export function withEssences(root: Field): Field {
  if (![...reachable([root])].some((node) => node.essence)) return root;
  const copies = new Map<Node, Node>();
  const copy = (unsettled: Field): Field => {
    const node = settled(unsettled);
    if (!isNode(node) || node.fields.length === 0 || node.tag === "file") return node;
    return remember(copies, node, () =>
      node.essence ? new Node("array", []) : Object.assign(new Node(node.tag, []), node),
    );
  };
  const made = copy(root);
  for (const [node, own] of copies)
    own.fields = (node.essence ? ["essence", ...node.essence] : node.fields).map(copy);
  return made;
}

/** In a cell's key, an array that begins with a word stands for something else. */
export const standsIn = ({ tag, fields }: Node): boolean => tag === "array" && typeof fields[0] === "string";

export const isEssence = (node: Node): boolean => standsIn(node) && node.fields[0] === "essence";

export function isUnder(visit: Visit | undefined, test: (node: Node) => boolean): boolean {
  while (visit && !test(visit.node)) visit = visit.parent;
  return visit !== undefined;
}
