// The statements of the user's text that may be settings. Whether one is, is seen as it runs.
import { isBuiltin } from "node:module";
import type { ScopeManager, Variable } from "eslint-scope";
import { LAST_NAME } from "../closures/scripts";
import { type AnyNode, calleeOf, keyOf, literalText, walk } from "../closures/syntax";
import { ACTS_ON_FIRST, type Form, NODE_SETTER, type Root, type StatementUse } from "./hook";

export interface SettingStatement extends Form {
  node: AnyNode;
  /** The object that is assigned to or called on, or the function that is called. */
  target: AnyNode;
  ancestors: AnyNode[];
  /** The target is given to a built-in such as `forEach`, which calls it. */
  isCallback: boolean;
  /** What the hook is put around: the target, or else the built-in that assigns to it. */
  hooked: AnyNode;
}

/** The expression that a chain of members and calls begins with. */
export function firstOf(node: AnyNode): AnyNode {
  if (specifierOf(node) !== undefined) return node;
  if (node.type === "MemberExpression") return firstOf(node.object);
  if (node.type === "CallExpression") return firstOf(node.callee);
  if (node.type === "SequenceExpression") return firstOf(node.expressions.at(-1)!);
  return node.type === "AwaitExpression" ? firstOf(node.argument) : node;
}

/** The module that an expression loads. */
export function specifierOf(node: AnyNode): string | undefined {
  if (node.type === "ImportExpression") return literalText(node.source);
  if (node.type !== "CallExpression" || node.callee.type !== "Identifier") return undefined;
  if (/^(require|__vite_ssr_import__)$/.test(node.callee.name)) return literalText(node.arguments[0]);
  const isInterop = /^__(import(Star|Default)|toESM)$/.test(node.callee.name);
  return isInterop && node.arguments[0] ? specifierOf(node.arguments[0]) : undefined;
}

export const rootOfSpecifier = (specifier: string): Root =>
  isBuiltin(specifier) || /^tslab(-flow)?$/.test(specifier)
    ? "node"
    : /^[./]/.test(specifier)
      ? "other"
      : "package";

/** What a variable is, or is a member of: a module, or a name that the text does not declare. */
function originOf(variable: Variable, depth = 0): { specifier?: string; name?: string } {
  const [definition] = variable.defs;
  if (definition?.type === "ImportBinding") return { specifier: String(definition.parent.source.value) };
  let value = definition?.type === "Variable" ? (definition.node.init as AnyNode | undefined) : undefined;
  while (value?.type === "MemberExpression" || value?.type === "AwaitExpression")
    value = value.type === "AwaitExpression" ? value.argument : value.object;
  if (value?.type !== "Identifier" || depth > 5) return { specifier: value ? specifierOf(value) : undefined };
  const source = variable.scope.references.find(
    ({ identifier }) => (identifier as unknown) === value,
  )?.resolved;
  return source ? originOf(source, depth + 1) : { name: value.name };
}

export const specifierOfVariable = (variable: Variable): string | undefined => originOf(variable).specifier;

const isMadeHere = ({ type }: AnyNode): boolean =>
  /^(This|Super|Spread|Function|Arrow|Class|Object|Array|Literal|Template)/.test(type);

const isOwn = ({ defs, references }: Variable): boolean =>
  defs.length > 0 &&
  defs.every(
    ({ type, node }) =>
      /Name$/.test(type) || (type === "Variable" && node.id.type === "Identifier" && node.init),
  ) &&
  references.every(
    ({ writeExpr }) =>
      !writeExpr || /^(Function|Arrow|Class|Object|Array|Literal|Template|New)/.test(writeExpr.type),
  );

/** `outer` is asked about names that the text does not declare. */
export function rootOfVariable(variable: Variable, outer: (name: string) => Root): Root {
  if (isOwn(variable)) return "own";
  const { specifier, name } = originOf(variable);
  const root = specifier !== undefined ? rootOfSpecifier(specifier) : name ? outer(name) : "other";
  return root === "global" || root === "own" ? "other" : root;
}

/** For `statementsIn`, by the declarations of a whole script. */
export function rootsIn(scopes: ScopeManager, outer: (name: string) => Root): (node: AnyNode) => Root {
  const variables = new Map<unknown, Variable | null>();
  for (const { references } of scopes.scopes)
    for (const { identifier, resolved } of references) variables.set(identifier, resolved);
  return (node) => {
    const variable = variables.get(node);
    return variable ? rootOfVariable(variable, outer) : outer((node as { name: string }).name);
  };
}

function useOf(node: AnyNode, ancestors: AnyNode[], at = ancestors.length - 1): StatementUse {
  const parent = ancestors[at];
  const outer = (): StatementUse => useOf(parent, ancestors, at - 1);
  switch (parent?.type) {
    case "ExpressionStatement":
      return "dropped";
    case "UnaryExpression":
      return parent.operator === "void" ? "dropped" : "kept";
    case "AssignmentExpression":
      return parent.left.type === "Identifier" && parent.left.name === LAST_NAME ? "shown" : "kept";
    case "SequenceExpression":
      return parent.expressions.at(-1) === node ? outer() : "dropped";
    case "LogicalExpression":
      return parent.right === node ? outer() : "kept";
    case "ConditionalExpression":
      return parent.test === node ? "kept" : outer();
    case "AwaitExpression":
    case "ChainExpression":
      return outer();
    default:
      return "kept";
  }
}

function spell(node: AnyNode): string {
  if (node.type === "Identifier") return node.name;
  if (node.type === "CallExpression") return `${spell(node.callee)}(…)`;
  if (node.type === "SequenceExpression") return spell(node.expressions.at(-1)!);
  if (node.type !== "MemberExpression") return "(…)";
  return spell(node.object) + (node.computed ? "[…]" : `.${keyOf(node)}`);
}

const ASSIGNS_FIRST =
  /^(Object\.(assign|definePropert(y|ies))|Reflect\.(set|defineProperty|deleteProperty))$/;
/** They are about this process, and what a task needs of them goes with each call. */
const OF_THE_PROCESS = /^(process|console|module|require)$/;
/** Built-ins that call their first argument. */
const CALLS_FIRST = /\.(forEach|map|then)$|^(Reflect\.(apply|construct)|set(Timeout|Immediate))$/;

const isCall = (node: AnyNode): node is AnyNode & { callee: AnyNode; arguments: AnyNode[] } =>
  node.type === "CallExpression" || node.type === "NewExpression";

/** The member that a node assigns or calls, or the function that it calls by a name. */
function subjectOf(node: AnyNode, ancestors: AnyNode[]): AnyNode | undefined {
  const callee = calleeOf(node);
  if (callee) return specifierOf(node) === undefined ? callee : undefined;
  if (node.type === "MemberExpression") {
    const { type = "", left } = (ancestors.at(-1) ?? {}) as { type?: string; left?: AnyNode };
    return /^(Array|Object)Pattern$/.test(type) || (/^For|Pattern$/.test(type) && left === node)
      ? node
      : undefined;
  }
  const isDelete = node.type === "UnaryExpression" && node.operator === "delete";
  const assigned =
    node.type === "AssignmentExpression"
      ? node.left
      : (isDelete || node.type === "UpdateExpression") && node.argument;
  return assigned && assigned.type === "MemberExpression" ? assigned : undefined;
}

type RootOf = (name: AnyNode) => Root;

function rootOfChain(node: AnyNode, rootOf: RootOf): Root {
  const first = firstOf(node);
  const specifier = specifierOf(first);
  if (specifier !== undefined) return rootOfSpecifier(specifier);
  const root = first.type === "Identifier" ? rootOf(first) : "other";
  // The user's own object may hold anything.
  return root === "own" && first !== node ? "other" : root;
}

const isOfPackage = (node: AnyNode, rootOf: RootOf): boolean =>
  (/^(Identifier|MemberExpression)$/.test(node.type) || specifierOf(node) !== undefined) &&
  rootOfChain(node, rootOf) === "package";

const hasOptionalLink = (node: AnyNode): boolean =>
  (node.type === "MemberExpression" && (node.optional || hasOptionalLink(node.object))) ||
  (node.type === "CallExpression" && (node.optional || hasOptionalLink(node.callee)));

/** The longest start of a chain that has no `?.` and that is not a method to be called. Nothing, if the rest cannot be followed. */
function beforeOptional(node: AnyNode, steps = 0): { hooked: AnyNode; steps: number } | undefined {
  if (!hasOptionalLink(node)) return node.type === "Super" ? undefined : { hooked: node, steps };
  const isMethodCall = isCall(node) && node.callee.type === "MemberExpression";
  const link = isMethodCall ? node.callee : node;
  if (link.type !== "MemberExpression")
    return beforeOptional((node as { callee: AnyNode }).callee, steps + 1);
  if (link.property.type === "PrivateIdentifier") return undefined;
  return beforeOptional(link.object, steps + (isMethodCall ? 2 : 1));
}

function describe(node: AnyNode, ancestors: AnyNode[], rootOf: RootOf): SettingStatement | undefined {
  let subject = subjectOf(node, ancestors);
  if (!subject) return undefined;
  const args = isCall(node) ? node.arguments : [];
  const isReflective = isCall(node) && ASSIGNS_FIRST.test(spell(subject));
  const isCallback = args.length > 0 && CALLS_FIRST.test(spell(subject)) && isOfPackage(args[0], rootOf);
  let use = calleeOf(node) && !isReflective ? useOf(node, ancestors) : "assignment";
  if (isCallback && /forEach$|^set/.test(spell(subject))) use = "dropped";
  if (isCallback) subject = args[0];
  const isMember = subject.type === "MemberExpression" && node.type !== "NewExpression" && !isCallback;
  const target = isReflective ? args[0] : isMember ? (subject as { object: AnyNode }).object : subject;
  if (!target || isMadeHere(target)) return undefined;
  if (subject.type === "MemberExpression" && subject.property.type === "PrivateIdentifier") return undefined;
  const first = firstOf(target);
  const name = first.type === "Identifier" ? first.name : "";
  if (OF_THE_PROCESS.test(name) || (name === "exports" && target === first)) return undefined;
  const key = (isMember && !isReflective && keyOf(subject)?.replace(/\|.*/s, "")) || "";
  let root = rootOfChain(target, rootOf);
  // Its methods may be a package's functions.
  if (root === "own" && isMember && use !== "assignment" && !(key in Array.prototype)) root = "other";
  const hook = beforeOptional(isReflective ? subject : target);
  if (root === "own" || !hook) return;
  const text = spell(isReflective ? target : subject);
  if (ACTS_ON_FIRST.test(key) && args[0] && isOfPackage(args[0], rootOf)) root = "package";
  const isBuiltIn = root === "node" ? !NODE_SETTER.test(text) : root === "global" && name !== "globalThis";
  if (use !== "assignment" && isBuiltIn) return;
  const literals = args.flatMap((arg) =>
    arg.type === "ObjectExpression"
      ? arg.properties.map((each) => ("key" in each ? spell(each.key) : ""))
      : (literalText(arg) ?? []),
  );
  return {
    node,
    target,
    ...hook,
    ancestors,
    use,
    root,
    isBare: isReflective || !isMember,
    isOptional: hasOptionalLink(node),
    isCallback,
    key,
    text,
    signature: [text.split(".").at(-1), ...literals].join().replace(/\W/g, "_").slice(0, 60),
  };
}

/** Whether a text lets one of a package's objects into the user's variables, by more than another name for it. */
export function passesPackageOn(root: AnyNode, rootOf: RootOf): boolean {
  let isSo = false;
  walk(root, (node, ancestors) => {
    const parent = ancestors.at(-1);
    if (node.type.startsWith("Export") && "source" in node && node.source) isSo = true;
    else if (keyOf(node) === "constructor" || keyOf(node) === "getPrototypeOf") isSo = true;
    else if (parent && isOfPackage(node, rootOf))
      isSo ||= isCall(parent)
        ? rootOfChain(parent.callee, rootOf) !== "package"
        : !/^(Member|Binary|Unary|Template|ExpressionStatement|VariableDeclarator|Await)/.test(parent.type) &&
          (parent as { left?: unknown }).left !== node;
  });
  return isSo;
}

/** Inner ones come first. */
export function statementsIn(root: AnyNode, rootOf: RootOf): SettingStatement[] {
  const found: SettingStatement[] = [];
  walk(root, (node, ancestors) => {
    const statement = describe(node, ancestors, rootOf);
    if (statement) found.push(statement);
  });
  return found;
}

/** The names and members that the targets of assignments and of dropped calls begin with. */
export function actedOnIn(root: AnyNode): AnyNode[] {
  const found: AnyNode[] = [];
  walk(root, (node, ancestors) => {
    const isForEffect = !calleeOf(node) || useOf(node, ancestors) === "dropped";
    let part = isForEffect ? subjectOf(node, ancestors) : undefined;
    while (part?.type === "MemberExpression") found.push((part = part.object));
  });
  return found;
}

/** The modules that a text loads only for their effect. */
export function importsForEffect(root: AnyNode): [specifier: string, node: AnyNode][] {
  const found: [string, AnyNode][] = [];
  walk(root, (node, ancestors) => {
    const isStatement = node.type === "ImportDeclaration" && node.specifiers.length === 0;
    const specifier = isStatement ? String(node.source.value) : specifierOf(node);
    if (specifier === undefined || rootOfSpecifier(specifier) !== "package") return;
    if (isStatement || useOf(node, ancestors) !== "kept") found.push([specifier, node]);
  });
  return found;
}
