/*
 * How compiled code shows us the target of a statement. A function keeps this in its text, which may be run anywhere,
 * so it does nothing unless the library has defined the hook. Hashes leave it out.
 */
import type { AnyNode } from "acorn";

export const HOOK = "__watched";

let lastId = 0;

/** The texts to put before and after a target. `form` is what `writeForm` gives. */
export const aroundTarget = (form: string): [string, string] => [
  `(typeof ${HOOK} == "function" ? ${HOOK} : Object)((`,
  `), ${++lastId}, ${JSON.stringify(form)})`,
];

/** The target, if a node is the hook's call. */
export function withoutHook(node: AnyNode): AnyNode | undefined {
  if (node.type !== "CallExpression" || node.callee.type !== "ConditionalExpression") return undefined;
  const { consequent } = node.callee;
  return consequent.type === "Identifier" && consequent.name === HOOK ? node.arguments[0] : undefined;
}
