// The exports are indexed late, when calls and plug-ins may have added what a fresh import does not have.
import { isPackageFile } from "../../support/paths";
import { modulesOfPackage } from "./exports-index";
import { folderOf, type ImportRef } from "./imports";
import { packageDirOf } from "./packages";
import { foldersBehind } from "./reached";
import { isObject } from "./routes";

/**
 * The import for a function that was written in `script`. If a plug-in has hung it on another package, it is named
 * through the plug-in, or not at all.
 */
export function throughItsAuthor(fn: object, script: string, ref: ImportRef): ImportRef | undefined {
  if (ref.source !== "file" || !isPackageFile(script) || packageDirOf(script) === folderOf(ref)) return ref;
  const [author, host] = [packageDirOf(script), folderOf(ref)];
  if (foldersBehind(host).has(author) || !foldersBehind(author).has(host)) return ref;
  const leadsThere = ({ exported }: { exported: unknown }): boolean =>
    ref.path.reduce((value, key) => (isObject(value) ? Reflect.get(value, key) : undefined), exported) === fn;
  const module = modulesOfPackage(author).find(leadsThere);
  return module && { ...module.ref, path: ref.path };
}
