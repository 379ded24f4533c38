import { isBuiltin } from "node:module";
import path from "node:path";
import { specifiersIn, stampOf } from "../capture/packages";
import { resolveEither } from "../capture/resolve";
import { localModules, type WatchedModule, watchFile } from "../capture/versions";
import { warnOnce } from "../support/log";
import { isLibraryFile, isPackageFile } from "../support/places";
import { closedOver, type Converted, type Tslab, wrap } from "./tslab";

/** TypeScript's `FileWatcherEventKind.Changed`. */
const CHANGED = 1;

/** tslab loads an edited module again, but not those that import it, which would go on with the old one. */
function withImporters(converted: Converted, compiled: Map<string, string>): Converted {
  const outputs = new Map(converted.sideOutputs?.map(({ path, data }) => [path, data]));
  const stale = new Set(
    [...outputs.keys()].filter((file) => compiled.has(file) && compiled.get(file) !== outputs.get(file)),
  );
  if (stale.size === 0) return converted;
  const importers = [...compiled].map(([file, text]) => ({
    file,
    imported: specifiersIn(text).map((name) => path.join(path.dirname(file), name)),
  }));
  for (const changed of stale) {
    for (const { file, imported } of importers)
      if (imported.some((name) => name === changed || `${name}.js` === changed)) stale.add(file);
  }
  const sideOutputs = [...new Set([...outputs.keys(), ...stale])].map((file) => ({
    path: file,
    data: outputs.get(file) ?? compiled.get(file)!,
  }));
  return { ...converted, sideOutputs };
}

function warnIfEdited(module: WatchedModule): void {
  if (!module.hasChanged()) return;
  const { label } = module.version;
  warnOnce(
    `${label}, or a file that it imports, has changed on disk since it was loaded, and Node keeps the old one. Restart the kernel to ` +
      "use the new one; until then, apps that load it are not cached. tslab loads an edited .ts file again when it is imported.",
    `changed ${label}`,
  );
}

/** For a module that Node itself has loaded. */
export function watchIfLocal(specifier: string, importer: string): void {
  if (isBuiltin(specifier)) return;
  try {
    const file = resolveEither(specifier, importer);
    if (!isPackageFile(file) && !isLibraryFile(file)) warnIfEdited(watchFile(file));
  } catch {
    // A loader of the user's has made it from no file.
  }
}

/** Has tslab compile each edited module again, and warns of those that Node holds. `convert` is tslab's own. */
export function followEdits({ converter, compiledModules }: Tslab, convert: unknown): void {
  const sources = (closedOver(convert, "sideInputsConverted") as Set<string> | undefined) ?? new Set();
  const watchers = closedOver(convert, "fileWatchers") as
    Map<string, (file: string, event: number) => void> | undefined;
  const stamps = new Map<string, string>();
  const noteStamps = (): void => sources.forEach((file) => stamps.set(file, stampOf([file])));
  noteStamps();
  wrap(converter, "convert", (compile, declarations, source) => {
    // tslab's own watcher is late, and stops once no name of a cell comes from the file.
    for (const file of [...sources].filter((file) => stamps.get(file) !== stampOf([file]))) {
      sources.delete(file);
      watchers?.get(file)?.(file, CHANGED);
    }
    // Data that a cell has read once is not expected to follow its file.
    for (const module of localModules()) if (!module.version.label.endsWith(".json")) warnIfEdited(module);
    const converted = compile(declarations, source);
    noteStamps();
    return withImporters(converted, compiledModules);
  });
}
