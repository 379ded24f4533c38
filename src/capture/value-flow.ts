import type { Program } from "acorn";
import type { ScopeManager, Variable } from "eslint-scope";
import { analyseScopes, type AnyNode, walk } from "./syntax";

const STORING = /^(set|add|push|unshift|put|register|define|load)([A-Z]\w*)?$/;
const LOGGING =
  /(^|\.)(console\.\w+|std(out|err)\.write|log(ger)?\.(trace|debug|info|warn|error|log)|progress)$/;
const COMPUTING =
  /^(Math\.\w+|Number|String|BigInt|Date)$|\.(to[A-Z]\w*|pad(Start|End)|getTime|valueOf|format|diff)$/;
const PASSING = /^(Binary|Unary|Chain|Array|Object)Expression$|^(TemplateLiteral|Property|SpreadElement)$/;

const isFunction = (node: AnyNode): boolean => node.type.includes("Function");
const isCall = (node?: AnyNode): node is AnyNode & { type: "CallExpression" | "NewExpression" } =>
  node?.type === "CallExpression" || node?.type === "NewExpression";

/** `a.b.c`, also as a compiler writes it in `(0, a.b)()`. A call on the way is `()`, and `require("a")` is `a`. */
export function dottedName(node: AnyNode): string {
  if (node.type === "Identifier") return node.name;
  if (node.type === "SequenceExpression") return dottedName(node.expressions.at(-1)!);
  if (node.type === "MemberExpression")
    return `${dottedName(node.object)}.${node.computed ? "" : dottedName(node.property)}`;
  if (!isCall(node)) return "";
  const [callee, [first]] = [dottedName(node.callee), node.arguments];
  return callee === "require" && first?.type === "Literal"
    ? String(first.value)
    : `${callee}(${first ? "…" : ""})`;
}

/** Follows the value of an expression through the function that it is in, by the look of the code. */
export class ValueFlow {
  private readonly parents = new Map<AnyNode, AnyNode>();
  private readonly variables = new Map<unknown, Variable | null>();
  private readonly scopes: ScopeManager;

  constructor(program: Program) {
    walk(program, (node, ancestors) => this.parents.set(node, ancestors.at(-1)!));
    this.scopes = analyseScopes(program);
    for (const { references } of this.scopes.scopes)
      for (const { identifier, resolved } of references) this.variables.set(identifier, resolved);
  }

  /** The variable behind an identifier, if the program declares it. */
  variableOf(identifier: AnyNode): Variable | undefined {
    return this.variables.get(identifier) ?? undefined;
  }

  /** Whether the value, and all that is computed from it, is only printed. */
  isOnlyLogged(start: AnyNode): boolean {
    const reached = new Set([start]);
    for (const node of reached) {
      const parent = this.parents.get(node)!;
      const outer = this.parents.get(parent);
      let next: AnyNode[];
      if (parent.type === "ExpressionStatement" || this.isLogging(parent)) continue;
      if (parent.type === "VariableDeclarator") next = this.readsOf(this.declaredBy(parent));
      else if (parent.type === "AssignmentExpression" && this.variableOf(parent.left))
        next = [parent, ...this.readsOf([this.variableOf(parent.left)!])];
      else if (parent.type === "MemberExpression" && parent.object === node)
        next = [isCall(outer) && outer.callee === parent ? outer : parent];
      else if (PASSING.test(parent.type) || (isCall(parent) && COMPUTING.test(dottedName(parent.callee))))
        next = [parent];
      else if (isCall(parent) && (parent.callee === node || /hrtime$/.test(dottedName(parent.callee))))
        next = [parent];
      else return false;
      // A method may do anything with its other arguments, such as call one.
      if (next.some((each) => isCall(each) && each.arguments.some(isFunction))) return false;
      for (const each of next) reached.add(each);
    }
    return true;
  }

  /** The name through which what a call gives, or hands to its callback, is put where it outlasts the running function. */
  keeperOf(call: AnyNode): string | undefined {
    const reached = new Set([call]);
    for (const node of reached) {
      const parent = this.parents.get(node);
      const next = isCall(node)
        ? node.arguments.filter(isFunction).flatMap((fn) => this.readsOf(this.declaredBy(fn)))
        : [];
      const target = parent && this.targetOf(node, parent);
      if (target) {
        const root = rootOf(target);
        if (this.outlasts(root, root !== target || isCall(parent), parent)) return nameOf(root);
        next.push(...this.readsOf([this.variableOf(root) ?? []].flat()));
      }
      if (parent?.type === "VariableDeclarator") next.push(...this.readsOf(this.declaredBy(parent)));
      else if (parent?.type === "ForOfStatement") next.push(...this.readsOf(this.declaredBy(parent.left)));
      else if (parent?.type === "ReturnStatement" || parent?.type === "ArrowFunctionExpression")
        next.push(...[this.callAround(this.functionAround(node)) ?? []].flat());
      else if (parent && !/Statement$/.test(parent.type)) next.push(parent);
      for (const each of next) reached.add(each);
    }
    return undefined;
  }

  private isLogging(node: AnyNode): boolean {
    return isCall(node) && LOGGING.test(dottedName(node.callee));
  }

  /** What `parent` puts the value of `node` into. */
  private targetOf(node: AnyNode, parent: AnyNode): AnyNode | undefined {
    if (parent.type === "AssignmentExpression") return parent.right === node ? parent.left : undefined;
    if (!isCall(parent) || parent.callee === node || parent.callee.type !== "MemberExpression") return;
    if (dottedName(parent.callee) === "Object.assign") return parent.arguments[0];
    const isUnused = /^(Expression|Await|Sequence|Logical)|Function/.test(this.parents.get(parent)!.type);
    const method = dottedName(parent.callee.property);
    return STORING.test(method) && (isUnused || method === "set") ? parent.callee.object : undefined;
  }

  /** Whether a variable or, if `isInside`, the object that it holds was there before the function around `at` was called. */
  private outlasts(root: AnyNode, isInside: boolean, at: AnyNode, depth = 0): boolean {
    // It may be a resource, or a function that gives one.
    if (root.type === "AwaitExpression")
      return !isCall(root.argument) || root.argument.arguments.length === 0;
    if (root.type === "LogicalExpression" || root.type === "AssignmentExpression")
      return this.outlasts(rootOf(root.left), true, at, depth);
    if (root.type !== "Identifier") return root.type === "ThisExpression";
    const variable = this.variableOf(root);
    const owner = variable?.scope.variableScope.block as AnyNode | undefined;
    let fn = this.functionAround(at);
    // A callback runs as a part of the function that hands it over.
    while (fn && fn !== owner && this.callAround(fn)) fn = this.functionAround(fn);
    if (!fn || fn !== owner) return true;
    if (!isInside || depth > 5) return false;
    if (variable!.defs[0]?.type === "Parameter") return !this.callAround(fn);
    return variable!.references.some(
      ({ writeExpr }) => writeExpr && this.outlasts(rootOf(writeExpr as AnyNode), true, at, depth + 1),
    );
  }

  private functionAround(node: AnyNode): AnyNode | undefined {
    const parent = this.parents.get(node);
    return !parent || isFunction(parent) ? parent : this.functionAround(parent);
  }

  /** The call that a function is written into. One at the top, such as a module's wrapper, does not count. */
  private callAround(fn: AnyNode | undefined): AnyNode | undefined {
    const parent = fn && this.parents.get(fn);
    return isCall(parent) && this.functionAround(parent) ? parent : undefined;
  }

  private declaredBy(node: AnyNode): Variable[] {
    return this.scopes.getDeclaredVariables(node as never) as Variable[];
  }

  private readsOf(variables: Variable[]): AnyNode[] {
    return variables
      .flatMap(({ references }) => references.filter((each) => each.isRead()))
      .map(({ identifier }) => identifier as AnyNode);
  }
}

const rootOf = (node: AnyNode): AnyNode => (node.type === "MemberExpression" ? rootOf(node.object) : node);
const nameOf = (node: AnyNode): string => (node.type === "Identifier" ? node.name : "this");
