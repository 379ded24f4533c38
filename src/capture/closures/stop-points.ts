/*
 * Where code of a stopped cell ends. A function keeps these checks in its text, which may be run anywhere,
 * so they do nothing unless the kernel has defined their function.
 */
import type { AnyNode } from "acorn";

export const STOP_CHECK = "__stopPoint";
export const STOP_POINT = `typeof ${STOP_CHECK} == "function" && ${STOP_CHECK}()`;

const isCheck = (node: AnyNode | null | undefined): boolean =>
  node?.type === "LogicalExpression" &&
  node.right.type === "CallExpression" &&
  node.right.callee.type === "Identifier" &&
  node.right.callee.name === STOP_CHECK;

/** What a node would be without its check, if it has one. */
export function withoutCheck(node: AnyNode): AnyNode | undefined {
  switch (node.type) {
    // check;
    case "ExpressionStatement":
      return isCheck(node.expression)
        ? { type: "EmptyStatement", start: node.start, end: node.end }
        : undefined;
    // (check, value)
    case "SequenceExpression":
      return isCheck(node.expressions[0]) ? node.expressions[1] : undefined;
    // [await value, check][0]
    case "MemberExpression":
      return node.object.type === "ArrayExpression" && isCheck(node.object.elements[1])
        ? node.object.elements[0]!
        : undefined;
    // if (check); else body
    case "IfStatement":
      return isCheck(node.test) ? node.alternate! : undefined;
    // try { loop } finally { void check; }
    case "TryStatement": {
      const [first] = node.finalizer?.body ?? [];
      const last = first?.type === "ExpressionStatement" ? first.expression : undefined;
      return last?.type === "UnaryExpression" && isCheck(last.argument) ? node.block.body[0] : undefined;
    }
    default:
      return undefined;
  }
}
