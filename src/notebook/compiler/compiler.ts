import type ts from "typescript";
import { remember } from "../../support/memo";
import { complete, type Completions, describeAt, type Draft } from "./assist";
import { type CompiledCell, type Earlier, finishCell } from "./cell";
import { type Diagnostic, diagnosticAt, diagnosticOf, isErrorDiagnostic, isOfDecorator } from "./diagnostics";
import { compileModule, emitAlone, emitCell, type Emitted } from "./emit";
import { Files } from "./files";
import type { CellFacts, Import } from "./names";
import { libraries, loosened, type Project, projectAt } from "./options";
import { sourceFileOf } from "./resolution";
import { type CellModule, type Checked, TypeScope } from "./scope";
import { importAt, readSource, type Source, type Tags, tagsOf } from "./source";
import { type InstrumentedModule, watchModule } from "./watch-module";

/** What `tslab-flow run` needs to know of cells that have not run. */
export interface CheckedCells {
  /** Of each cell. */
  statements: ts.Statement[][];
  checker: ts.TypeChecker;
  /** How many type errors there are in this cell and those after it. */
  errorsFrom(position: number): number;
}

interface Opened {
  file: string;
  source: Source;
  module: CellModule;
}

/** The ways to look at code, each with a service of its own. */
interface View {
  isLoose?: boolean;
  browser?: boolean;
  showsDocs?: boolean;
  hasStandardDecorators?: boolean;
}

const CELL_FILE = /\/__cell\d+\.[jt]sx?$/;
const ASKS_FOR_CHECK = /^(\s|\/\/.*|\/\*[^]*?\*\/)*?\/\/\s*@ts-check\b/;

/** Checks, completes, explains and emits the cells of one notebook, and its local modules. */
export class Compiler {
  private readonly files: Files;
  private readonly services = new Map<string, ts.LanguageService>();
  private project: Project;
  private scope = this.newScope();
  /** The cells that add to global types or to a package's, by their text or id. */
  private readonly ambient = new Map<string, string>();
  /** All that cells have imported. Any of it may add to other types, as a plug-in does. */
  private readonly imported = new Set<string>();
  private readonly importsFile: string;
  private roots: string[] = [];
  private count = 0;

  constructor(
    folder: string,
    readonly isJavaScript: boolean,
  ) {
    this.files = new Files(folder);
    this.project = projectAt(folder);
    this.importsFile = this.files.named("__imports.ts");
    this.files.write(this.importsFile, "");
  }

  /** `earlier` tells of the names that have values. `id` is the notebook's for the cell. */
  compile(text: string, earlier: Earlier, id = text): CompiledCell | Diagnostic[] {
    // Under one name for all, so that the service can keep what it knows of the other files.
    const cell = this.open("__cell", text, tagsOf(text));
    if (this.project.fault) return [diagnosticAt(text, 0, 0, [this.project.fault])];
    const { file, source } = cell;
    const isChecked = !this.isJavaScript || ASKS_FOR_CHECK.test(text);
    const emitted = this.check(file, source, isChecked, id);
    const compiled = Array.isArray(emitted) ? emitted : finishCell(source, emitted, this.scope, earlier);
    if (Array.isArray(compiled)) return compiled;
    const program = isChecked ? this.service().getProgram()! : undefined;
    const checked = program && { checker: program.getTypeChecker(), file: program.getSourceFile(file)! };
    const commit = (unreached: string[] = []): void => {
      const kept = this.files.named(`__cell${++this.count}${source.extension}`);
      this.commit({ ...cell, file: kept }, unreached, id, checked);
    };
    return { ...compiled, commit };
  }

  read(text: string): Source {
    return readSource(text, this.extensionFor(tagsOf(text)));
  }

  /** What a cell would declare and use, with no type check. There are no facts if it cannot be parsed, or does not run. */
  sketch(text: string, earlier: Earlier): { source: Source; facts?: CellFacts } {
    const [source, { module, browser }] = [this.read(text), tagsOf(text)];
    if (module || browser) return { source: this.read("") };
    const emitted = emitAlone(this.files.named(`__draft${source.extension}`), text, this.project.options);
    const facts = emitted.errors.length > 0 ? [] : finishCell(source, emitted, this.scope, earlier);
    return { source, facts: Array.isArray(facts) ? undefined : facts };
  }

  /** Later cells no longer know the name, as a value or as a type. */
  forget(name: string): void {
    this.scope.forget(name);
  }

  /** Takes in the `.d.ts` that tslab has made of the cells which it ran. Returns their imports. */
  adopt(declarations: string): [name: string, from: Import][] {
    const cell = this.open(`__cell${++this.count}`, declarations, {}, ".ts");
    this.commit(cell, [], declarations);
    return cell.source.declared.flatMap(({ name, node }) =>
      importAt(node).map((from): [string, Import] => [name, from]),
    );
  }

  /** A cell with `@module` is a file of the notebook's folder. It stays one even if it has errors, as a file would. */
  defineModule(text: string, tags: Tags): Diagnostic[] {
    const name = `${tags.browser ? "browser:" : ""}${tags.module}`;
    for (const jsx of [true, false]) this.files.remove(this.files.named(name + this.extensionFor({ jsx })));
    const file = this.files.named(name + this.extensionFor(tags));
    this.files.write(file, text);
    this.files.resolveAnew();
    this.roots = [file];
    return this.errorsIn(file, text.length, tags).map((error) => diagnosticOf(error, file));
  }

  complete(text: string, position: number): Completions {
    const { module, browser } = tagsOf(text);
    return complete(this.draft(text), position, module || browser ? [] : this.scope.names);
  }

  explain(text: string, position: number): ts.QuickInfo | undefined {
    return describeAt(this.draft(text, true), position);
  }

  /** The types of a whole notebook, none of which has run. */
  checkAll(cells: string[]): CheckedCells {
    this.scope = this.newScope();
    const names = cells.map((text) => {
      const tags = tagsOf(text);
      if (tags.module) this.defineModule(text, tags);
      const cell = this.open(`__cell${++this.count}`, tags.module || tags.browser ? "" : text, tags);
      this.commit(cell, [], text);
      return cell.file;
    });
    this.roots = names;
    const program = this.service().getProgram()!;
    const errorsFrom = (position: number): number => {
      this.roots = names;
      return names.slice(position).flatMap((file, at) => this.errorsIn(file, cells[position + at].length))
        .length;
    };
    const statements = names.map((file, at) =>
      program.getSourceFile(file)!.statements.filter((each) => each.getStart() < cells[at].length),
    );
    return { statements, checker: program.getTypeChecker(), errorsFrom };
  }

  /** The user's own file that an import means, if it is one. */
  sourceOf(specifier: string, importer: string): string | undefined {
    const file = sourceFileOf(this.files.resolve(specifier, importer, this.project.options));
    return file && this.files.exists(file) ? file : undefined;
  }

  versionOf(file: string): string {
    return this.files.versionOf(file);
  }

  compileModule(file: string): InstrumentedModule & { typed: string } {
    const typed = this.files.read(file)!;
    return { ...watchModule(compileModule(file, typed, this.project.options)), typed };
  }

  /** Reads the libraries of types, which is most of a first cell's work. */
  warmUp(): void {
    if (this.isJavaScript || this.services.size > 0) return;
    this.open("__cell", "", {});
    this.service().getProgram();
  }

  private newScope(): TypeScope {
    return new TypeScope((file, text) => this.files.write(file, text));
  }

  private readProject(): void {
    this.project = projectAt(this.files.folder);
    this.files.resolveAnew();
  }

  private extensionFor({ jsx }: Tags): string {
    return `.${this.isJavaScript ? "js" : "ts"}${jsx ? "x" : ""}`;
  }

  private open(name: string, text: string, tags: Tags, extension = this.extensionFor(tags)): Opened {
    if (!this.project.isCurrent()) this.readProject();
    const file = this.files.named(name + extension);
    const source = readSource(text, extension);
    if (tags.jsx) source.words.add((this.project.options.jsxFactory ?? "React").split(".")[0]);
    const module = this.scope.moduleOf(source);
    this.files.write(file, module.whole);
    this.roots = [file];
    return { file, source, module };
  }

  private commit({ file, source, module }: Opened, unreached: string[], id: string, checked?: Checked): void {
    const declared = source.declared.filter(({ name, kind }) => kind === "type" || !unreached.includes(name));
    this.scope.add(file, module, declared, checked);
    if (source.isAmbient) this.ambient.set(id, file);
    if (source.specifiers.every((each) => this.imported.has(each))) return;
    for (const specifier of source.specifiers) this.imported.add(specifier);
    this.files.write(
      this.importsFile,
      [...this.imported].map((each) => `import ${JSON.stringify(each)};`).join(""),
    );
  }

  /** The text that makes a module of a cell goes before one that is still being typed. */
  private draft(text: string, showsDocs = false): Draft {
    const tags = tagsOf(text);
    const extension = this.extensionFor(tags);
    const lead = tags.module || tags.browser ? "" : this.scope.moduleOf(readSource(text, extension)).appendix;
    const file = this.files.named(`__draft${extension}`);
    this.files.write(file, lead + text);
    this.roots = [file];
    return { service: this.service({ browser: tags.browser, showsDocs }), file, offset: lead.length, text };
  }

  private service(view: View = {}): ts.LanguageService {
    const { isLoose, browser, showsDocs = false, hasStandardDecorators } = view;
    const options = (): ts.CompilerOptions => ({
      ...(isLoose ? loosened(this.project.options) : this.project.options),
      ...(browser && { lib: [...this.project.options.lib!, ...libraries("dom")] }),
      ...(hasStandardDecorators && { experimentalDecorators: false }),
    });
    const roots = (): string[] => [
      ...this.project.declarations,
      this.importsFile,
      ...this.ambient.values(),
      ...this.roots,
    ];
    const key = [isLoose, browser, showsDocs, hasStandardDecorators].map(Boolean).join();
    return remember(this.services, key, () => this.files.newService(options, roots, showsDocs));
  }

  private check(
    file: string,
    { text, isAmbient }: Source,
    isChecked: boolean,
    id: string,
  ): Emitted | Diagnostic[] {
    const complain = (found: readonly ts.Diagnostic[]): Diagnostic[] =>
      found.map((error) => diagnosticOf(error, file));
    this.ambient.delete(id);
    // Alone, since an open bracket or comment would take in the text that follows it.
    if (!isChecked || this.service().getSyntacticDiagnostics(file).length > 0) {
      const emitted = emitAlone(file, text, this.project.options);
      if (emitted.errors.length > 0) return complain(emitted.errors);
      if (!isChecked) return emitted;
    }
    let found = this.errorsIn(file, text.length);
    if (found.length > 0) {
      // A package or a `.d.ts` may have come since. And with no id, what the cell clashes with is its earlier text.
      this.readProject();
      const clashing = found.flatMap(({ relatedInformation = [] }) =>
        relatedInformation.map((each) => each.file?.fileName),
      );
      for (const [key, earlier] of isAmbient && id === text ? this.ambient : [])
        if (clashing.includes(earlier)) this.ambient.delete(key);
      found = this.errorsIn(file, text.length);
    }
    // Decorators are of the older kind, unless the cell's own fit only the standard.
    const view = {
      hasStandardDecorators: found.some((each) => isOfDecorator(each) && each.file?.fileName === file),
    };
    if (view.hasStandardDecorators && this.errorsIn(file, text.length, view).length === 0) found = [];
    return found.length > 0 ? complain(found) : emitCell(this.service(view).getProgram()!, file, text.length);
  }

  /**
   * Those of a file's own text and of the local modules under it. Unions narrow only with `strictNullChecks`, and
   * quick code passes only without, so an error counts if it arises both ways.
   */
  private errorsIn(file: string, length: number, view: View = {}): ts.Diagnostic[] {
    const ask = (isLoose: boolean): ts.Diagnostic[] => {
      const program = this.service({ ...view, isLoose }).getProgram()!;
      return [file, ...this.files.modulesUnder(file, (each) => CELL_FILE.test(each))]
        .flatMap((name) => program.getSourceFile(name) ?? [])
        .flatMap((each) => [
          ...program.getSyntacticDiagnostics(each),
          ...program.getSemanticDiagnostics(each),
        ])
        .filter(
          (error) => isErrorDiagnostic(error) && (error.file?.fileName !== file || error.start! < length),
        );
    };
    const placeOf = (error: ts.Diagnostic): string => `${error.file?.fileName} ${error.start}`;
    const strict = ask(false);
    if (strict.length === 0) return [];
    const places = new Set(strict.map(placeOf));
    return ask(true).filter((error) => places.has(placeOf(error)));
  }
}
