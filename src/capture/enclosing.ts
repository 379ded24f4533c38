// The functions around a node of the user's text.
import type { AnyNode } from "./syntax";

export const RUNS_CALLBACK = /^(forEach|map|flatMap|reduce|then)$/;

export const nameOf = (node: AnyNode | null | undefined): string | undefined =>
  node?.type === "Identifier"
    ? node.name
    : node?.type === "MemberExpression" && !node.computed
      ? nameOf(node.property)
      : undefined;

/** The parameter of a function around it that a name stands for. */
export function parameterNamed(name: string, ancestors: AnyNode[]): string | undefined {
  for (const [at, node] of [...ancestors.entries()].reverse()) {
    const position = "params" in node ? node.params.findIndex((each) => nameOf(each) === name) : -1;
    if (position >= 0) return `${nameOfFunction(node, above(ancestors, at)) ?? node.start} ${position}`;
  }
  return undefined;
}

/** The name by which a function is called. For a constructor, that of its class. */
function nameOfFunction(node: AnyNode, [parent, ...further]: AnyNode[]): string | undefined {
  if (parent.type === "MethodDefinition" && parent.kind === "constructor")
    return nameOfFunction(further[1], further.slice(2));
  const { id, key, left } = parent as Partial<Record<"id" | "key" | "left", AnyNode>>;
  const isHolder =
    /^(VariableDeclarator|Property|MethodDefinition|PropertyDefinition|AssignmentExpression)$/.test(
      parent.type,
    );
  return (isHolder ? nameOf(id ?? key ?? left) : undefined) ?? nameOf((node as { id?: AnyNode }).id);
}

const above = (ancestors: AnyNode[], at: number): AnyNode[] => ancestors.slice(0, at).reverse();

/** The name of the outermost function around a node that does not run where it is written. */
export function deferredIn(ancestors: AnyNode[], isCell: boolean): string | undefined {
  for (const [at, node] of ancestors.entries()) {
    const parent = ancestors[at - 1];
    if (!node.type.includes("Function") || (isCell && node.start <= 1)) continue;
    if (
      parent.type === "CallExpression" &&
      (parent.callee === node || RUNS_CALLBACK.test(nameOf(parent.callee) ?? ""))
    )
      continue;
    return nameOfFunction(node, above(ancestors, at)) ?? "";
  }
  return undefined;
}

export const nameOfCallee = ({ callee }: { callee: AnyNode }): string | undefined =>
  nameOf(callee.type === "SequenceExpression" ? callee.expressions.at(-1) : callee);
