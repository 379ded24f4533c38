import {
  codeOf,
  dataDigest,
  type Field,
  type Graph,
  type Identity,
  type Node,
  reachable,
  sharedIn,
  unpack,
} from "../../codec";
import type { CallKey } from "./key";

function wordsFor(node: Node): Field[] {
  if (node.tag === "function" || node.tag === "app") return [node.name];
  if (node.tag === "symbol") return [node.scope, node.description];
  if (node.tag === "made") return [node.args[0]];
  if (node.tag === "bound") return [node.receiver];
  return node.tag === "known" ? [] : [dataDigest(node)];
}

/**
 * A result may hold a class or a function that its call was given. The store keeps a label in its
 * place, by which a later process finds the same one among its own.
 */
export function labelsOf(call: Graph, key: CallKey, isVersioned: boolean): Map<string, Identity> {
  const nodes = [...new Set([...key.nodes(), ...reachable([call.root])])].flatMap((node): Node[] => {
    return node.tag === "shared" ? unpack(sharedIn(node).packed).named : [node];
  });
  const labels = new Map<string, Identity>();
  const counts = new Map<string, number>();
  for (const node of nodes) {
    if (!node.identity) continue;
    const code = node.tag === "function" && !isVersioned ? codeOf(node).digest.slice(0, 16) : "";
    const words = wordsFor(node).filter((word) => typeof word === "string");
    const stem = `${node.tag} ${words.join(" ")} ${code}`;
    counts.set(stem, (counts.get(stem) ?? 0) + 1);
    labels.set(`${stem} ${counts.get(stem)}`, node.identity);
  }
  return labels;
}
