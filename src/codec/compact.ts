import type { Node, Tag } from "./graph";

/** What can be told of a "bulk" or a "sealed" node without its bytes. */
export interface Facts {
  /** The tag of the ordinary node that it stands for. */
  kind: Tag;
  /** Its items, entries or keys. */
  length: number;
  hasDates: boolean;
}

/** Where the outside references of a "bulk" or a "sealed" node begin among its fields. The first is its prototype. */
export const FIRST_OUTSIDE = 2;

export const writeFacts = ({ kind, length, hasDates }: Facts): string =>
  `${kind} ${length}${hasDates ? " dates" : ""}`;

export function factsOf({ fields }: Node): Facts {
  const [kind, length, dates] = (fields[1] as string).split(" ");
  return { kind: kind as Tag, length: Number(length), hasDates: dates !== undefined };
}

export const hasFacts = ({ tag }: Node): boolean => tag === "bulk" || tag === "sealed";

/** Whether a node stands for a value that is kept in bytes. */
export const isCompact = (node: Node): boolean =>
  hasFacts(node) || node.tag === "member" || node.tag === "text";

/** Whether a node is a date, or has one in its own bytes. What its fields lead to does not count. */
export const holdsDates = (node: Node): boolean =>
  node.tag === "date" || (hasFacts(node) && factsOf(node).hasDates);
