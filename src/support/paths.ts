import { readFileSync } from "node:fs";
import path from "node:path";

/** The folder of the library's compiled code. */
export const LIBRARY_DIR = path.dirname(__dirname);

/** The notebook's folder, from which packages are resolved. Workers inherit it. */
export const PROJECT_DIR = process.env.TSLAB_FLOW_HOME ?? process.cwd();

/** This is a worker on a machine without the kernel's files. What it has at their paths is something else. */
export const IS_ON_OTHER_FILES = process.env.TSLAB_FLOW_WORKER_APART !== undefined;

export function isLibraryFile(file: string): boolean {
  return file.startsWith(LIBRARY_DIR + path.sep);
}

export function isPackageFile(file: string): boolean {
  return /[\\/]node_modules[\\/]/.test(file);
}

export const packageNameOf = (file: string): string | undefined =>
  /.*node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/.exec(file)?.[1];

export function libraryVersion(): string {
  const manifest = readFileSync(path.join(LIBRARY_DIR, "..", "package.json"), "utf8");
  return (JSON.parse(manifest) as { version: string }).version;
}

/** A path as short as it can be said from the notebook's folder. */
export function displayPath(file: string): string {
  if (!path.isAbsolute(file)) return file;
  const relative = path.relative(PROJECT_DIR, file);
  return relative.startsWith("..") ? file : relative || ".";
}

export function isInside(folder: string, file: string): boolean {
  return file === folder || file.startsWith(folder.endsWith(path.sep) ? folder : folder + path.sep);
}

/** How a module is named wherever the project is. */
export const moduleNameOf = (file: string, from = PROJECT_DIR): string =>
  path.relative(from, file).replaceAll(path.sep, "/");

export const fileOfModule = (name: string): string => path.resolve(PROJECT_DIR, name);

/** A path that means the same in every copy of the project: from the notebook's folder, if it is in there. */
export function portablePath(file: string): string {
  return isInside(PROJECT_DIR, file) ? `./${moduleNameOf(file)}` : file;
}
