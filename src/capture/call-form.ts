// What the text of a call shows of its arguments, and of what becomes of its result.
import { LAST_VALUE } from "./scripts";
import { type AnyNode, literalText, walk } from "./syntax";

export interface CallForm {
  /** A cell's last value is `shown`. `chained`: a method of the result is called, for its effect. */
  use: "dropped" | "shown" | "chained" | "kept";
  /** Its name is that of a setting. */
  hasVerb: boolean;
  /** What is written out is no value that the user has elsewhere. */
  args: { isWrittenOut: boolean; exact?: { value: unknown }; strings: string[] }[];
}

const endsIn = (node: AnyNode): string =>
  node.type === "Identifier" ? node.name : node.type === "MemberExpression" ? endsIn(node.property) : "";

export function useOf(node: AnyNode, ancestors: AnyNode[]): CallForm["use"] {
  const [parent, above] = [ancestors.at(-1)!, ancestors.at(-2)];
  const outer = (): CallForm["use"] => useOf(parent, ancestors.slice(0, -1));
  switch (parent.type) {
    case "ExpressionStatement":
      return "dropped";
    case "UnaryExpression":
      return parent.operator === "void" ? "dropped" : "kept";
    case "AssignmentExpression":
      return LAST_VALUE.test(endsIn(parent.left)) ? "shown" : "kept";
    case "SequenceExpression":
      return parent.expressions.at(-1) === node ? outer() : "dropped";
    case "LogicalExpression":
      return parent.right === node ? outer() : "kept";
    case "ConditionalExpression":
      return parent.test === node ? "kept" : outer();
    case "AwaitExpression":
    case "ChainExpression":
      return outer();
    case "ArrowFunctionExpression":
      if (above?.type !== "CallExpression") return "kept";
      if (endsIn(above.callee) === "forEach") return "dropped";
      return useOf(above, ancestors.slice(0, -2)) === "dropped" ? "dropped" : "kept";
    case "MemberExpression": {
      const isCalled = above?.type === "CallExpression" && above.callee === parent && parent.object === node;
      return isCalled && useOf(above, ancestors.slice(0, -2)) !== "kept" ? "chained" : "kept";
    }
    default:
      return "kept";
  }
}

export function argumentsOf(call: Extract<AnyNode, { type: "CallExpression" }>): CallForm["args"] {
  return call.arguments.map((arg) => {
    const value = literalText(arg) ?? (arg.type === "Literal" && !("regex" in arg) ? arg.value : undefined);
    const isWrittenOut = /Literal$|^(Object|Array|Unary|Binary)Expression$/.test(arg.type);
    const strings: string[] = [];
    if (isWrittenOut) walk(arg, (inner) => strings.push(...[literalText(inner) ?? []].flat()));
    return { isWrittenOut, strings, exact: value === undefined ? undefined : { value } };
  });
}

export const isNamedSetting = ({ hasVerb, use }: CallForm): boolean =>
  hasVerb && (use === "dropped" || use === "shown");
