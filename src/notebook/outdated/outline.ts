import { type AnyNode, LAST_NAME, literalText, normalise, walk } from "../../capture";
import { sha256 } from "../../support/hash";
import type { CellFacts } from "../compiler/names";
import { Flow, type Part } from "./flow";
import { calleeName, type Names, namesIn } from "./names";

/** What some code does with the top-level names of cells. */
export interface Effects {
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
  now: Effects;
  /** What the functions in it do when they are called. */
  later: Effects;
  /** It calls nothing, or only what wraps a function. */
  isInert: boolean;
  /** It only declares a function or a class. */
  isFunction: boolean;
  /** It only shows something. */
  isShowing: boolean;
  /** A function in it keeps a variable between its calls. */
  hasState: boolean;
}

/** What each statement of a cell does with the names that the compiler has found. */
export interface Outline {
  /** Its top-level variables, with those that the compiler made. */
  locals: Set<string>;
  statements: Statement[];
  /** The modules that it imports at its top level, and the names that come of them. */
  specifiers: string[];
  imported: Set<string>;
  /** The statements that only make those imports. */
  importing: AnyNode[];
  /** For each of its variables, the values of other names that it may be or hold. */
  parts: Map<string, Part[]>;
}

/** They keep the function that they are given, and do not call it. */
const WRAPPERS = /^(app|bashApp|joinApp|maybe|resource)$/;
/** Running such a call again marks the readers of what it gave. */
const OF_THE_OUTSIDE =
  /^(random\w*|getRandomValues|now|fetch|exec|execSync|execFile|execFileSync|spawn|spawnSync)$/;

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

const newEffects = (): Effects => ({ uses: new Set(), changes: [], isChancy: false });

const requiredBy = (node: AnyNode): string | undefined =>
  node.type === "CallExpression" && calleeName(node) === "require"
    ? literalText(node.arguments[0])
    : undefined;

function describe(node: AnyNode, names: Names, flow: Flow, specifiers: string[]): Statement {
  const expression = node.type === "ExpressionStatement" ? node.expression : undefined;
  const statement: Statement = {
    digest: sha256(normalise(node, new Map())),
    defines: new Set(),
    holds: new Set(),
    now: newEffects(),
    later: newEffects(),
    isInert: true,
    isFunction: false,
    isShowing:
      (expression?.type === "AssignmentExpression" && names.of(expression.left) === LAST_NAME) ||
      (expression?.type === "CallExpression" &&
        /^(log|table|info|warn|error)$/.test(calleeName(expression) ?? "")),
    hasState: false,
  };
  const { defines, holds, now, later } = statement;
  const values = node.type === "VariableDeclaration" ? node.declarations.map(({ init }) => init) : [node];
  statement.isFunction = values.every(
    (value) => value && (/Function|^Class/.test(value.type) || isWrapping(value)),
  );
  if (node.type === "ImportDeclaration") {
    for (const { local } of node.specifiers) defines.add(local.name);
    return { ...statement, isInert: false };
  }
  walk(node, (inner, ancestors) => {
    const parent = ancestors.at(-1);
    const isLater = runsLater(ancestors);
    const all = isLater ? [later] : ancestors.some(isFunction) ? [now, later] : [now];
    const name = names.of(inner);
    const changes = flow.changesBy(inner, ancestors);
    const isChancy = isCall(inner) && OF_THE_OUTSIDE.test(calleeName(inner) ?? "");
    for (const effects of all) {
      effects.changes.push(...changes);
      effects.isChancy ||= isChancy;
    }
    if (!isLater && requiredBy(inner)) specifiers.push(requiredBy(inner)!);
    if (!isLater && /^(Call|New|Await|TaggedTemplate)Expression$/.test(inner.type) && !isWrapping(inner))
      statement.isInert = false;
    const owner = names.scopeAssignedBy(inner);
    const within = owner && ancestors.slice(ancestors.indexOf(owner) + 1);
    if (within?.some((each, at) => isFunction(each) && !isCall(within[at - 1]))) statement.hasState = true;
    if (name === undefined || name === LAST_NAME) return;
    const isTarget =
      parent?.type === "AssignmentExpression" && parent.left === inner && parent.operator === "=";
    if (names.isDeclaration(inner) || (isTarget && !isLater)) {
      if (!isLater) defines.add(name);
    } else if (!isLater && isWrapping(parent) && parent!.start !== inner.start) holds.add(name);
    else for (const { uses } of all) uses.add(name);
  });
  // The walk leaves out the names of functions and classes.
  if ((node.type === "FunctionDeclaration" || node.type === "ClassDeclaration") && node.id)
    defines.add(node.id.name);
  return statement;
}

/** `changers` has what functions of earlier cells do to their arguments, and learns of this cell's. */
export function outlineOf(cell: CellFacts, changers: Flow["changers"]): Outline {
  const { program } = cell.plain;
  const names = namesIn(cell);
  const flow = new Flow(program, names, changers);
  const outline: Outline = {
    locals: new Set(names.locals),
    statements: [],
    specifiers: [...cell.specifiers],
    imported: new Set(),
    importing: [],
    parts: new Map(names.locals.map((name) => [name, flow.partsOfLocal(name)])),
  };
  for (const whole of program.body) {
    const node = (whole.type === "ExportNamedDeclaration" && whole.declaration) || whole;
    const statement = describe(node, names, flow, outline.specifiers);
    outline.statements.push(statement);
    if (!isImport(node)) continue;
    statement.defines.forEach((name) => outline.imported.add(name));
    outline.importing.push(whole);
  }
  return outline;
}

function isImport(node: AnyNode): boolean {
  const value =
    node.type === "VariableDeclaration" && node.declarations.length === 1
      ? node.declarations[0].init
      : node.type === "ExpressionStatement" && node.expression;
  return node.type === "ImportDeclaration" || Boolean(value && requiredBy(value));
}
