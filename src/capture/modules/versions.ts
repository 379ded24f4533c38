import path from "node:path";
import { remember } from "../../support/memo";
import { fileOfModule, isPackageFile, portablePath } from "../../support/paths";
import type { Code } from "../closures/code";
import { importerOf, type ImportRef } from "./imports";
import { type ModuleVersion, moduleVersion, packageDirOf, packageVersion, stampOf } from "./packages";

const RECHECK_MS = 20;

/**
 * The version of a module when this process first met it. Node never loads a module twice, so once
 * the files change, some workers may hold the old code and some the new.
 */
export class WatchedModule {
  readonly version: ModuleVersion;
  private stamp: string;
  private checkedAt = performance.now();
  private changed = false;

  constructor(private readonly read: () => ModuleVersion) {
    this.version = read();
    this.stamp = stampOf(this.version.witnesses);
  }

  hasChanged(staleMs = RECHECK_MS): boolean {
    if (this.changed || performance.now() - this.checkedAt < staleMs) return this.changed;
    const stamp = stampOf(this.version.witnesses);
    this.changed = stamp !== this.stamp && this.read().digest !== this.version.digest;
    this.stamp = stamp;
    this.checkedAt = performance.now();
    return this.changed;
  }
}

const watched = new Map<string, WatchedModule>();
let ofRef = new WeakMap<ImportRef, WatchedModule | undefined>();
let ofCode = new WeakMap<Code, WatchedModule[]>();
let edition = 0;

/** Counts the edits to local modules that workers load for themselves. What was made before one is made again. */
export const editionOfModules = (): number => edition;

function watchSpecifier(specifier: string, importer: string): WatchedModule {
  const key = `${path.dirname(importer)}\0${specifier}`;
  return remember(watched, key, () => new WatchedModule(() => moduleVersion(specifier, importer)));
}

/** A package, or a module of the user's own with all that it imports. */
export function watchFile(file: string): WatchedModule {
  if (!isPackageFile(file)) return watchSpecifier(portablePath(file), fileOfModule("cell.js"));
  const dir = packageDirOf(file);
  return remember(watched, dir, () => new WatchedModule(() => packageVersion(dir)));
}

/** Between two cells: the user's own modules that have changed get their new versions. */
export function forgetEditedModules(): void {
  const isLocal = ({ version }: WatchedModule): boolean =>
    version.witnesses.some((file) => !isPackageFile(file));
  const edited = [...watched].filter(([, module]) => isLocal(module) && module.hasChanged(0));
  if (edited.length === 0) return;
  for (const [key] of edited) watched.delete(key);
  [ofRef, ofCode] = [new WeakMap(), new WeakMap()];
  edition++;
}

/** The package behind an import; nothing for Node and for this library. */
export function watchImport(ref: ImportRef): WatchedModule | undefined {
  return remember(ofRef, ref, () => {
    if (ref.source === "specifier") return watchSpecifier(ref.module, fileOfModule(ref.from!));
    return ref.source === "file" ? watchFile(fileOfModule(ref.module)) : undefined;
  });
}

/** The modules that a function loads while it runs. */
export function watchLoads(code: Code): WatchedModule[] {
  return remember(ofCode, code, () =>
    code.loads.map((name) => watchSpecifier(name, importerOf(code.script))),
  );
}
