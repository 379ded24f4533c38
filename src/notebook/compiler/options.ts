// The compiler's settings: the language of the running Node, and what a project's tsconfig.json adds to it.
import path from "node:path";
import ts from "typescript";
import { stampOf } from "../../capture";
import { warnOnce } from "../../support/log";
import { displayPath } from "../../support/paths";

type Options = ts.CompilerOptions;

/** TypeScript's libraries beyond ES2023, each with a built-in that shows whether this Node has it. */
const NEWER_LIBRARIES = {
  "es2024.arraybuffer": "ArrayBuffer.prototype.resize",
  "es2024.collection": "Map.groupBy",
  "es2024.object": "Object.groupBy",
  "es2024.promise": "Promise.withResolvers",
  "es2024.regexp": "RegExp.prototype.unicodeSets",
  "es2024.sharedmemory": "Atomics.waitAsync",
  "es2024.string": "String.prototype.isWellFormed",
  "es2025.collection": "Set.prototype.union",
  "es2025.float16": "Float16Array",
  "es2025.intl": "Intl.DurationFormat",
  "es2025.iterator": "Iterator",
  "es2025.promise": "Promise.try",
  "es2025.regexp": "RegExp.escape",
  "esnext.array": "Array.fromAsync",
  "esnext.collection": "Map.prototype.getOrInsert",
  "esnext.date": "Temporal",
  "esnext.decorators": "Symbol",
  "esnext.disposable": "Symbol.dispose",
  "esnext.error": "Error.isError",
  "esnext.intl": "Temporal",
  "esnext.sharedmemory": "Atomics.pause",
  "esnext.temporal": "Temporal",
  "esnext.typedarrays": "Uint8Array.fromBase64",
};

function isBuiltIn(route: string): boolean {
  const keys = route.split(".");
  const last = keys.pop()!;
  return last in keys.reduce<object>((holder, key) => Reflect.get(holder, key), globalThis);
}

export const libraries = (...names: string[]): string[] => names.map((name) => `lib.${name}.d.ts`);

const OWN: Options = {
  // Newer syntax is written out in this. The text of functions is in cache keys, so it must not change.
  target: ts.ScriptTarget.ES2022,
  lib: libraries(
    "es2023",
    ...Object.entries(NEWER_LIBRARIES).flatMap(([name, route]) => (isBuiltIn(route) ? name : [])),
  ),
  types: ["node"],
  module: ts.ModuleKind.Preserve,
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  moduleDetection: ts.ModuleDetectionKind.Force,
  customConditions: ["node"],
  allowImportingTsExtensions: true,
  resolveJsonModule: true,
  allowJs: true,
  jsx: ts.JsxEmit.React,
  experimentalDecorators: true,
  preserveConstEnums: true,
  strict: false,
  strictNullChecks: true,
  noUncheckedSideEffectImports: false,
  skipLibCheck: true,
  sourceMap: true,
  newLine: ts.NewLineKind.LineFeed,
  // Nothing is written. Without it, TypeScript would refuse to compile a JavaScript file onto itself.
  outDir: "/compiled",
};

/** These let more code pass, or say what it means. Any that would refuse more is left out. */
const TAKEN = [
  ...["paths", "pathsBasePath", "baseUrl", "rootDirs", "typeRoots", "noCheck", "allowUmdGlobalAccess"],
  ...[
    "jsxFactory",
    "jsxFragmentFactory",
    "jsxImportSource",
    "experimentalDecorators",
    "emitDecoratorMetadata",
  ],
];

export interface Project {
  options: Options;
  /** The project's own `.d.ts` files. */
  declarations: string[];
  /** Why its settings cannot be read, and so what a cell means is in doubt. */
  fault?: string;
  isCurrent(): boolean;
}

/** "No inputs were found", and "the files list is empty": a folder of notebooks needs none. */
const NO_INPUTS = [18002, 18003];
/** An option or a choice that this TypeScript does not know, as of a newer one. All else has been read. */
const UNKNOWN = [5023, 5025, 6046];

export function projectAt(folder: string): Project {
  const find = (): string | undefined => ts.findConfigFile(folder, ts.sys.fileExists);
  const file = find();
  if (!file) return { options: OWN, declarations: [], isCurrent: () => !find() };

  const source = ts.readJsonConfigFile(file, ts.sys.readFile);
  const onlyDeclarations: ts.ParseConfigHost = {
    ...ts.sys,
    readDirectory: (root, _extensions, ...rest) => ts.sys.readDirectory(root, [".d.ts"], ...rest),
  };
  const parsed = ts.parseJsonSourceFileConfigFileContent(
    source,
    onlyDeclarations,
    path.dirname(file),
    {},
    file,
  );
  let fault: string | undefined;
  for (const { code, messageText } of ts.getConfigFileParsingDiagnostics(parsed)) {
    const said = ts.flattenDiagnosticMessageText(messageText, " ");
    if (UNKNOWN.includes(code)) warnOnce(`a part of ${displayPath(file)} is left out: ${said}`);
    else if (!NO_INPUTS.includes(code))
      fault ??= `${displayPath(file)} cannot be read: ${said} Mend it, or install what it extends.`;
  }
  const theirs = parsed.options;
  const options: Options = {
    ...OWN,
    ...Object.fromEntries(TAKEN.flatMap((key) => (theirs[key] === undefined ? [] : [[key, theirs[key]]]))),
    lib: [...OWN.lib!, ...(theirs.lib ?? [])],
    types: [...OWN.types!, ...(theirs.types ?? [])],
  };
  if (theirs.jsx === ts.JsxEmit.ReactJSX || theirs.jsx === ts.JsxEmit.ReactJSXDev)
    options.jsx = ts.JsxEmit.ReactJSX;
  const files = [file, ...(source.extendedSourceFiles ?? [])];
  const stamp = stampOf(files);
  return {
    options,
    declarations: parsed.fileNames.filter((name) => name.endsWith(".d.ts")),
    fault,
    isCurrent: () => !fault && find() === file && stampOf(files) === stamp,
  };
}

/** For a second opinion on an error. It has the globals of every package in `@types`, which are slow to load. */
export const loosened = (options: Options): Options => ({
  ...options,
  strictNullChecks: false,
  types: [...options.types!, "*"],
});
