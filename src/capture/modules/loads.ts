// Tells of each module that is loaded though no text or manifest names it: a plugin, a computed name, an undeclared dependency.
import { existsSync, readFileSync } from "node:fs";
import Module, { isBuiltin } from "node:module";
import path from "node:path";
import { isInside, isLibraryFile, isPackageFile } from "../../support/paths";
import { listenToResolver } from "../closures/internals";
import { toPath } from "../closures/scripts";
import { declares, packageDirOf, specifiersIn, stampOf } from "./packages";
import { resolveEither } from "./resolve";

type LoadListener = (file: string, importer: string) => void;

let hear: LoadListener = () => {};
/** The file that is being required for a function or a cell, whose own `require` has seen to it. */
let accountedFor: string | undefined;

const named = new Map<string, { stamp: string; specifiers: string[] }>();

function specifiersOf(file: string): string[] {
  const stamp = stampOf([file]);
  if (named.get(file)?.stamp !== stamp)
    named.set(file, { stamp, specifiers: existsSync(file) ? specifiersIn(readFileSync(file, "utf8")) : [] });
  return named.get(file)!.specifiers;
}

/** Whether the version of a module covers what it loads by this specifier. */
function isDeclared(specifier: string, importer: string): boolean {
  if (!isPackageFile(importer)) return specifiersOf(importer).includes(specifier);
  const dir = packageDirOf(importer);
  if (!/^\.\.?(\/|$)/.test(specifier) && !path.isAbsolute(specifier)) return declares(dir, specifier);
  const file = path.resolve(importer, "..", specifier);
  return isInside(dir, file) && !/[\\/](\.|node_modules[\\/])/.test(file.slice(dir.length));
}

const isUnnamed = (specifier: string, importer: string): boolean =>
  !isBuiltin(specifier) && !isLibraryFile(importer) && !isDeclared(specifier, importer);

function noteLoad(specifier: string, importer: string): void {
  let file: string;
  try {
    file = resolveEither(specifier.startsWith("file:") ? toPath(specifier) : specifier, importer);
  } catch {
    // Node says so too.
    return;
  }
  if (!isLibraryFile(file)) hear(file, importer);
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
