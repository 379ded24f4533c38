import type { AnyNode } from "./syntax";

const LAYOUT = new Set(["start", "end", "range", "shorthand"]);

/**
 * A text that is the same for two functions exactly when their syntax trees are, with each captured
 * name replaced by the number of its slot. So `k`, `exports.k` and `module_1.k` read alike.
 */
export function normalise(root: AnyNode, slotAt: Map<AnyNode, number | AnyNode>): string {
  const spell = (value: unknown): string => {
    if (Array.isArray(value)) {
      return `[${value.filter((item: AnyNode | null) => item?.type !== "EmptyStatement").map(spell)}]`;
    }
    if (typeof value !== "object" || value === null) return JSON.stringify(value);
    const node = value as AnyNode;
    const slot = slotAt.get(node);
    if (slot !== undefined) return typeof slot === "number" ? `$${slot}` : spell(slot);
    if (node.type === "Literal") {
      return typeof node.value === "string"
        ? JSON.stringify(node.value)
        : `=${node.regex || node.bigint ? node.raw : node.value}`;
    }
    // `(0, module_1.f)(x)` is how a compiler calls an imported function.
    if (node.type === "SequenceExpression" && node.expressions.length === 2) {
      const [zero, callee] = node.expressions;
      if (zero.type === "Literal" && slotAt.has(callee)) return spell(callee);
    }
    // The key of `{ k }` is text even though it is the very node of the variable.
    if (node.type === "Property" && !node.computed && node.key.type === "Identifier") {
      return `{${node.kind},${node.method},${JSON.stringify(node.key.name)}:${spell(node.value)}}`;
    }
    // Parts that are absent or false are left out, so that a parser that learns new syntax changes no key.
    const parts = Object.entries(node)
      .filter(([key, part]) => !LAYOUT.has(key) && part !== null && part !== undefined && part !== false)
      .sort(([a], [b]) => (a < b ? -1 : 1));
    return `{${parts.map(([key, part]) => `${key}:${spell(part)}`)}}`;
  };
  return spell(root);
}
