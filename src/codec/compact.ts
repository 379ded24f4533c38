import type { Node, Tag } from "./nodes";

/** What can be told of a "bulk" or a "sealed" node without its bytes. */
export interface CompactFacts {
  /** The tag of the ordinary node that it stands for. */
  kind: Tag;
  /** Its items, entries or keys. */
  length: number;
  hasDates: boolean;
}

/** Where the outside references of a "bulk" or a "sealed" node begin among its fields. The first is its prototype. */
export const FIRST_OUTSIDE = 2;

export const writeFacts = ({ kind, length, hasDates }: CompactFacts): string =>
  `${kind} ${length}${hasDates ? " dates" : ""}`;

export function compactFactsOf(node: Node): CompactFacts {
  const [kind, length, dates] = (node as Node<"bulk">).facts.split(" ");
  return { kind: kind as Tag, length: Number(length), hasDates: dates !== undefined };
}

export const hasFacts = (node: Node): node is Node<"bulk" | "sealed"> =>
  node.tag === "bulk" || node.tag === "sealed";

/** Whether a node stands for a value that is kept in bytes. */
export const isCompact = (node: Node): boolean =>
  hasFacts(node) || node.tag === "member" || node.tag === "text";

/** Whether a node is a date, or has one in its own bytes. What its fields lead to does not count. */
export const holdsDates = (node: Node): boolean =>
  node.tag === "date" || (hasFacts(node) && compactFactsOf(node).hasDates);
