import type { ScopeManager, Variable } from "eslint-scope";
import { isUserGlobal } from "../capture/globals";
import { type AnyNode, literalText } from "../capture/syntax";

/** Tells which nodes of a compiled cell stand for what cells share: top-level names, environment variables and globals. */
export interface Names {
  /** The cell's top-level variables. */
  locals: string[];
  /** `x`, `process.env.X` or `globalThis.x`. */
  of(node: AnyNode): string | undefined;
  variableOf(node: AnyNode): Variable | undefined;
  isDeclaration(node: AnyNode): boolean;
  /** Whether it is the `exports.x` of one of the cell's own names. */
  isExport(node: AnyNode): boolean;
  /** For a variable of a function inside the cell, where it is assigned: that function. */
  scopeAssignedBy(node: AnyNode): AnyNode | undefined;
}

export const ENVIRONMENT = "process.env.";
export const GLOBAL = "globalThis.";

export function keyOf(node: AnyNode): string | undefined {
  if (node.type !== "MemberExpression") return undefined;
  return node.computed ? literalText(node.property) : (node.property as { name: string }).name;
}

/** A compiler calls an import as `(0, module.name)(…)`. */
export function calleeOf(call: AnyNode): AnyNode | undefined {
  const callee = (call as { callee?: AnyNode }).callee;
  return callee?.type === "SequenceExpression" ? callee.expressions.at(-1) : callee;
}

export function calleeName(call: AnyNode): string | undefined {
  const callee = calleeOf(call);
  return callee && (callee.type === "Identifier" ? callee.name : keyOf(callee));
}

export function namesIn(cell: AnyNode, { scopes }: ScopeManager, declared: string[]): Names {
  const top = scopes.find(({ block }) => (block as AnyNode) === cell)!;
  const variables = new Map<unknown, Variable>();
  const [declarations, assignments] = [new Set<unknown>(), new Set<unknown>()];
  for (const variable of scopes.flatMap((scope) => scope.variables)) {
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
  const locals = top.variables.filter(({ defs }) => defs.some(({ type }) => type !== "Parameter"));
  const isLocal = new Set(locals);
  const isFree = (node: AnyNode, pattern: RegExp): boolean =>
    node.type === "Identifier" &&
    pattern.test(node.name) &&
    !isLocal.has(variables.get(node)!) &&
    (variables.get(node)?.scope ?? top) === top;
  const of = (node: AnyNode): string | undefined => {
    if (node.type === "Identifier") {
      const variable = variables.get(node);
      if (!variable)
        return node.name !== "__tslab__" && isUserGlobal(node.name) ? GLOBAL + node.name : undefined;
      return isLocal.has(variable) ? node.name : undefined;
    }
    const key = keyOf(node);
    if (key === undefined || node.type !== "MemberExpression") return undefined;
    const { object } = node;
    if (isFree(object, /^exports$/)) return key;
    if (isFree(object, /^global(This)?$/))
      return key in globalThis && !isUserGlobal(key) ? undefined : GLOBAL + key;
    const isEnvironment =
      keyOf(object) === "env" && isFree((object as { object: AnyNode }).object, /^process$/);
    return isEnvironment ? ENVIRONMENT + key : undefined;
  };
  return {
    locals: locals.map(({ name }) => name),
    of,
    variableOf: (node) => variables.get(node),
    isDeclaration: (node) => declarations.has(node),
    isExport: (node) => node.type === "MemberExpression" && declared.includes(of(node) ?? ""),
    scopeAssignedBy(node) {
      const scope = assignments.has(node) ? variables.get(node)!.scope.variableScope : top;
      return scope === top ? undefined : (scope.block as AnyNode);
    },
  };
}
