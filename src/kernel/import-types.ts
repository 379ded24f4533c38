import { createRequire, isBuiltin } from "node:module";
import { findPackage } from "../capture/packages";
import { resolveEither } from "../capture/resolve";
import { closedOver, type Tslab, wrap } from "./tslab";

interface Resolution {
  resolvedModule?: { resolvedFileName: string; extension: string; isExternalLibraryImport?: boolean };
}

interface CompilerHost {
  resolveModuleNameLiterals(
    names: { text: string }[],
    importer: string,
    redirect: unknown,
    options: object,
    ...rest: unknown[]
  ): Resolution[];
  readFile(file: string): string | undefined;
  getSourceFileByPath(...args: unknown[]): { original?: object } | undefined;
}

interface TypeScript {
  ModuleResolutionKind: { Bundler: number };
  ScriptTarget: { Latest: number };
  resolveModuleName(name: string, importer: string, options: object, host: CompilerHost): Resolution;
  createSourceFile(file: string, text: string, target: number): { parseDiagnostics: unknown[] };
}

/** A module that Node can load and the compiler cannot read. It takes one like this for `any`. */
function untyped(name: string, importer: string): Resolution["resolvedModule"] {
  // Node remembers that a package had no manifest, and would not read the one that is installed later.
  if (/^[\w@][^:]*$/.test(name) && !findPackage(name, importer)) return undefined;
  try {
    const resolvedFileName = `${resolveEither(name, importer)}.untyped.js`;
    return { resolvedFileName, extension: ".js", isExternalLibraryImport: true };
  } catch {
    return undefined;
  }
}

/**
 * A cell with a top-level `await (…)` is parsed twice, and only the second tree is told its path. The
 * compiler asks the first when it must name the package that a type is from, and would fail.
 */
function forgetFirstParses(host: CompilerHost): void {
  if (typeof host.getSourceFileByPath !== "function") return;
  wrap(host, "getSourceFileByPath", (get, ...args) => {
    const source = get(...args);
    if (source?.original) source.original = undefined;
    return source;
  });
}

/** Lets tslab's compiler, which knows nothing of `exports` maps, find what Node finds. What it found before stays. */
export function resolveAsNodeDoes(convert: Tslab["converter"]["convert"], file: string): void {
  const watch = closedOver(convert, "watch") as { getProgram: unknown } | undefined;
  const host = closedOver(watch?.getProgram, "compilerHost") as CompilerHost | undefined;
  if (typeof host?.resolveModuleNameLiterals !== "function") return;
  forgetFirstParses(host);
  const ts = createRequire(file)("@tslab/typescript-for-tslab") as TypeScript;

  const typed = (name: string, importer: string, options: object): Resolution["resolvedModule"] => {
    const withExports = {
      ...options,
      moduleResolution: ts.ModuleResolutionKind.Bundler,
      customConditions: ["node"],
    };
    const found = ts.resolveModuleName(name, importer, withExports, host).resolvedModule;
    if (!found || !/^\.(d\.[cm]?ts|json)$/.test(found.extension)) return undefined;
    const { resolvedFileName } = found;
    const source = ts.createSourceFile(
      resolvedFileName,
      host.readFile(resolvedFileName) ?? "",
      ts.ScriptTarget.Latest,
    );
    // Syntax that is newer than the compiler would hide some of the exports.
    return source.parseDiagnostics.length === 0 ? found : undefined;
  };
  wrap(host, "resolveModuleNameLiterals", (resolve, names, importer, redirect, options, ...rest) =>
    resolve(names, importer, redirect, options, ...rest).map((resolution, at) => {
      const name = names[at].text;
      if (resolution.resolvedModule || isBuiltin(name)) return resolution;
      const resolvedModule = typed(name, importer, options) ?? untyped(name, importer);
      return resolvedModule ? { ...resolution, resolvedModule } : resolution;
    }),
  );
}
