// Finds the file that has the types of an import, and the source file of a local module.
import { isBuiltin } from "node:module";
import path from "node:path";
import ts from "typescript";
import { findPackage, resolveEither } from "../../capture";
import { isLibraryFile, isPackageFile, LIBRARY_DIR } from "../../support/paths";
import { statOf } from "../../support/stat";

/** By the major of Node, newest first. */
const NODE_TYPES: [number, () => string][] = [
  [26, () => require.resolve("types-node-26/index.d.ts")],
  [24, () => require.resolve("types-node-24/index.d.ts")],
  [22, () => require.resolve("types-node-22/index.d.ts")],
  [20, () => require.resolve("types-node-20/index.d.ts")],
];

/** Larger data is `any`, since its type would take seconds to work out. */
const LARGEST_TYPED_JSON = 1e6;

export const slashed = (file: string): string => file.replaceAll(path.sep, "/");

/** Those of the running Node. The project may have none, or the old ones that come with tslab. */
export function nodeTypes(): string {
  const [, find] = NODE_TYPES.find(([major]) => major <= parseInt(process.versions.node))!;
  return slashed(find());
}

/** A cell gets the copies that run the kernel, wherever those are installed. */
const OF_THE_KERNEL: Record<string, () => string> = {
  tslab: () => require.resolve("tslab").replace(/\.js$/, ".d.ts"),
  "tslab-flow": () => path.join(LIBRARY_DIR, "index.d.ts"),
};

const external = (file: string, extension: ts.Extension): ts.ResolvedModuleFull => ({
  resolvedFileName: slashed(file),
  extension,
  isExternalLibraryImport: true,
});

/** TypeScript gives every import of such a module the type `any`. */
const untyped = (file: string): ts.ResolvedModuleFull => external(`${file}.untyped.js`, ts.Extension.Js);

const isScript = ({ extension }: ts.ResolvedModuleFull): boolean => /^\.[cm]?jsx?$/.test(extension);

function loadedByNode(specifier: string, importer: string): string | undefined {
  // Node remembers that a package had no manifest, and would not read the one that is installed later.
  if (/^[\w@][^:]*$/.test(specifier) && !findPackage(specifier, importer)) return undefined;
  try {
    return resolveEither(specifier, importer);
  } catch {
    return undefined;
  }
}

export function resolveModule(
  specifier: string,
  importer: string,
  options: ts.CompilerOptions,
  host: ts.ModuleResolutionHost,
  cache?: ts.ModuleResolutionCache,
): ts.ResolvedModuleFull | undefined {
  if (Object.hasOwn(OF_THE_KERNEL, specifier)) return external(OF_THE_KERNEL[specifier](), ts.Extension.Dts);
  if (isBuiltin(specifier)) return undefined;
  const find = (mode: ts.ResolutionMode, more?: ts.CompilerOptions): ts.ResolvedModuleFull | undefined => {
    const [given, kept] = more ? [{ ...options, ...more }, undefined] : [options, cache];
    const { resolvedModule } = ts.resolveModuleName(specifier, importer, given, host, kept, undefined, mode);
    return resolvedModule?.isExternalLibraryImport && isScript(resolvedModule) ? undefined : resolvedModule;
  };
  // As when a cell runs, a package's `require` build comes first. So all its users see one copy of its types.
  const typed = find(ts.ModuleKind.CommonJS) ?? find(ts.ModuleKind.ESNext);
  if (typed?.extension === ts.Extension.Json && statOf(typed.resolvedFileName)!.size > LARGEST_TYPED_JSON)
    return untyped(typed.resolvedFileName);
  if (typed) return typed;
  const file = loadedByNode(specifier, importer);
  // Some packages name their types only beside their `exports`.
  return file
    ? (find(ts.ModuleKind.CommonJS, { resolvePackageJsonExports: false }) ?? untyped(file))
    : undefined;
}

/** The user's own file that runs for a resolved import. Nothing, for what is up to Node to find. */
export function sourceFileOf(resolved: ts.ResolvedModuleFull | undefined): string | undefined {
  if (!resolved || isPackageFile(slashed(resolved.resolvedFileName))) return undefined;
  const file = path.normalize(resolved.resolvedFileName);
  if (isLibraryFile(file)) return undefined;
  // A package that is linked in is Node's to load, unless it is TypeScript.
  if (resolved.isExternalLibraryImport) return /^\.[cm]?tsx?$/.test(resolved.extension) ? file : undefined;
  return file.replace(/\.d\.([cm]?)ts$/, ".$1js");
}
