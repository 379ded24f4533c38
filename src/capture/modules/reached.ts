// Which packages some code reaches, and what those hold.
import path from "node:path";
import { remember } from "../../support/memo";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import type { Code } from "../closures/code";
import { codesRevived } from "../closures/revive";
import { indexAllModules } from "./exports-index";
import { type ImportRef, importsMade } from "./imports";
import { type ModuleState, moduleStateOfFolder } from "./module-state";
import { packageDirOf } from "./packages";
import { type WatchedModule, watchFile, watchImport, watchLoads } from "./versions";

export const isOfPackage = (file: string): boolean => isPackageFile(file) && !isLibraryFile(file);

export function modulesOfCode(code: Code): WatchedModule[] {
  return isOfPackage(code.script) ? [watchFile(code.script), ...watchLoads(code)] : watchLoads(code);
}

const here = new Set<WatchedModule>();

export const noteReached = (modules: Iterable<WatchedModule>): void => {
  for (const module of modules) here.add(module);
};

export function noteImport(ref: ImportRef | undefined): void {
  const module = ref && watchImport(ref);
  if (module) here.add(module);
}

/** For a value that travels without the code that made it: all that apps have reached in this thread. */
export function reachedHere(): ReadonlySet<WatchedModule> {
  if (importsMade.size + codesRevived.size > 0) {
    importsMade.forEach(noteImport);
    codesRevived.forEach((code) => noteReached(modulesOfCode(code)));
    importsMade.clear();
    codesRevived.clear();
  }
  return here;
}

/** The packages that cells and the user's modules have required. */
export function requiredByUser(): WatchedModule[] {
  return Object.entries(require.cache).flatMap(([file, module]) => {
    const importer = module?.parent?.filename;
    return importer && !isPackageFile(importer) && !isLibraryFile(importer) && isOfPackage(file)
      ? watchFile(file)
      : [];
  });
}

/** Those of a module's package, first, and of all that it depends on. */
export const foldersOfModule = ({ version }: WatchedModule): string[] =>
  version.witnesses.filter(isPackageFile).map(packageDirOf);

const ofModules = new WeakMap<WatchedModule, string[]>();
const ofFolders = new Map<string, Set<string>>();

/** A package's folder, and those of all that it depends on. */
export const foldersBehind = (folder: string): Set<string> =>
  remember(ofFolders, folder, () => new Set(foldersOfModule(watchFile(path.join(folder, "package.json")))));

/** Looking for modules that were loaded late costs more than a small call. */
const RELIST_MS = 50;
let listedAt = -Infinity;

/** What these modules' packages and their dependencies hold. Each is walked the first time. */
export function moduleStatesOf(modules: Iterable<WatchedModule>): Set<ModuleState> {
  const all = new Set<ModuleState>();
  for (const module of modules) {
    const list = remember(ofModules, module, () => {
      listedAt = -Infinity;
      return foldersOfModule(module).sort((a, b) => foldersBehind(a).size - foldersBehind(b).size);
    });
    for (const folder of list) all.add(moduleStateOfFolder(folder, () => foldersBehind(folder)));
  }
  if (all.size > 0 && performance.now() - listedAt > RELIST_MS) {
    indexAllModules();
    listedAt = performance.now();
  }
  for (const state of all) state.update();
  return all;
}
