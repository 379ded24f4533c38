import { createRequire } from "node:module";
import type TypeScript from "typescript";
import { type Tslab, wrap } from "./tslab";

type Statement = TypeScript.Statement;

/** The declarations of a file, with only those of its names that pass a test. */
function filtered(ts: typeof TypeScript, text: string, keeps: (name: string) => boolean): string {
  const file = ts.createSourceFile("cells.d.ts", text, ts.ScriptTarget.Latest, true);
  const isKept = (node: { name?: TypeScript.Node }): boolean => keeps(node.name?.getText() ?? "");
  const ofImport = ({ importClause: clause, moduleSpecifier }: TypeScript.ImportDeclaration): string[] => {
    const bindings = clause?.namedBindings;
    const parts = [
      ...(clause?.name && isKept(clause) ? [clause.name.text] : []),
      ...(bindings && ts.isNamespaceImport(bindings) && isKept(bindings) ? [bindings.getText()] : []),
      ...(bindings && ts.isNamedImports(bindings)
        ? bindings.elements.filter(isKept).map((each) => `{ ${each.getText()} }`)
        : []),
    ];
    return parts.map(
      (part) => `import ${clause!.isTypeOnly ? "type " : ""}${part} from ${moduleSpecifier.getText()};`,
    );
  };
  const linesOf = (statement: Statement): string[] => {
    if (ts.isImportDeclaration(statement)) return ofImport(statement);
    if (!ts.isVariableStatement(statement))
      return isKept(statement as { name?: TypeScript.Node }) ? [statement.getFullText()] : [];
    const { declarations } = statement.declarationList;
    const lead = text.slice(statement.getFullStart(), declarations[0].getStart());
    return declarations.filter(isKept).map((each) => `${lead}${each.getText()};`);
  };
  return `${file.statements.flatMap(linesOf).join("\n")}\n`;
}

/** tslab keeps the types of a cell's names only if all of it has run. This keeps those of the names that it got to. */
export class Declarations {
  /** In place of tslab's own, until a cell succeeds. */
  private own?: string;
  private pending?: { before: string; after: string };

  constructor(private readonly tslab: Tslab) {
    const { converter } = tslab;
    for (const name of ["inspect", "complete"] as const)
      wrap(converter, name, (ask, declarations, source, position) =>
        ask(this.own ?? declarations, source, position),
      );
    wrap(converter, "convert", (convert, declarations, source) => {
      const before = this.own ?? declarations;
      const converted = convert(before, source);
      this.expect(before, converted.declOutput);
      return converted;
    });
  }

  /** Notes the declarations from before the cell that is about to run, and those that its compiler gave. */
  expect(before: string, after: string | undefined): void {
    this.pending = after === undefined ? undefined : { before, after };
  }

  /** `unreached` is set if the cell has failed. */
  cellEnded(unreached: string[] | undefined): void {
    const { pending } = this;
    this.pending = undefined;
    if (!pending) return;
    if (!unreached) return void (this.own = undefined);
    const ts = createRequire(this.tslab.file)("@tslab/typescript-for-tslab") as typeof TypeScript;
    this.own =
      filtered(ts, pending.after, (name) => !unreached.includes(name)) +
      filtered(ts, pending.before, (name) => unreached.includes(name));
  }
}
