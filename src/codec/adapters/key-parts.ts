// A snapshot as it stands in a key: each object that has an adapter is only its keyParts there.
import { remember } from "../../support/memo";
import type { Visit } from "../encode/visit";
import { type Field, isNode, Node, settled } from "../nodes";
import { reachable } from "../walk";

/** The root itself, if no such object is under it. */
export function withKeyParts(root: Field): Field {
  if (![...reachable([root])].some((node) => node.keyParts)) return root;
  const copies = new Map<Node, Node>();
  const copy = (unsettled: Field): Field => {
    const node = settled(unsettled);
    if (!isNode(node) || node.fields.length === 0 || node.tag === "file") return node;
    return remember(copies, node, () =>
      node.keyParts ? new Node("array", []) : Object.assign(new Node(node.tag, []), node),
    );
  };
  const made = copy(root);
  for (const [node, own] of copies)
    own.fields = (node.keyParts ? ["essence", ...node.keyParts] : node.fields).map(copy);
  return made;
}

/** In a cell's key, a tuple that begins with a word stands for something else. */
export function standIn(node: Node, word: string, parts: Field[]): void {
  Object.assign(node, { tag: "array", fields: [word, ...parts] });
}

export const standsIn = ({ tag, fields }: Node): boolean => tag === "array" && typeof fields[0] === "string";

export const isKeyParts = (node: Node): boolean => standsIn(node) && node.fields[0] === "essence";

export function isUnder(visit: Visit | undefined, test: (node: Node) => boolean): boolean {
  while (visit && !test(visit.node)) visit = visit.parent;
  return visit !== undefined;
}
