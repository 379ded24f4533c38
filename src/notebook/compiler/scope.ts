/*
 * To the type checker, a cell is a module. Some text after its own exports what it declares, and declares the
 * names of earlier cells that it mentions. So types are never written out, and a check reads only the cells that
 * it needs.
 */
import ts from "typescript";
import { type Declared, importAt, isJavaScript, type Source } from "./source";

interface Binding {
  kind: Declared["kind"];
  /** The cell that declares it, as a quoted specifier. */
  from: string;
  /** Of a variable: its doc comment. */
  doc: string;
  /** Of a variable: a type that names nothing, and so needs no other cell. */
  plainType?: string;
  /** Of a constant such as `1`, from which `let` makes a `number`. A type that is written out would not widen so. */
  isLiteral?: boolean;
  /** Its members are written into the code that uses them. */
  isInlined?: boolean;
  /** Of a type that a comment declares, which is exported under its own name. */
  isTypedef?: boolean;
  isImport?: boolean;
}

const { TypeFlags, SyntaxKind } = ts;
const valueExport = (name: string): string => `$value_${name}`;
const typeExport = (name: string): string => `$type_${name}`;
const isVariable = ({ kind }: Pick<Binding, "kind">): boolean => /^(const|let|var)$/.test(kind);

/** These need a scope, or depend on `strictNullChecks`. */
const NOT_PLAIN = new Set([
  ...[SyntaxKind.TypeReference, SyntaxKind.TypeQuery, SyntaxKind.ImportType, SyntaxKind.ComputedPropertyName],
  ...[SyntaxKind.NullKeyword, SyntaxKind.UndefinedKeyword, SyntaxKind.NeverKeyword, SyntaxKind.ThisType],
  ...[SyntaxKind.TypeOperator, SyntaxKind.UnknownKeyword],
]);

/** A cell whose types have been worked out. */
export interface Checked {
  checker: ts.TypeChecker;
  file: ts.SourceFile;
}

function describeVariable({ kind, name }: Declared, { checker, file }: Checked): Partial<Binding> {
  const type = checker.getTypeOfSymbol(checker.resolveName(name, file, ts.SymbolFlags.Value, true)!);
  if (
    kind === "const" &&
    (type.isUnion() ? type.types : [type]).some(({ flags }) => flags & TypeFlags.Literal)
  )
    return { isLiteral: true };
  const isPlain = (each: ts.Node): boolean =>
    !NOT_PLAIN.has(each.kind) && !ts.forEachChild(each, (child) => !isPlain(child));
  const written = checker.typeToTypeNode(type, file, ts.NodeBuilderFlags.None);
  const text = written && isPlain(written) ? checker.typeToString(type, file) : "...";
  // What was too long is left out as dots.
  return text.includes("...") ? {} : { plainType: text };
}

function exportOf({ name, kind, node }: Declared): string {
  if (kind !== "type") return `export { ${name} as ${valueExport(name)} };`;
  if (ts.isJSDocTypedefTag(node) || ts.isJSDocCallbackTag(node)) return "";
  // Apart from a value of the same name, since a later cell may replace either.
  const parameters = (node as ts.TypeAliasDeclaration).typeParameters;
  const list = (spell: (each: ts.TypeParameterDeclaration) => string): string =>
    parameters ? `<${parameters.map(spell).join(", ")}>` : "";
  const own = list((each) => each.getText().slice(each.name.getStart() - each.getStart()));
  return `export type ${typeExport(name)}${own} = ${name}${list((each) => each.name.text)};`;
}

function valueDeclaration(name: string, binding: Binding, inJavaScript: boolean): string {
  const { kind, from, doc, plainType, isLiteral } = binding;
  const type = plainType ?? `typeof import(${from}).${valueExport(name)}`;
  if (inJavaScript) return `/** @type {${type}} */ var ${name};`;
  if (isLiteral)
    return `${doc} declare const ${name} = (0 as unknown as typeof import(${from})).${valueExport(name)};`;
  return `${doc} declare ${kind === "let" || kind === "var" ? "let" : "const"} ${name}: ${type};`;
}

/** Takes in a type, or a class or the like with its value. */
function typeImport(name: string, { kind, from, isTypedef }: Binding, inJavaScript: boolean): string {
  if (kind !== "type") return `import { ${valueExport(name)} as ${name} } from ${from};`;
  const imported = `{ ${isTypedef ? name : typeExport(name)} as ${name} } from ${from}`;
  return inJavaScript ? `/** @import ${imported} */;` : `import type ${imported};`;
}

/** A cell with the text that makes a module of it. Errors in that text are of no account. */
export class CellModule {
  /** The lines that declare the variables and functions of earlier cells. */
  readonly values: string[] = [];
  /** The types and classes that it takes from other cells. */
  readonly types = new Map<string, Binding>();
  private own: { name: string; kind: Declared["kind"]; end: number; line: string }[];
  /** The ends of the names that it has given up. */
  private readonly renamed: number[] = [];
  private readonly text: string;
  private readonly inJavaScript: boolean;

  constructor({ text, declared, extension }: Source) {
    this.own = declared.map((each) => {
      const { name, kind, node } = each;
      return { name, kind, end: (node as ts.NamedDeclaration).name!.end, line: exportOf(each) };
    });
    this.text = text;
    this.inJavaScript = isJavaScript(extension);
  }

  get appendix(): string {
    const types = Array.from(this.types, ([name, binding]) => typeImport(name, binding, this.inJavaScript));
    return `\n;\n${[...new Set(this.own.map(({ line }) => line)), ...this.values, ...types].join("\n")}\n`;
  }

  get whole(): string {
    const cuts = [0, ...this.renamed.toSorted((a, b) => a - b)];
    return cuts.map((start, at) => this.text.slice(start, cuts[at + 1])).join("$old") + this.appendix;
  }

  /** Renames its own declarations of a type or a class, so that its code means the one that has replaced it. */
  giveUp(name: string, { kind }: Binding): void {
    const gone = this.own.filter((each) => each.name === name && (kind === "whole" || each.kind === "type"));
    this.own = this.own.filter((each) => !gone.includes(each));
    this.renamed.push(...gone.map(({ end }) => end));
  }
}

/** The names of the cells that have run, each with the cell that declared it last. */
export class TypeScope {
  private readonly values = new Map<string, Binding>();
  private readonly types = new Map<string, Binding>();
  private readonly modules = new Map<string, CellModule>();

  constructor(private readonly write: (file: string, text: string) => void) {}

  get names(): string[] {
    return [...new Set([...this.values.keys(), ...this.types.keys()])];
  }

  forget(name: string): void {
    this.values.delete(name);
    this.types.delete(name);
  }

  isConstant(name: string): boolean {
    const binding = this.values.get(name);
    return binding?.kind === "const" || binding?.isImport === true;
  }

  isInlined(name: string): boolean {
    return this.values.get(name)?.isInlined === true;
  }

  moduleOf(source: Source): CellModule {
    const module = new CellModule(source);
    for (const name of source.words) {
      const own = source.declared.filter((each) => each.name === name);
      const value = own.every(({ kind }) => kind === "type") ? this.values.get(name) : undefined;
      const type = own.every(({ kind }) => kind !== "type" && kind !== "whole")
        ? this.types.get(name)
        : undefined;
      if (type && (type.kind === "type" || type === value)) module.types.set(name, type);
      if (value?.kind === "function" && !type && own.length === 0)
        module.values.push(typeImport(name, value, false));
      else if (value && value !== type)
        module.values.push(valueDeclaration(name, value, isJavaScript(source.extension)));
    }
    return module;
  }

  /** Keeps a cell as a file, and takes in its names. */
  add(file: string, module: CellModule, declared: Declared[], checked?: Checked): void {
    const from = JSON.stringify(file);
    const before = new Map(declared.map(({ name }) => [name, this.types.get(name)]));
    for (const { name, kind } of declared)
      if (kind !== "type" && this.types.get(name)?.kind === "whole") this.types.delete(name);
    for (const each of declared) {
      const { name, kind, node } = each;
      const binding: Binding = {
        kind,
        from,
        doc: isVariable(each) ? (ts.getJSDocCommentsAndTags(node).findLast(ts.isJSDoc)?.getText() ?? "") : "",
        isInlined:
          ts.isEnumDeclaration(node) && !!(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Const),
        isTypedef: ts.isJSDocTypedefTag(node) || ts.isJSDocCallbackTag(node),
        isImport: importAt(node).length > 0,
        ...(checked && isVariable(each) && describeVariable(each, checked)),
      };
      // A function, or a variable, and a namespace of its name are one whole.
      const isMerged =
        kind !== "whole" && declared.some((other) => other.name === name && other.kind === "whole");
      if (isMerged) continue;
      if (kind !== "type") this.values.set(name, binding);
      if (kind === "type" || kind === "whole") this.types.set(name, binding);
    }
    for (const [name, old] of before) if (old) this.replaceType(name, old);
    this.modules.set(file, module);
    this.write(file, module.whole);
  }

  /** Earlier cells mean the latest type of a name, as they do its latest value. */
  private replaceType(name: string, old: Binding): void {
    const fresh = this.types.get(name);
    if (fresh === old || fresh?.kind !== old.kind || old.isImport || fresh.isImport || old.isTypedef) return;
    for (const [file, module] of this.modules) {
      if (JSON.stringify(file) === old.from) module.giveUp(name, old);
      else if (module.types.get(name) !== old) continue;
      module.types.set(name, fresh);
      this.write(file, module.whole);
    }
  }
}
