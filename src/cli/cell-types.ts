import { createRequire } from "node:module";
import path from "node:path";
import type TypeScript from "typescript";

const requireAsTslab = createRequire(require.resolve("tslab/package.json"));

/** The compiler that the kernel will use. */
export const ts = requireAsTslab("@tslab/typescript-for-tslab") as typeof TypeScript;

/** The tag by which tslab makes a cell a file that others import. */
const MODULE = /^\s*\/\*\*(?:(?!\*\/)[^])*?@module\s+([\w-]+)/;

export interface CheckedCells {
  files: TypeScript.SourceFile[];
  checker: TypeScript.TypeChecker;
  /** How many type errors there are in this cell and those after it. */
  errorsFrom(position: number): number;
}

/** Gives the types of a notebook's cells without running them. */
export class CellTypes {
  private readonly options: TypeScript.CompilerOptions;
  private readonly libraries = new Map<string, TypeScript.SourceFile | undefined>();
  private readonly modules = new Map<string, TypeScript.ResolvedModule | undefined>();

  constructor(
    private readonly folder: string,
    readonly isJavaScript: boolean,
  ) {
    // Those of tslab.
    this.options = {
      target: ts.ScriptTarget.ES2022,
      module: ts.ModuleKind.ESNext,
      moduleResolution: ts.ModuleResolutionKind.Node10,
      lib: ["lib.es2022.d.ts"],
      types: ["node"],
      typeRoots: [
        ...createRequire(path.join(folder, "cell")).resolve.paths("@types/node")!,
        ...requireAsTslab.resolve.paths("@types/node")!,
      ].map((modules) => path.join(modules, "@types")),
      esModuleInterop: true,
      experimentalDecorators: true,
      resolveJsonModule: true,
      allowJs: true,
      checkJs: true,
      noEmit: true,
    };
  }

  /** tslab has `strictNullChecks` off, and so cannot tell `number` from `number | null`. */
  check(cells: string[], { strictNullChecks = false } = {}): CheckedCells {
    const options = { ...this.options, strictNullChecks };
    const files = cells.map((code, position) => {
      const stem = MODULE.exec(code)?.[1] ?? `__cell${position}__`;
      const name = path.join(this.folder, `${stem}.${this.isJavaScript ? "js" : "ts"}`);
      return ts.createSourceFile(
        name.replaceAll(path.sep, "/"),
        `${code}\nexport {};`,
        options.target!,
        true,
      );
    });
    const cellFile = (name: string): TypeScript.SourceFile | undefined =>
      files.find(({ fileName }) => fileName === name);
    const host = ts.createCompilerHost(options);
    host.fileExists = (name) => cellFile(name) !== undefined || ts.sys.fileExists(name);
    // The library lets a cell import what only a package's `exports` lead to.
    const find = (name: string, from: string): TypeScript.ResolvedModule | undefined =>
      ts.resolveModuleName(name, from, options, host).resolvedModule ??
      ts.resolveModuleName(
        name,
        from,
        { ...options, moduleResolution: ts.ModuleResolutionKind.Bundler },
        host,
      ).resolvedModule;
    const resolve = (name: string, from: string): TypeScript.ResolvedModule | undefined => {
      const key = `${path.dirname(from)}\n${name}`;
      if (!this.modules.has(key)) this.modules.set(key, find(name, from));
      return this.modules.get(key);
    };
    const libraryFile = (name: string): TypeScript.SourceFile | undefined => {
      if (!this.libraries.has(name)) this.libraries.set(name, host.getSourceFile(name, options.target!));
      return this.libraries.get(name);
    };
    const program = ts.createProgram(
      files.map(({ fileName }) => fileName),
      options,
      {
        ...host,
        getCurrentDirectory: () => this.folder,
        getSourceFile: (name) => cellFile(name) ?? libraryFile(name),
        resolveModuleNames: (names, from) => names.map((name) => resolve(name, from)),
      },
    );
    const checker = program.getTypeChecker();
    // As in tslab, each cell is a scope inside the one before, so it may declare a name anew.
    files
      .filter((file) => !MODULE.test(file.text))
      .forEach((file, at, scopes) => Object.assign(file, { parent: scopes[at - 1] }));
    const errorsFrom = (position: number): number =>
      files.slice(position).flatMap((file) => program.getSemanticDiagnostics(file)).length;
    return { files, checker, errorsFrom };
  }
}
