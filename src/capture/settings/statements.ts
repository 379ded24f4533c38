// The statements of the user's text that may be settings. Whether one is, is seen as it runs.
import { isBuiltin } from "node:module";
import type { CallExpression } from "acorn";
import type { ScopeManager, Variable } from "eslint-scope";
import { LAST_NAME } from "../closures/scripts";
import { type AnyNode, literalText, walk } from "../closures/syntax";

/** What a name holds, as far as its declaration tells. Our own modules count as Node's. */
export type Root = "package" | "node" | "global" | "other";

/** What becomes of a call's result. A cell's last value is `shown`. */
export type StatementUse = "assignment" | "dropped" | "shown" | "kept";

/** What is known of a statement when it runs. It is written into the code as one string. */
export interface Form {
  use: StatementUse;
  root: Root;
  /** The function is called by a name, and not as a member. */
  isBare: boolean;
  /** The member that is called or assigned, if the text says. */
  key: string;
  /** `Decimal.set` */
  text: string;
  /** The same for statements that set the same things. */
  signature: string;
}

export interface SettingStatement extends Form {
  node: AnyNode;
  /** The object that is assigned to or called on, or the function that is called. */
  target: AnyNode;
  ancestors: AnyNode[];
  /** The target is given to `forEach`, which calls it. */
  isCallback: boolean;
}

export const writeForm = ({ use, root, isBare, key, text, signature }: Form): string =>
  [use, root, isBare ? "bare" : "", key, text, signature].join("|");

export function readForm(written: string): Form {
  const [use, root, bare, key, text, signature] = written.split("|");
  return { use: use as StatementUse, root: root as Root, isBare: bare !== "", key, text, signature };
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

/** `outer` is asked about names that the text does not declare. */
export function rootOfVariable(variable: Variable, outer: (name: string) => Root): Root {
  const { specifier, name } = originOf(variable);
  const root = specifier !== undefined ? rootOfSpecifier(specifier) : name ? outer(name) : "other";
  return root === "global" ? "other" : root;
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

const keyOf = (member: AnyNode): string | undefined =>
  member.type !== "MemberExpression"
    ? undefined
    : member.computed
      ? literalText(member.property)
      : (member.property as { name: string }).name;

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
/** Far the commonest statements on the user's own data. */
const OF_LISTS =
  /^(push|unshift|splice|sort|fill|forEach|map|flatMap|filter|reduce|slice|join|includes|has|get)$/;

const isLoop = ({ type }: AnyNode): boolean => /^(For|While|DoWhile)/.test(type);

/** The member that a node assigns or calls, or the function that it calls by a name. */
function subjectOf(node: AnyNode, ancestors: AnyNode[]): AnyNode | undefined {
  if (node.type === "CallExpression") return specifierOf(node) === undefined ? node.callee : undefined;
  if (node.type === "MemberExpression")
    return /^(Array|Object)Pattern$/.test(ancestors.at(-1)?.type ?? "") ? node : undefined;
  const isDelete = node.type === "UnaryExpression" && node.operator === "delete";
  const assigned =
    node.type === "AssignmentExpression"
      ? node.left
      : (isDelete || node.type === "UpdateExpression") && node.argument;
  return assigned && assigned.type === "MemberExpression" ? assigned : undefined;
}

/** `plugins.forEach(dayjs.extend)` calls its argument. */
function callbackOf(node: AnyNode, rootOf: (name: AnyNode) => Root): AnyNode | undefined {
  if (node.type !== "CallExpression" || keyOf(node.callee) !== "forEach" || node.arguments.length !== 1)
    return;
  const first = /^(Identifier|MemberExpression)$/.test(node.arguments[0].type) && firstOf(node.arguments[0]);
  return first && first.type === "Identifier" && rootOf(first) === "package" ? node.arguments[0] : undefined;
}

const hasOptionalLink = (node: AnyNode): boolean =>
  (node.type === "MemberExpression" && (node.optional || hasOptionalLink(node.object))) ||
  (node.type === "CallExpression" && (node.optional || hasOptionalLink(node.callee)));

function describe(
  node: AnyNode,
  ancestors: AnyNode[],
  rootOf: (name: AnyNode) => Root,
): SettingStatement | undefined {
  const callback = callbackOf(node, rootOf);
  const subject = callback ?? subjectOf(node, ancestors);
  if (!subject || ("optional" in node && node.optional)) return undefined;
  let use = node.type === "CallExpression" ? useOf(node, ancestors) : "assignment";
  let [target, key] = [subject.type === "MemberExpression" ? subject.object : subject, keyOf(subject)];
  if (callback) [use, target, key] = ["dropped", callback, undefined];
  const isReflective = node.type === "CallExpression" && use !== "kept" && ASSIGNS_FIRST.test(spell(subject));
  if (isReflective) [use, target, key] = ["assignment", node.arguments[0], undefined];
  if (!target || /^(This|Super|Spread|Function|Arrow|Object|Array|Literal|Template)/.test(target.type))
    return;
  if (subject.type === "MemberExpression" && subject.property.type === "PrivateIdentifier") return undefined;
  const first = firstOf(target);
  const [name, specifier] = [first.type === "Identifier" ? first.name : "", specifierOf(first)];
  if (OF_THE_PROCESS.test(name) || (name === "exports" && target === first)) return undefined;
  const root = specifier !== undefined ? rootOfSpecifier(specifier) : name ? rootOf(first) : "other";
  // The hook would undo a `?.` that may cut its statement short.
  if (hasOptionalLink(target) || (root !== "package" && hasOptionalLink(subject))) return undefined;
  const isBare = use !== "assignment" && target === subject;
  if (use !== "assignment" && (root === "node" || (root === "global" && name !== "globalThis"))) return;
  if (
    root === "other" &&
    !mayBeOfPackage({ node, target, use, isBare, key: isReflective ? "" : key }, ancestors)
  )
    return;
  const literals = (node.type === "CallExpression" ? node.arguments : []).flatMap((arg) =>
    arg.type === "ObjectExpression"
      ? arg.properties.map((each) => ("key" in each ? spell(each.key) : ""))
      : (literalText(arg) ?? []),
  );
  const text = spell(isReflective ? target : subject);
  const signature = [text.split(".").at(-1), ...literals].join().replace(/\W/g, "_").slice(0, 60);
  return {
    node,
    target,
    ancestors,
    use,
    root,
    isBare,
    isCallback: callback !== undefined,
    key: key?.replace(/\|.*/s, "") ?? "",
    text,
    signature,
  };
}

const isInFunction = (ancestors: AnyNode[], from = 0): boolean =>
  ancestors.slice(from).some(({ type }) => type.includes("Function"));

/** Watching slows a statement, so in loops and functions a name of the user's must be a likely one. */
function mayBeOfPackage(
  {
    node,
    target,
    use,
    isBare,
    key,
  }: Pick<SettingStatement, "node" | "target" | "use" | "isBare"> & { key?: string },
  ancestors: AnyNode[],
): boolean {
  const loop = ancestors.findLast(isLoop);
  const isOften = loop !== undefined || isInFunction(ancestors);
  if (use !== "kept" && !isOften) return true;
  if (isBare || OF_LISTS.test(key ?? "")) return false;
  if (use === "kept") {
    const isWhole =
      isOften && target.type !== "CallExpression"
        ? /^(Arrow|Return)/
        : /^(VariableDeclarator|Assignment|Arrow|Return)/;
    return !loop && (node as CallExpression).arguments.length > 0 && isWhole.test(ancestors.at(-1)!.type);
  }
  const item =
    loop?.type === "ForOfStatement" &&
    loop.left.type === "VariableDeclaration" &&
    loop.left.declarations[0].id;
  return (
    !loop || target.type === "CallExpression" || (!!key && !!item && spell(item) === spell(firstOf(target)))
  );
}

/** Inner ones come first. */
export function statementsIn(root: AnyNode, rootOf: (name: AnyNode) => Root): SettingStatement[] {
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
    const isForEffect = node.type !== "CallExpression" || useOf(node, ancestors) === "dropped";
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
