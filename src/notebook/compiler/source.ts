// What the text of a cell says before any type is known: its tags, its declarations and the names in it.
import ts from "typescript";

/** tslab's tags, in a doc comment before the cell's code. */
export interface Tags {
  /** `@module name`: the cell is a file that others import. */
  module?: string;
  jsx?: boolean;
  browser?: boolean;
}

export interface Declared {
  name: string;
  /** `"whole"` is a class, an enum, a namespace or an import, which may be both a value and a type. */
  kind: "const" | "let" | "var" | "function" | "whole" | "type";
  node: ts.Node;
}

export interface Source {
  text: string;
  extension: string;
  /** Functions come first, as they are hoisted. */
  declared: Declared[];
  /** All that may be names of cells. */
  words: Set<string>;
  /** Whether it adds to the types of the global object or of a package. */
  isAmbient: boolean;
  /** What it imports by a statement. */
  specifiers: string[];
}

export function tagsOf(text: string): Tags {
  const tags: Tags = {};
  for (const { pos, end } of ts.getLeadingCommentRanges(text, 0) ?? []) {
    const comment = text.startsWith("/**", pos) ? text.slice(pos + 3, end - 2) : "";
    for (const [, tag, rest] of comment.matchAll(/(?<=^|[\s*])@(\w+)([^@]*)/g)) {
      const word = /^[\s*]*(\w+)[\s*]*$/.exec(rest)?.[1];
      if (tag === "module" && word) tags.module = word;
      else if (tag === "jsx") tags.jsx = true;
      else if (tag === "browser" || tag === "node") tags.browser = tag === "browser";
    }
  }
  return tags;
}

function variablesOf(list: ts.VariableDeclarationList): Declared[] {
  const { Let, BlockScoped } = ts.NodeFlags;
  const kind = (list.flags & BlockScoped) === Let ? "let" : list.flags & BlockScoped ? "const" : "var";
  const within = ({ name }: ts.VariableDeclaration | ts.BindingElement): Declared[] =>
    ts.isIdentifier(name)
      ? [{ name: name.text, kind, node: name.parent }]
      : [...name.elements].filter(ts.isBindingElement).flatMap(within);
  return list.declarations.flatMap(within);
}

function importsOf({ name, namedBindings }: ts.ImportClause): (ts.Node & { name?: ts.Identifier })[] {
  const named = namedBindings && ts.isNamedImports(namedBindings) ? namedBindings.elements : [namedBindings];
  return [name?.parent, ...named].filter((each) => each !== undefined);
}

/** A `var` belongs to the cell from inside any block. */
function varsIn(node: ts.Node, found: Declared[] = []): Declared[] {
  if (ts.isVariableDeclarationList(node))
    found.push(...variablesOf(node).filter(({ kind }) => kind === "var"));
  else if (!ts.isExpression(node) && !ts.isFunctionLike(node))
    ts.forEachChild(node, (child) => void varsIn(child, found));
  return found;
}

function declaredBy(statement: ts.Node): Declared[] {
  const as = (kind: Declared["kind"], node: ts.Node & { name?: ts.Node } = statement): Declared[] =>
    node.name && ts.isIdentifier(node.name) ? [{ name: node.name.text, kind, node }] : [];
  if (ts.isVariableStatement(statement)) return variablesOf(statement.declarationList);
  if (ts.isFunctionDeclaration(statement)) return as("function");
  if (ts.isInterfaceDeclaration(statement) || ts.isTypeAliasDeclaration(statement)) return as("type");
  if (ts.isImportDeclaration(statement))
    return statement.importClause
      ? importsOf(statement.importClause).flatMap((each) => as("whole", each))
      : [];
  if (isAugmentation(statement)) return [];
  const isWhole = [
    ts.isClassDeclaration,
    ts.isEnumDeclaration,
    ts.isModuleDeclaration,
    ts.isImportEqualsDeclaration,
  ];
  return isWhole.some((is) => is(statement)) ? as("whole") : varsIn(statement);
}

/** The types that a JavaScript cell declares in its comments. */
function typedefsBefore(node: ts.Node): Declared[] {
  return node
    .getChildren()
    .filter(ts.isJSDoc)
    .flatMap(({ tags }) => tags ?? [])
    .flatMap((tag): Declared[] =>
      (ts.isJSDocTypedefTag(tag) || ts.isJSDocCallbackTag(tag)) && tag.name
        ? [{ name: tag.name.text, kind: "type", node: tag }]
        : [],
    );
}

const isAugmentation = (node: ts.Node): boolean =>
  ts.isModuleDeclaration(node) &&
  (ts.isStringLiteral(node.name) || !!(node.flags & ts.NodeFlags.GlobalAugmentation));

/** For a declaration that is an import: what it imports. */
export function importAt(node: ts.Node): { specifier: string; key?: string }[] {
  const specifier = ts.findAncestor(node, ts.isImportDeclaration)?.moduleSpecifier;
  const key = ts.isImportSpecifier(node)
    ? (node.propertyName ?? node.name).text
    : ts.isImportClause(node)
      ? "default"
      : undefined;
  return specifier && ts.isStringLiteral(specifier) ? [{ specifier: specifier.text, key }] : [];
}

export const isJavaScript = (file: string): boolean => /\.[cm]?jsx?$/.test(file);

export function declaredIn(file: ts.SourceFile): Declared[] {
  const typedefs = isJavaScript(file.fileName)
    ? [...file.statements, file.endOfFileToken].flatMap(typedefsBefore)
    : [];
  const all = [...file.statements.flatMap(declaredBy), ...typedefs];
  return all.sort((a, b) => Number(b.kind === "function") - Number(a.kind === "function"));
}

export function readSource(text: string, extension: string): Source {
  const file = ts.createSourceFile(`cell${extension}`, text, ts.ScriptTarget.Latest, true);
  // Types in comments count too, and a word too many does no harm.
  const words = new Set(text.match(/[\p{ID_Start}$_][\p{ID_Continue}$]*/gu));
  const { statements, libReferenceDirectives, typeReferenceDirectives, referencedFiles } = file;
  const references = [...libReferenceDirectives, ...typeReferenceDirectives, ...referencedFiles];
  return {
    text,
    extension,
    declared: declaredIn(file),
    words,
    isAmbient: references.length > 0 || statements.some(isAugmentation),
    specifiers: statements
      .filter(ts.isImportDeclaration)
      .flatMap(({ moduleSpecifier }) => (ts.isStringLiteral(moduleSpecifier) ? moduleSpecifier.text : [])),
  };
}
