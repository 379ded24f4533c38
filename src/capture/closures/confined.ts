// Whether a function has anywhere to keep a value once it has returned. Any doubt says that it has.
import type { AnyNode } from "./syntax";

/** Built-ins that keep nothing and call nothing later. */
const COMPUTES =
  /^(Math|JSON|Object|Number|String|Boolean|BigInt|Array|Map|Set|Date|RegExp|\w*Error|\w+\d+(Clamped)?Array|ArrayBuffer|DataView|Buffer|Text(En|De)coder|isNaN|isFinite|parse(Int|Float)|console)$/;

/** The ways to run later, or to get at a built-in, that need no global. */
export const ESCAPES = /\b(async|then|constructor|__proto__)\b|[pP]rototype/;

const isCalled = (node: AnyNode, parent?: AnyNode): boolean =>
  (parent?.type === "CallExpression" || parent?.type === "NewExpression") && parent.callee === node;

/** Whether this mention of a built-in only computes with it, and cannot hang anything on it. */
export function onlyComputes(node: AnyNode & { name: string }, parent?: AnyNode, above?: AnyNode): boolean {
  if (/^(undefined|NaN|Infinity)$/.test(node.name)) return true;
  if (!COMPUTES.test(node.name)) return false;
  if (parent?.type !== "MemberExpression" || parent.computed)
    return isCalled(node, parent) || parent?.type === "BinaryExpression";
  const { name } = parent.property as { name: string };
  return isCalled(parent, above) || typeof Reflect.get(globalThis, node.name)[name] === "number";
}
