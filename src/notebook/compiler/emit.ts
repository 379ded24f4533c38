// TypeScript to JavaScript. What becomes of a cell's names after that is in `names.ts`.
import ts from "typescript";
import { LAST_NAME, STAND_INS } from "../../capture";
import { displayPath } from "../../support/paths";
import { diagnosticOf } from "./diagnostics";
import { declaredIn } from "./source";
import { stopPoints, waits } from "./stop-points";

type Transformer = ts.TransformerFactory<ts.SourceFile>;
const { factory } = ts;

export interface Emitted {
  code: string;
  /** As JSON. */
  sourceMap: string;
}

/** It is to be the body of a function, where a line that begins with `#!` is an error. */
const asBody = (code: string): string => code.replace(/^#!/, "//").replace(/\/\/# sourceMappingURL=.*$/, "");

/** Applies `replace` from the top down. It gives nothing for a node that stays. */
const replacing =
  (replace: (node: ts.Node, visit: ts.Visitor) => ts.Node | undefined): Transformer =>
  (context) => {
    const visit = (node: ts.Node): ts.Node => replace(node, visit) ?? ts.visitEachChild(node, visit, context);
    return (file) => ts.visitEachChild(file, visit, context);
  };

const filtering =
  (keeps: (statement: ts.Statement, position: number) => boolean): Transformer =>
  () =>
  (file) =>
    factory.updateSourceFile(file, file.statements.filter(keeps));

const importMeta = replacing((node) =>
  ts.isMetaProperty(node) && node.keywordToken === ts.SyntaxKind.ImportKeyword
    ? ts.setTextRange(factory.createIdentifier(STAND_INS.meta), node)
    : undefined,
);

/** `length` is that of the cell's own text. What follows that is for the type checker alone. */
function cellTransformers(length: number): ts.CustomTransformers {
  const isOwn = (node: ts.Node): boolean =>
    ts.getOriginalNode(node).pos < 0 || ts.getOriginalNode(node).getStart() < length;
  const lastValue: Transformer = () => (file) => {
    const last = file.statements.findLast(isOwn);
    if (!last || !ts.isExpressionStatement(last)) return file;
    const kept = factory.createAssignment(factory.createIdentifier(LAST_NAME), last.expression);
    const statements = file.statements.map((each) =>
      each === last ? factory.updateExpressionStatement(last, kept) : each,
    );
    return factory.updateSourceFile(file, statements);
  };
  return {
    before: [lastValue],
    after: [
      filtering((each) => isOwn(each) && !(ts.isExportDeclaration(each) && !each.moduleSpecifier)),
      importMeta,
      stopPoints,
    ],
  };
}

/** With its types known, since they tell which imports are only of types. */
export function emitCell(program: ts.Program, file: string, length: number): Emitted {
  const emitted = { code: "", sourceMap: "" };
  const write = (name: string, text: string): void => {
    if (name.endsWith(".map")) emitted.sourceMap = text;
    else emitted.code = asBody(text);
  };
  program.emit(program.getSourceFile(file), write, undefined, false, cellTransformers(length));
  return emitted;
}

function transpile(
  fileName: string,
  text: string,
  compilerOptions: ts.CompilerOptions,
  transformers: ts.CustomTransformers,
): Emitted & { errors: ts.Diagnostic[] } {
  const output = ts.transpileModule(text, {
    fileName,
    compilerOptions,
    transformers,
    reportDiagnostics: true,
  });
  const errors = output.diagnostics!.filter(({ file }) => file);
  return { code: asBody(output.outputText), sourceMap: output.sourceMapText!, errors };
}

/** For JavaScript that is not checked. */
export const emitAlone = (file: string, text: string, options: ts.CompilerOptions) =>
  transpile(file, text, { ...options, verbatimModuleSyntax: true }, cellTransformers(text.length));

export interface CompiledModule extends Emitted {
  /** Its own top-level variables. */
  declared: string[];
  /** In the order in which they are written. */
  exported: string[];
  /** What it imports by a statement. */
  specifiers: string[];
  /** It awaits at its top level. */
  isAsync: boolean;
  isEsModule: boolean;
}

/** A module may have variables of its own by the names that CommonJS needs. */
const renaming = (names: string[]): Transformer =>
  replacing((node) => {
    const fresh = ({ text }: ts.Identifier): ts.Identifier =>
      ts.setTextRange(factory.createIdentifier(`${text}$`), node);
    if (ts.isShorthandPropertyAssignment(node) && names.includes(node.name.text))
      return factory.createPropertyAssignment(node.name.text, fresh(node.name));
    if (!ts.isIdentifier(node) || !names.includes(node.text)) return undefined;
    const parent = node.parent as ts.Node & { name?: ts.Node; propertyName?: ts.Node };
    const isVariable = [ts.isVariableDeclaration, ts.isParameter, ts.isFunctionDeclaration].some((is) =>
      is(parent),
    );
    return (parent.name === node && !isVariable) || parent.propertyName === node ? undefined : fresh(node);
  });

function exportedBy(file: ts.SourceFile): string[] {
  const { Export, ExportDefault } = ts.ModifierFlags;
  const declared = declaredIn(file).filter(
    ({ kind, node }) =>
      kind !== "type" && (ts.getCombinedModifierFlags(node as ts.Declaration) & ExportDefault) === Export,
  );
  const listed = file.statements
    .filter(ts.isExportDeclaration)
    .flatMap(({ exportClause: clause }): (ts.ExportSpecifier | ts.NamespaceExport)[] =>
      !clause ? [] : ts.isNamedExports(clause) ? [...clause.elements] : [clause],
    )
    .map((node) => ({ name: node.name.text, node }));
  return [...declared, ...listed].sort((a, b) => a.node.pos - b.node.pos).map(({ name }) => name);
}

/** A local module, as CommonJS. Each is compiled alone, so it can be loaded by any name at any time. */
export function compileModule(file: string, text: string, options: ts.CompilerOptions): CompiledModule {
  const facts: Omit<CompiledModule, keyof Emitted> = {
    declared: [],
    exported: [],
    specifiers: [],
    isAsync: false,
    isEsModule: false,
  };
  const survey: Transformer = (context) => (source) => {
    const declared = declaredIn(source).map(({ name }) => name);
    facts.isEsModule = ts.isExternalModule(source);
    const taken = facts.isEsModule ? declared.filter((name) => /^(require|exports)$/.test(name)) : [];
    facts.declared = declared.filter((name) => !taken.includes(name));
    facts.exported = exportedBy(source);
    return taken.length > 0 ? renaming(taken)(context)(source) : source;
  };
  const listImports: Transformer = () => (source) => {
    const visit = (node: ts.Node): void => {
      const [name] =
        ts.isCallExpression(node) && (node.expression as ts.Identifier).text === "require"
          ? node.arguments
          : [];
      if (name && ts.isStringLiteral(name)) facts.specifiers.push(name.text);
      else if (!ts.isFunctionLike(node)) ts.forEachChild(node, visit);
    };
    facts.isAsync = waits(source);
    source.statements.filter((each) => ts.isImportDeclaration(ts.getOriginalNode(each))).forEach(visit);
    return source;
  };
  // Like a cell, it is strict only if it says so. That is part of a function's cache key.
  const isAdded = (statement: ts.Statement, position: number): boolean =>
    position === 0 &&
    statement.pos < 0 &&
    ts.isExpressionStatement(statement) &&
    ts.isStringLiteral(statement.expression);
  const { errors, ...emitted } = transpile(
    // By these endings, TypeScript would keep `import`.
    file.replace(/\.[cm]ts$/, ".ts"),
    text,
    { ...options, module: ts.ModuleKind.CommonJS, moduleDetection: ts.ModuleDetectionKind.Legacy },
    {
      before: [survey],
      after: [filtering((each, at) => !isAdded(each, at)), listImports, importMeta, stopPoints],
    },
  );
  if (errors.length === 0) return { ...emitted, ...facts };
  const { line, column, messages } = diagnosticOf(errors[0]);
  throw new SyntaxError(`${displayPath(file)} ${line + 1}:${column + 1} - ${messages[0]}`);
}
