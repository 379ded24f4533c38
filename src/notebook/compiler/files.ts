import path from "node:path";
import ts from "typescript";
import { stampOf } from "../../capture";
import { remember } from "../../support/memo";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { nodeTypes, resolveModule, slashed } from "./resolution";

/** Most of a package's declarations are doc comments, which V8 passes over far sooner than the parser does. */
const DOC_COMMENT = /^[ \t]*\/\*\*[^]*?\*\//gm;

const isInstalled = (file: string): boolean => isPackageFile(file) || isLibraryFile(path.normalize(file));

/** All that the compiler reads: cells, which are only in memory, the user's own files, and packages. */
export class Files {
  private readonly texts = new Map<string, { text: string; version: number }>();
  private readonly documents = ts.createDocumentRegistry(ts.sys.useCaseSensitiveFileNames);
  private readonly snapshots = new Map<string, { version: string; snapshot?: ts.IScriptSnapshot }>();
  /** What each file imports, as it was last resolved. */
  private readonly imports = new Map<string, Map<string, ts.ResolvedModuleFull | undefined>>();
  private readonly references = new Map<string, ts.ResolvedTypeReferenceDirectiveWithFailedLookupLocations>();
  private readonly ofPackages = ts.createModuleResolutionCache("/", (file) => file);
  private lastVersion = 0;
  private epoch = 0;
  private readonly host: ts.ModuleResolutionHost = {
    fileExists: (file) => this.exists(file),
    readFile: (file) => this.read(file),
    directoryExists: ts.sys.directoryExists,
    getDirectories: ts.sys.getDirectories,
    realpath: ts.sys.realpath,
    getCurrentDirectory: () => this.folder,
  };

  constructor(readonly folder: string) {}

  /** The name of a file of the notebook's folder, as TypeScript spells it. */
  named(name: string): string {
    return slashed(path.join(this.folder, name));
  }

  write(file: string, text: string): void {
    this.texts.set(file, { text, version: ++this.lastVersion });
    this.imports.delete(file);
  }

  remove(file: string): void {
    this.texts.delete(file);
    this.imports.delete(file);
  }

  exists(file: string): boolean {
    return this.texts.has(slashed(file)) || ts.sys.fileExists(file);
  }

  read(file: string): string | undefined {
    return this.texts.get(slashed(file))?.text ?? ts.sys.readFile(file);
  }

  /** A text that changes when the file does. */
  versionOf(file: string): string {
    return String(this.texts.get(slashed(file))?.version ?? stampOf([file]));
  }

  resolve(
    specifier: string,
    importer: string,
    options: ts.CompilerOptions,
  ): ts.ResolvedModuleFull | undefined {
    const cache = isInstalled(importer) ? this.ofPackages : undefined;
    return resolveModule(specifier, slashed(importer), options, this.host, cache);
  }

  /** For when a package may have been installed, or a file moved. */
  resolveAnew(): void {
    this.epoch++;
    this.references.clear();
    this.ofPackages.clear();
    for (const file of this.imports.keys()) if (!isInstalled(file)) this.imports.delete(file);
  }

  /** The user's own source files that a file imports, at any depth, without going through those that it `skips`. */
  modulesUnder(root: string, skips: (file: string) => boolean): string[] {
    const found = new Set([root]);
    for (const file of found)
      for (const resolved of this.imports.get(file)?.values() ?? [])
        if (resolved && !resolved.isExternalLibraryImport && !skips(resolved.resolvedFileName))
          found.add(resolved.resolvedFileName);
    return [...found].slice(1).filter((file) => !/\.d\.[cm]?ts$/.test(file));
  }

  /** Services share their parsed files, apart from one that is to show the docs of packages. */
  newService(
    options: () => ts.CompilerOptions,
    roots: () => string[],
    showsDocs: boolean,
  ): ts.LanguageService {
    // Node loads a package once, so the types that came with that stay right.
    const versionOf = (file: string): string =>
      isInstalled(file) ? "" : `${this.epoch} ${this.versionOf(file)}`;
    const host: ts.LanguageServiceHost & Pick<ts.CompilerHost, "getModuleResolutionCache"> = {
      ...(this.host as Required<ts.ModuleResolutionHost>),
      useCaseSensitiveFileNames: () => ts.sys.useCaseSensitiveFileNames,
      getCompilationSettings: options,
      getScriptFileNames: roots,
      getDefaultLibFileName: ts.getDefaultLibFilePath,
      getScriptVersion: versionOf,
      // Each new program asks for every file, and for the manifest above it.
      getModuleResolutionCache: () => this.ofPackages,
      getScriptSnapshot: (file) => {
        const [key, version] = [`${showsDocs} ${file}`, versionOf(file)];
        if (this.snapshots.get(key)?.version !== version) {
          const text =
            showsDocs || !isInstalled(file) ? this.read(file) : this.read(file)?.replace(DOC_COMMENT, "");
          this.snapshots.set(key, {
            version,
            snapshot: text === undefined ? undefined : ts.ScriptSnapshot.fromString(text),
          });
        }
        return this.snapshots.get(key)!.snapshot;
      },
      resolveModuleNameLiterals: (literals, importer) => {
        const known = remember(this.imports, importer, () => new Map());
        return literals.map(({ text }) => ({
          resolvedModule: remember(known, text, () => this.resolve(text, importer, options())),
        }));
      },
      resolveTypeReferenceDirectiveReferences: (references, importer) =>
        references.map((each) =>
          this.typesOf(typeof each === "string" ? each : each.fileName, importer, options()),
        ),
    };
    return ts.createLanguageService(host, showsDocs ? undefined : this.documents);
  }

  private typesOf(name: string, importer: string, options: ts.CompilerOptions) {
    return remember(this.references, `${name} ${path.dirname(importer)}`, () =>
      name === "node"
        ? {
            resolvedTypeReferenceDirective: {
              primary: true,
              resolvedFileName: nodeTypes(),
              isExternalLibraryImport: true,
            },
          }
        : ts.resolveTypeReferenceDirective(name, importer, options, this.host),
    );
  }
}
