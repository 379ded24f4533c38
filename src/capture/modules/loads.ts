// Tells of each module that is loaded though no text or manifest names it: a plugin, a computed name, an undeclared dependency.
import { readFileSync } from "node:fs";
import Module, { isBuiltin } from "node:module";
import path from "node:path";
import { isInside, isLibraryFile, isPackageFile, PROJECT_DIR } from "../../support/paths";
import { statOf } from "../../support/stat";
import { unseen } from "../../support/unseen";
import { listenToResolver } from "../closures/internals";
import { toPath } from "../closures/scripts";
import { declares, packageDirOf, stampOf } from "./packages";
import { resolveEither } from "./resolve";

type LoadListener = (file: string, importer: string, isThere: boolean) => void;

let hear: LoadListener = () => {};
/** The file that is being required for a function or a cell, whose own `require` has seen to it. */
let accountedFor: string | undefined;

/** Every local module passes here as it loads, whether or not an app uses it, so it is not parsed. */
const LITERAL = /\b(?:require\(|import\(?|from)\s*(["'`])([^"'`\n]+)\1(?!\s*\+)/g;

const specifiersWrittenIn = (text: string): Set<string> =>
  new Set(Array.from(text.matchAll(LITERAL), (match) => match[2]));

const named = new Map<string, { stamp: string; specifiers: Set<string> }>();

function specifiersOf(file: string): Set<string> | undefined {
  if (!statOf(file)?.isFile()) return undefined;
  const stamp = stampOf([file]);
  if (named.get(file)?.stamp !== stamp)
    named.set(file, { stamp, specifiers: specifiersWrittenIn(readFileSync(file, "utf8")) });
  return named.get(file)!.specifiers;
}

const isPath = (specifier: string): boolean => /^\.\.?(\/|$)/.test(specifier) || path.isAbsolute(specifier);

/** Where a module that is not there would be, once somebody adds it. */
const placesOf = (specifier: string, importer: string): string[] =>
  isPath(specifier)
    ? ["", ".js", ".json", ".ts"].map((ending) => path.resolve(importer, "..", specifier + ending))
    : [path.join(PROJECT_DIR, "node_modules", specifier)];

/** Whether the version of a module covers what it loads by this specifier. */
function isDeclared(specifier: string, importer: string): boolean {
  if (!isPackageFile(importer)) return unseen(() => specifiersOf(importer))?.has(specifier) === true;
  const dir = packageDirOf(importer);
  if (!isPath(specifier)) return declares(dir, specifier);
  const file = path.resolve(importer, "..", specifier);
  return isInside(dir, file) && !/[\\/](\.|node_modules[\\/])/.test(file.slice(dir.length));
}

const isUnnamed = (specifier: string, importer: string): boolean =>
  !isBuiltin(specifier) && !isLibraryFile(importer) && !isDeclared(specifier, importer);

function noteLoad(given: string, importer: string): void {
  let specifier = given;
  let file: string;
  try {
    specifier = toPath(given);
    file = resolveEither(specifier, importer);
  } catch {
    // Its importer may go on without it.
    return placesOf(specifier, importer).forEach((place) => hear(place, importer, false));
  }
  if (!isLibraryFile(file)) hear(file, importer, true);
}

/** For code whose `require` and `import()` are ours. What its `text` names is in the key. */
export function noteAskedFor(specifier: unknown, importer: string, text: string): void {
  const name = String(specifier);
  const isLiteral = ['"', "'", "`"].some((quote) => text.includes(`(${quote}${name}${quote}`));
  if (!isLiteral && !isBuiltin(name)) noteLoad(name, importer);
}

export function requireAccounted(file: string, plain: (file: string) => unknown): unknown {
  accountedFor = file;
  return plain(file);
}

export function watchLoadsWith(listener: LoadListener): void {
  hear = listener;
  const original = Module.prototype.require;
  Module.prototype.require = function require(this: Module | undefined, specifier: string) {
    const isAccounted = specifier === accountedFor;
    accountedFor = undefined;
    if (
      !isAccounted &&
      typeof specifier === "string" &&
      this?.filename &&
      isUnnamed(specifier, this.filename)
    )
      noteLoad(specifier, this.filename);
    return original.call(this, specifier);
  } as typeof original;
  listenToResolver((specifier, importer, url) => {
    if (importer?.startsWith("file:") && url?.startsWith("file:") && isUnnamed(specifier, toPath(importer)))
      noteLoad(url, toPath(importer));
  });
}
