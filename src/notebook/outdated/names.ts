import type { Variable } from "eslint-scope";
import { type AnyNode, isUserGlobal, LAST_NAME, literalText } from "../../capture";
import type { CellFacts } from "../compiler/names";

/** Tells which nodes of a cell stand for what cells share: top-level names, environment variables and globals. */
export interface Names {
  /** The cell's top-level variables. */
  locals: string[];
  /** `x`, `process.env.X` or `globalThis.x`. */
  of(node: AnyNode): string | undefined;
  variableOf(node: AnyNode): Variable | undefined;
  isDeclaration(node: AnyNode): boolean;
  /** For a variable of a function inside the cell, where it is assigned: that function. */
  scopeAssignedBy(node: AnyNode): AnyNode | undefined;
}

export const ENVIRONMENT = "process.env.";
export const GLOBAL = "globalThis.";

export function keyOf(node: AnyNode): string | undefined {
  if (node.type !== "MemberExpression") return undefined;
  return node.computed ? literalText(node.property) : (node.property as { name: string }).name;
}

export const calleeOf = (call: AnyNode): AnyNode | undefined => (call as { callee?: AnyNode }).callee;

export function calleeName(call: AnyNode): string | undefined {
  const callee = calleeOf(call);
  return callee && (callee.type === "Identifier" ? callee.name : keyOf(callee));
}

export function namesIn({
  plain: { scopes },
  variables: own,
  declared,
  mentions,
  awaited,
}: CellFacts): Names {
  const [top] = scopes.globalScope!.childScopes;
  const variables = new Map<unknown, Variable>();
  const [declarations, assignments] = [new Set<unknown>(), new Set<unknown>()];
  for (const variable of scopes.scopes.flatMap((scope) => scope.variables)) {
    for (const identifier of variable.identifiers) {
      declarations.add(identifier);
      // A class has its name twice, and the outer comes first.
      if (!variables.has(identifier)) variables.set(identifier, variable);
    }
    for (const reference of variable.references) {
      variables.set(reference.identifier, variable);
      if (reference.isWrite() && !reference.init) assignments.add(reference.identifier);
    }
  }
  const isFree = (node: AnyNode, pattern: RegExp): boolean =>
    node.type === "Identifier" && pattern.test(node.name) && !variables.has(node) && !mentions.has(node);
  const of = (node: AnyNode): string | undefined => {
    if (node.type === "Identifier") {
      const { name } = node;
      if (variables.has(node)) return variables.get(node)!.scope === top ? name : undefined;
      if (mentions.has(node) || awaited.has(name) || name === LAST_NAME) return name;
      return name !== "__tslab__" && isUserGlobal(name) ? GLOBAL + name : undefined;
    }
    const key = keyOf(node);
    if (key === undefined || node.type !== "MemberExpression") return undefined;
    const { object } = node;
    if (isFree(object, /^global(This)?$/))
      return key in globalThis && !isUserGlobal(key) ? undefined : GLOBAL + key;
    const isEnvironment =
      keyOf(object) === "env" && isFree((object as { object: AnyNode }).object, /^process$/);
    return isEnvironment ? ENVIRONMENT + key : undefined;
  };
  return {
    locals: top.variables.map(({ name }) => name).filter((name) => declared.has(name) || !own.includes(name)),
    of,
    variableOf: (node) => variables.get(node),
    isDeclaration: (node) => declarations.has(node),
    scopeAssignedBy(node) {
      const scope = assignments.has(node) ? variables.get(node)!.scope.variableScope : top;
      return scope === top ? undefined : (scope.block as AnyNode);
    },
  };
}
