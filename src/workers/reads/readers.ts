// Tells from the stack who may hold what is being read, after the task has ended.
import path from "node:path";
import { packageDirOf, toPath } from "../../capture";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { isWorker } from "../../support/role";

type Frame = NodeJS.CallSite;

export interface Readers {
  /** Each is a package's `package.json`, or a local module. */
  names: Set<string>;
  /** A module is being loaded, so this will not be read again. */
  isLoading: boolean;
}

const fileOfFrame = (frame: Frame | undefined): string => toPath(frame?.getScriptNameOrSourceURL() ?? "");

const isLoader = (frame: Frame | undefined): boolean =>
  fileOfFrame(frame).startsWith("node:internal/modules/");

export const packageJsonOf = (file: string): string => path.join(packageDirOf(file), "package.json");

/** `frames` are those of a read. Unless `isLasting`, it counts only while a module loads. */
export function readersOf(frames: Frame[], isLasting: boolean): Readers {
  const none: Readers = { names: new Set(), isLoading: false };
  const packages: string[] = [];
  let isUsers = false;
  for (const [at, frame] of frames.entries()) {
    const file = fileOfFrame(frame);
    if (file === "" || file.startsWith("node:")) continue;
    // A hook in Node's loader, or around a setting.
    if (isLibraryFile(file) && isLoader(frames[at - 1]) && isLoader(frames[at + 1])) continue;
    if (isLibraryFile(file) && /[\\/]settings([\\/]|\.js$)/.test(file)) break;
    if (isLibraryFile(file) || /[\\/]node_modules[\\/]tslab[\\/]/.test(file)) {
      // What the library and the kernel have a package read is their own business.
      if (!isUsers && !frame.getFunctionName()?.startsWith("enterApp")) return none;
      break;
    }
    const isOfPackage = isPackageFile(file);
    // Node keeps a module that a package loads.
    if (isLoader(frames[at - 1]) && packages.length === 0 && !isUsers)
      return isOfPackage && isLasting ? { names: new Set([packageJsonOf(file)]), isLoading: true } : none;
    if (isOfPackage) packages.push(packageJsonOf(file));
    else isUsers = true;
    if (!isLoader(frames[at + 1])) continue;
    // In the kernel, what the user's own modules hold is in the key.
    if (!isOfPackage && !isWorker()) break;
    return { names: new Set(isOfPackage ? packages : [...packages, file]), isLoading: true };
  }
  return isLasting ? { names: new Set(packages), isLoading: false } : none;
}
