import Module, { createRequire } from "node:module";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { remember } from "../../support/memo";

/** Runs a text as a module that stands at `file`, and gives its exports. */
export function evaluateAt<T>(file: string, text: string, format?: "module"): T {
  const holder = new Module(file) as Module & { _compile(text: string, file: string, format?: string): void };
  holder._compile(text, file, format);
  return holder.exports as T;
}

const resolvers = new Map<string, { resolve(specifier: string): string }>();

/** The file that `import` takes for a specifier, which need not exist. Node tells only an ES module in that folder. */
export function resolveImport(specifier: string, importer: string): string {
  const asker = path.join(path.dirname(importer), "tslab-flow-resolver.mjs");
  const text = "export const resolve = (specifier) => import.meta.resolve(specifier);";
  return fileURLToPath(
    remember(resolvers, asker, () => evaluateAt(asker, text, "module")).resolve(specifier),
  );
}

/** The file that `require` takes or, if it finds none, the one that `import` does. Throws the error of `require`. */
export function resolveEither(specifier: string, importer: string): string {
  const { resolve } = createRequire(importer);
  try {
    return resolve(specifier);
  } catch (error) {
    try {
      return resolve(resolveImport(specifier, importer));
    } catch {
      throw error;
    }
  }
}
