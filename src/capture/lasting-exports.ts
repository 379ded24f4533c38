// The exports are indexed late, when calls and plug-ins may have added what a fresh import does not have.
import path from "node:path";
import { remember } from "../support/memo";
import { HOME_DIR, isPackageFile } from "../support/places";
import { modulesOfPackage } from "./exports-index";
import type { ImportRef } from "./imports";
import { packageDirOf, packageVersion } from "./packages";
import { isObject } from "./routes";
import { useOfProperty } from "./slots";
import { namesInFile } from "./usage";

const folderOf = (ref: ImportRef): string => packageDirOf(path.resolve(HOME_DIR, ref.module));

const assigned = new WeakMap<ImportRef, boolean>();

/** Whether a function of the package puts its argument in this place. */
export function isAssignedByCalls(ref: ImportRef): boolean {
  const name = ref.path.at(-1);
  if (ref.source !== "file" || name === undefined) return false;
  return remember(assigned, ref, () => {
    const files = modulesOfPackage(folderOf(ref)).map(({ file }) => file);
    return (
      useOfProperty(
        files.filter((file) => namesInFile(file, "given").has(name)),
        name,
      ).writers.length > 0
    );
  });
}

const dependencies = new Map<string, string[]>();

/**
 * The import for a function that was written in `script`. If a plug-in has hung it on another package, it is named
 * through the plug-in, or not at all.
 */
export function throughItsAuthor(fn: object, script: string, ref: ImportRef): ImportRef | undefined {
  if (ref.source !== "file" || !isPackageFile(script) || packageDirOf(script) === folderOf(ref)) return ref;
  const behind = (folder: string): string[] =>
    remember(dependencies, folder, () => packageVersion(folder).witnesses.map(packageDirOf));
  const [author, host] = [packageDirOf(script), folderOf(ref)];
  if (behind(host).includes(author) || !behind(author).includes(host)) return ref;
  const leadsThere = ({ exported }: { exported: unknown }): boolean =>
    ref.path.reduce((value, key) => (isObject(value) ? Reflect.get(value, key) : undefined), exported) === fn;
  const module = modulesOfPackage(author).find(leadsThere);
  return module && { ...module.ref, path: ref.path };
}
