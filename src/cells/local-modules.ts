import { readFileSync } from "node:fs";
import path from "node:path";
import { HOME_DIR, isPackageFile } from "../support/places";
import { statOf } from "../support/stat";

const ENDINGS = ["", ".ts", ".tsx", ".js", ".jsx", ".json", "/index.ts", "/index.js"];
const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*["'](\.{1,2}\/[^"'\n]*)["']/g;
const LARGEST_SEARCHED = 1e6;

/** The user's own files that a cell's imports load, as they are written and not as tslab has compiled them. */
export function localModulesOf(specifiers: string[]): string[] {
  const files = new Set<string>();
  const add = (folder: string, specifier: string): void => {
    const stems = [specifier, specifier.replace(/\.js$/, "")].map((each) => path.resolve(folder, each));
    const file = stems
      .flatMap((stem) => ENDINGS.map((ending) => stem + ending))
      .find((each) => statOf(each)?.isFile());
    if (file && !isPackageFile(file)) files.add(file);
  };
  for (const specifier of specifiers) if (/^(\.{1,2})?\//.test(specifier)) add(HOME_DIR, specifier);
  for (const file of files) {
    if (file.endsWith(".json") || statOf(file)!.size > LARGEST_SEARCHED) continue;
    for (const [, specifier] of readFileSync(file, "utf8").matchAll(RELATIVE_IMPORT))
      add(path.dirname(file), specifier);
  }
  return [...files];
}
