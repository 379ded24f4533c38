import { hazardOfNode } from "../capture/hazards";
import { normalise } from "../capture/normalise";
import { LAST_VALUE } from "../capture/scripts";
import { analyseScopes, type AnyNode, literalText, parse, walk } from "../capture/syntax";
import { sha256 } from "../support/hash";
import { Flow, type Part } from "./flow";
import { calleeName, type Names, namesIn } from "./names";

/** What some code does with the top-level names of cells. */
export interface Doings {
  /** Names whose values it may use in any way. */
  uses: Set<string>;
  /** What it may change in place, or assign. */
  changes: Part[];
  /** It reaches chance, the clock or the network. */
  isChancy: boolean;
}

export interface Statement {
  /** The same whatever its comments, types and layout. */
  digest: string;
  /** The names that it gives a value. */
  defines: Set<string>;
  /** Names whose values it only keeps, as `app(f)` does. */
  holds: Set<string>;
  now: Doings;
  /** What the functions in it do when they are called. */
  later: Doings;
  /** It calls nothing, or only what wraps a function. */
  isInert: boolean;
  /** It only declares a function or a class, or passes a variable on. */
  isFunction: boolean;
  /** It only shows something. */
  isShowing: boolean;
  /** A function in it keeps a variable between its calls. */
  hasState: boolean;
}

/** What can be told of a compiled cell without running it. */
export interface Outline {
  /** The names that it gives to later cells. */
  declared: string[];
  /** Its top-level variables, with those that the compiler made. */
  locals: Set<string>;
  statements: Statement[];
  /** The modules that it imports at its top level, and the names that come of them. */
  specifiers: string[];
  imported: Set<string>;
  /** The code that only makes those imports. */
  importing: string;
  /** For each of its variables, the values of other names that it may be or hold. */
  parts: Map<string, Part[]>;
}

export const LEAD = "(async function (exports, require) {";

/** They keep the function that they are given, and do not call it. */
const WRAPPERS = /^(app|bashApp|joinApp|maybe|resource)$/;
const OF_THE_OUTSIDE = /^(fetch|exec|execSync|execFile|execFileSync|spawn|spawnSync)$/;

const isFunction = ({ type }: AnyNode): boolean => type.includes("Function");
const isCall = (node: AnyNode | undefined) =>
  node?.type === "CallExpression" || node?.type === "NewExpression";
const isWrapping = (node: AnyNode | undefined): boolean =>
  node?.type === "CallExpression" && WRAPPERS.test(calleeName(node) ?? "");

/** Whether a function is handed to a call that may run it, alone or among options. */
function isCalledAtOnce(above: AnyNode[]): boolean {
  const around = above.findLast(({ type }) => !/^(Property|ObjectExpression|ArrayExpression)$/.test(type));
  return isCall(around) && !isWrapping(around);
}

/** `ancestors` begin with a top-level statement. */
function runsLater(ancestors: AnyNode[]): boolean {
  return ancestors.some((node, at) =>
    node.type === "PropertyDefinition"
      ? !node.static
      : isFunction(node) && !isCalledAtOnce(ancestors.slice(0, at)),
  );
}

const newDoings = (): Doings => ({ uses: new Set(), changes: [], isChancy: false });

const requiredBy = (node: AnyNode): string | undefined =>
  node.type === "CallExpression" && calleeName(node) === "require"
    ? literalText(node.arguments[0])
    : undefined;

/** The names of `exports.a = exports.b = void 0`, with which a compiled cell begins. */
function hoistedBy(statement: AnyNode): string[] | undefined {
  const names: string[] = [];
  let node = statement.type === "ExpressionStatement" ? (statement.expression as AnyNode) : undefined;
  for (; node?.type === "AssignmentExpression" && node.left.type === "MemberExpression"; node = node.right)
    names.unshift((node.left.property as { name: string }).name);
  return names.length > 0 && node?.type === "UnaryExpression" && node.operator === "void" ? names : undefined;
}

/** `Object.defineProperty(exports, "name", …)` */
function propertyDefinedBy(statement: AnyNode): string | undefined {
  const call = statement.type === "ExpressionStatement" ? statement.expression : undefined;
  const isOfExports =
    call?.type === "CallExpression" &&
    calleeName(call) === "defineProperty" &&
    call.arguments[0]?.type === "Identifier" &&
    call.arguments[0].name === "exports";
  return isOfExports ? literalText(call.arguments[1]) : undefined;
}

function describe(node: AnyNode, names: Names, flow: Flow, specifiers: string[]): Statement {
  const expression = node.type === "ExpressionStatement" ? node.expression : undefined;
  const statement: Statement = {
    digest: sha256(normalise(node, new Map())),
    defines: new Set(),
    holds: new Set(),
    now: newDoings(),
    later: newDoings(),
    isInert: true,
    isFunction: false,
    isShowing:
      (expression?.type === "AssignmentExpression" && LAST_VALUE.test(names.of(expression.left) ?? "")) ||
      (expression?.type === "CallExpression" &&
        /^(log|table|info|warn|error)$/.test(calleeName(expression) ?? "")),
    hasState: false,
  };
  const { defines, holds, now, later } = statement;
  const property = propertyDefinedBy(node);
  // The compiler's own way of passing a variable on to later cells.
  const isPassing =
    property !== undefined ||
    (expression?.type === "AssignmentExpression" &&
      names.isExport(expression.left) &&
      !statement.isShowing &&
      /^(Identifier|MemberExpression)$/.test(expression.right.type));
  if (property) defines.add(property);
  const values = node.type === "VariableDeclaration" ? node.declarations.map(({ init }) => init) : [node];
  statement.isFunction =
    isPassing || values.every((value) => value && (/Function|^Class/.test(value.type) || isWrapping(value)));
  walk(node, (inner, ancestors) => {
    const parent = ancestors.at(-1);
    const isLater = runsLater(ancestors);
    const all = isLater ? [later] : ancestors.some(isFunction) ? [now, later] : [now];
    const name = names.of(inner);
    const changes = flow.changesBy(inner, ancestors);
    const hazard = hazardOfNode(inner);
    const isChancy =
      hazard === "random" ||
      hazard === "clock" ||
      (isCall(inner) && OF_THE_OUTSIDE.test(calleeName(inner) ?? ""));
    for (const doings of all) {
      doings.changes.push(...changes);
      doings.isChancy ||= isChancy;
    }
    if (!isLater && requiredBy(inner)) specifiers.push(requiredBy(inner)!);
    if (!isLater && /^(Call|New|Await|TaggedTemplate)Expression$/.test(inner.type) && !isWrapping(inner))
      statement.isInert = false;
    const owner = names.scopeAssignedBy(inner);
    const within = owner && ancestors.slice(ancestors.indexOf(owner) + 1);
    if (within?.some((each, at) => isFunction(each) && !isCall(within[at - 1]))) statement.hasState = true;
    if (name === undefined || LAST_VALUE.test(name)) return;
    const isTarget =
      parent?.type === "AssignmentExpression" && parent.left === inner && parent.operator === "=";
    if (names.isDeclaration(inner) || (isTarget && (!isLater || names.isExport(inner)))) {
      if (!isLater) defines.add(name);
    } else if (isPassing || (!isLater && isWrapping(parent) && parent!.start !== inner.start))
      holds.add(name);
    else for (const { uses } of all) uses.add(name);
  });
  // The walk leaves out the names of functions and classes.
  if ((node.type === "FunctionDeclaration" || node.type === "ClassDeclaration") && node.id)
    defines.add(node.id.name);
  return statement;
}

/** `changers` has what functions of earlier cells do to their arguments, and learns of this cell's. */
export function outlineOf(compiled: string, changers: Flow["changers"]): Outline {
  const program = parse(`${LEAD}${compiled}\n})`);
  const cell = (program.body[0] as { expression: AnyNode }).expression as AnyNode & {
    body: { body: AnyNode[] };
  };
  const { body } = cell.body;
  // The compiler's helpers come first, then its mark of a module, and then the names.
  const first = body.findIndex((node) => propertyDefinedBy(node) === "__esModule") + 1;
  const count = [...body.slice(first), cell].findIndex((node) => !hoistedBy(node));
  const hoists = body.slice(first, first + count);
  const declared = hoists.flatMap((node) => hoistedBy(node)!).filter((name) => !LAST_VALUE.test(name));
  const names = namesIn(cell, analyseScopes(program), declared);
  const flow = new Flow(cell, names, changers);
  const outline: Outline = {
    declared,
    locals: new Set([...names.locals, ...declared]),
    statements: [],
    specifiers: [],
    imported: new Set(),
    importing: "",
    parts: new Map(names.locals.map((name) => [name, flow.partsOfLocal(name)])),
  };
  for (const node of body) {
    if (hoists.includes(node) || node === body[first - 1] || node.type === "EmptyStatement") continue;
    const before = outline.specifiers.length;
    const statement = describe(node, names, flow, outline.specifiers);
    outline.statements.push(statement);
    const { holds, now, defines } = statement;
    const isImport =
      (outline.specifiers.length > before &&
        [...now.uses].every((name) => name.startsWith("__import")) &&
        isPlainImport(node)) ||
      (statement.isFunction &&
        now.uses.size === 0 &&
        holds.size > 0 &&
        node.type === "ExpressionStatement" &&
        [...holds].every((name) => outline.imported.has(name)));
    if (isImport) defines.forEach((name) => outline.imported.add(name));
    const text = compiled.slice(node.start - LEAD.length, node.end - LEAD.length);
    if (isImport || /^(var __\w+ = \(this &&|\{ const \$loading)/.test(text))
      outline.importing += `${text}\n`;
  }
  return outline;
}

function isPlainImport(node: AnyNode): boolean {
  let value =
    node.type === "VariableDeclaration" && node.declarations.length === 1
      ? node.declarations[0].init
      : node.type === "ExpressionStatement" && node.expression;
  while (value && value.type === "CallExpression" && calleeName(value)?.startsWith("__import"))
    value = value.arguments[0] as typeof value;
  return Boolean(value && requiredBy(value));
}
