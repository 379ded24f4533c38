// A patch, a rebuilt tarball or a new commit changes a package and keeps its version. Only its files tell.
import { createHash } from "node:crypto";
import fs from "node:fs";
import { sha256 } from "../../support/hash";
import { statOf } from "../../support/stat";
import { unseen } from "../../support/unseen";
import { entriesOf } from "./observe";

/** What Node loads as a module, and programs. Any other file of a package counts when it is read. */
const MODULE_FILE = /\.([cm]?js|json|node)$|\/[^./]+$/;

/** The paths of a package's own files, from its folder and in order. Hidden folders are where packages keep caches, and a module there counts when it is loaded. */
export function filesOfPackage(dir: string, kind: RegExp, under = ""): string[] {
  return entriesOf(dir + under)
    .flatMap((entry) => {
      const name = `${under}/${entry.name}`;
      if (!entry.isDirectory())
        return (entry.isFile() || entry.isSymbolicLink()) && kind.test(name) ? name : [];
      return /^(\.|node_modules$)/.test(entry.name) ? [] : filesOfPackage(dir, kind, name);
    })
    .sort();
}

export function digestOfFiles(dir: string, names: string[]): string {
  // An addon may have 100 MB, and a buffer for all of it would double the time.
  const [hash, chunk] = [createHash("sha256"), Buffer.allocUnsafeSlow(1 << 20)];
  for (const name of names) {
    let fd: number | undefined;
    try {
      fd = unseen(() => fs.openSync(dir + name, "r"));
      hash.update(`\0${name}\0`);
      for (let count; (count = fs.readSync(fd, chunk)) > 0;) hash.update(chunk.subarray(0, count));
    } catch {
      // Node could not load it either.
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
  }
  return hash.digest("hex");
}

export interface PackageStamp {
  names: string[];
  /** Changes with every write to one of them. */
  stamp: string;
  /** When the content of any, and anything about any, last changed. */
  modifiedAt: number;
  changedAt: number;
}

export function stampOfPackage(dir: string): PackageStamp {
  const names = unseen(() => filesOfPackage(dir, MODULE_FILE));
  let [text, modifiedAt, changedAt] = ["", 0, 0];
  for (const name of names) {
    const { size = 0, mtimeMs = 0, ctimeMs = 0 } = unseen(() => statOf(dir + name)) ?? {};
    text += `${name} ${size} ${mtimeMs} ${ctimeMs}\n`;
    // An archive may bring any date, but no file was written later than it last changed.
    modifiedAt = Math.max(modifiedAt, Math.min(mtimeMs, ctimeMs));
    changedAt = Math.max(changedAt, ctimeMs);
  }
  return { names, stamp: sha256(text), modifiedAt, changedAt };
}
