import { reachable } from "../../codec/digest";
import { codeOf, type Graph, type Identity, type Node, type SharedValue } from "../../codec/graph";
import { unpack } from "../../codec/pack";
import type { CallKey } from "./key";
import { dataDigest } from "./manifest";

/**
 * A result may hold a class or a function that its call was given. The store keeps a label in its
 * place, by which a later process finds the same one among its own.
 */
export function labelsOf(call: Graph, key: CallKey, isVersioned: boolean): Map<string, Identity> {
  const nodes = [...new Set([...key.nodes(), ...reachable([call.root])])].flatMap((node): Node[] => {
    return node.tag === "shared" ? unpack((node.payload as SharedValue).packed).named : [node];
  });
  const labels = new Map<string, Identity>();
  const counts = new Map<string, number>();
  for (const node of nodes) {
    if (!node.identity) continue;
    const code = node.tag === "function" && !isVersioned ? codeOf(node).digest.slice(0, 16) : "";
    const name = /^(function|symbol|app|made|bound|known)$/.test(node.tag)
      ? node.fields.slice(0, 2).filter((field) => typeof field === "string")
      : [dataDigest(node)];
    const stem = `${node.tag} ${name.join(" ")} ${code}`;
    counts.set(stem, (counts.get(stem) ?? 0) + 1);
    labels.set(`${stem} ${counts.get(stem)}`, node.identity);
  }
  return labels;
}
