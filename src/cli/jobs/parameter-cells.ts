// Rewrites the cells that declare parameters, so that what they work out from one follows its new value.
import ts from "typescript";
import type { Edit } from "../../capture";
import type { CheckedCells, Compiler } from "../../notebook/compiler/compiler";
import { ConfigError } from "../../support/errors";
import { preview } from "../../support/text";
import { isOpen, TypeMismatch, type Value, ValueReader } from "./parameter-values";

type Declaration = ts.VariableDeclaration;

interface Parameter {
  name: string;
  /** Of its cell. */
  position: number;
  node: Declaration;
}

/** `spellings` are the ways to write its value, which differ only in their types. The first is used. */
interface Choice extends Parameter {
  spellings: string[];
  isGiven: boolean;
}

const declarationsIn = (statements: ts.Statement[]): Declaration[] =>
  statements
    .filter(ts.isVariableStatement)
    .flatMap(({ declarationList }) => declarationList.declarations)
    .filter((node) => !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Ambient));

const namesIn = (name: ts.BindingName): string[] =>
  ts.isIdentifier(name)
    ? [name.text]
    : [...name.elements].flatMap((each) => (ts.isBindingElement(each) ? namesIn(each.name) : []));

function parametersIn({ statements }: CheckedCells, positions: number[]): Parameter[] {
  return positions.flatMap((position) =>
    declarationsIn(statements[position]).flatMap((node) =>
      namesIn(node.name).map((name) => ({ name, position, node })),
    ),
  );
}

function checkNames(names: string[], parameters: Parameter[]): void {
  const known = new Set(parameters.map(({ name }) => name));
  const unknown = names.filter((name) => !known.has(name)).map((name) => preview(name));
  if (unknown.length > 0)
    throw new ConfigError(
      `The notebook has no parameter ${unknown.join(" or ")}. ${
        known.size > 0
          ? `Its parameters are: ${[...known].join(", ")}.`
          : 'Declare it with `const` or `let` in the cell tagged "parameters".'
      }`,
    );
  const inPattern = parameters.find(({ name, node }) => names.includes(name) && !ts.isIdentifier(node.name));
  if (inPattern)
    throw new ConfigError(
      `--param ${inPattern.name} cannot be set inside a pattern. Declare it by itself: \`const ${inPattern.name} = …\`.`,
    );
}

/** The type in `: T`, `as T`, `satisfies T`, or the same in JSDoc. It may be `const`. */
function statedType(declaration: Declaration): ts.TypeNode | undefined {
  const onValue = (node?: ts.Expression): ts.TypeNode | undefined => {
    if (node && ts.isParenthesizedExpression(node)) return ts.getJSDocType(node) ?? onValue(node.expression);
    return node && (ts.isAssertionExpression(node) || ts.isSatisfiesExpression(node)) ? node.type : undefined;
  };
  const isJavaScript = declaration.getSourceFile().fileName.endsWith(".js");
  return (isJavaScript ? ts.getJSDocType(declaration) : declaration.type) ?? onValue(declaration.initializer);
}

function valueOf({ name, node }: Parameter, text: string, checker: ts.TypeChecker): Value {
  const stated = statedType(node);
  const isFrozen = stated !== undefined && ts.isConstTypeReference(stated);
  const kindOf = (each: ts.Node): ts.Type =>
    checker.getBaseTypeOfLiteralType(checker.getTypeAtLocation(each));
  const type = stated && !isFrozen ? checker.getTypeFromTypeNode(stated) : kindOf(node.name);
  const reader = new ValueReader(checker, isFrozen);
  // After `: any`, or a type that was not found, the default still tells what is meant.
  const likeDefault = isOpen(type) && node.initializer && reader.tryRead(text, kindOf(node.initializer));
  try {
    return likeDefault || reader.read(text, type);
  } catch (error) {
    if (!(error instanceof TypeMismatch)) throw error;
    throw new ConfigError(
      `--param ${name} cannot be ${preview(text)}: ${name}${error.path} ${error.problem}.`,
    );
  }
}

/**
 * `const mode = "a"` has the type "a", with which TypeScript refuses `mode === "b"`. As a `string` it passes that, but
 * not a function that takes only "a" or "b". So no one type will do for all notebooks, and these are the ones to
 * try, the plainest first. The last has the very type of the default.
 */
function spellingsOf(
  { node }: Parameter,
  value: Value | undefined,
  checker: ts.TypeChecker,
  isJavaScript: boolean,
): string[] {
  const textOf = (type: ts.Type): string => checker.typeToString(type, node, ts.TypeFormatFlags.NoTruncation);
  const cast = (code: string, type: string): string =>
    isJavaScript ? `/** @type {${type.replaceAll("*/", "*\\/")}} */ (${code})` : `${code} as ${type}`;
  const own = checker.getTypeAtLocation(node.name);
  const stated = statedType(node);
  const wide = stated && !ts.isConstTypeReference(stated) ? own : checker.getBaseTypeOfLiteralType(own);
  // A variable of a union type, as a boolean is, is narrowed to its first value for the rest of its cell.
  const isNarrow = wide !== own || wide.isUnion();
  if (!value) {
    const code = node.initializer?.getText();
    if (code === undefined || !isNarrow || !ts.isIdentifier(node.name)) return [];
    return [code, cast(/^[\w."'-]+$/.test(code) ? code : `(${code})`, textOf(wide)), code];
  }
  const { code } = value;
  const isCollection = /^(\[|\{|new (Set|Map))/.test(code);
  const typed = cast(code, textOf(wide));
  return [
    ...(isNarrow || (isCollection && !node.type) ? [typed, code] : [code, typed]),
    ...(wide !== own && !isCollection ? [cast(code, `${textOf(own)} | ${code}`)] : []),
    cast(cast(code, "unknown"), textOf(own)),
  ];
}

/** Takes the first spelling of each with which the notebook has the fewest type errors. */
function settle(choices: Choice[], errorsWith: (choices: Choice[]) => number): Choice[] {
  if (choices.length === 0 || errorsWith(choices) === 0) return choices;
  // From the types of the defaults, since one wrong argument of a call hides the errors of the next.
  const settled = choices.map((choice) => ({ ...choice, spellings: choice.spellings.slice(-1) }));
  for (const [at, choice] of choices.entries()) {
    let [fewest, best] = [Infinity, ""];
    for (const spelling of new Set(choice.spellings)) {
      settled[at].spellings = [spelling];
      const errors = errorsWith(settled);
      if (errors < fewest) [fewest, best] = [errors, spelling];
      if (errors === 0) break;
    }
    settled[at].spellings = [best];
  }
  return settled;
}

/** Whether the cell, as it runs, gives the variable another value. */
function isAssigned(name: string, statements: ts.Statement[], checker: ts.TypeChecker): boolean {
  const isVariable = (node: ts.Node): boolean =>
    ts.isIdentifier(node) &&
    node.text === name &&
    declarationsIn(statements).includes(checker.getSymbolAtLocation(node)?.valueDeclaration as Declaration);
  const assigns = (node: ts.Node): boolean =>
    (ts.isBinaryExpression(node) &&
      node.operatorToken.kind >= ts.SyntaxKind.FirstAssignment &&
      node.operatorToken.kind <= ts.SyntaxKind.LastAssignment &&
      isVariable(node.left)) ||
    (!ts.isFunctionLike(node) && ts.forEachChild(node, assigns) === true);
  return statements.some(assigns);
}

function rewritten(
  cells: string[],
  positions: number[],
  choices: Choice[],
  { statements, checker }: CheckedCells,
): string[] {
  return cells.map((code, position) => {
    if (!positions.includes(position)) return code;
    const own = choices.filter((choice) => choice.position === position);
    const edited = own
      .map(({ node: { initializer, end }, spellings: [text] }): Edit =>
        initializer ? { start: initializer.getStart(), end, text } : { start: end, end, text: ` = ${text}` },
      )
      .sort((a, b) => b.start - a.start)
      .reduce((all, { start, end, text }) => all.slice(0, start) + text + all.slice(end), code);
    // As in papermill, the value that was given has the last word.
    const again = own
      .filter(({ name, isGiven }) => isGiven && isAssigned(name, statements[position], checker))
      .map(({ name, spellings }) => `\nvoid (${name} = ${spellings[0]});`);
    return edited + again.join("");
  });
}

/**
 * Puts the `given` values in place of the defaults in the cells at `positions`, and returns all the cells.
 * Throws for a name that they do not declare, or a value that does not fit.
 */
export function withValues(
  cells: string[],
  positions: number[],
  given: Map<string, string>,
  compiler: Compiler,
): { cells: string[]; values: Map<string, Value> } {
  const values = new Map<string, Value>();
  const checked = compiler.checkAll(cells);
  const parameters = parametersIn(checked, positions);
  checkNames([...given.keys()], parameters);
  const choices = parameters.flatMap((parameter): Choice[] => {
    const text = given.get(parameter.name);
    const value = text === undefined ? undefined : valueOf(parameter, text, checked.checker);
    if (value) values.set(parameter.name, value);
    const spellings = spellingsOf(parameter, value, checked.checker, compiler.isJavaScript);
    return spellings.length > 0 ? [{ ...parameter, spellings, isGiven: value !== undefined }] : [];
  });

  const cellsWith = (tried: Choice[]): string[] => rewritten(cells, positions, tried, checked);
  const settled = settle(choices, (tried) => compiler.checkAll(cellsWith(tried)).errorsFrom(positions[0]));
  return { cells: cellsWith(settled), values };
}
