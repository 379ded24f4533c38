import fs from "node:fs";
import path from "node:path";
import { errorCode } from "../text";
import { lockFolderOf } from "./file-lock";

/** An empty file is what a full disk leaves of a new database. Throws if we are not allowed to look. */
export function hasDatabase(file: string): boolean {
  try {
    return fs.statSync(file).size > 0;
  } catch (error) {
    if (errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR") return false;
    throw error;
  }
}

/** The version in a database's header, which can be read when SQLite refuses the rest. 0 if it has none. */
export function versionInHeader(file: string): number {
  const header = Buffer.alloc(64);
  const fd = fs.openSync(file, "r");
  try {
    fs.readSync(fd, header);
  } finally {
    fs.closeSync(fd);
  }
  return header.toString("latin1", 0, 16) === "SQLite format 3\0" ? header.readInt32BE(60) : 0;
}

/** Needs neither room nor locks. */
export function deleteDatabase(file: string): void {
  const found = fs.lstatSync(file, { throwIfNoEntry: false });
  if (!found) return;
  const lockFolder = lockFolderOf(file);
  const data = lockFolder ? path.join(lockFolder, fs.readlinkSync(file).split("/")[1]) : file;
  const own = fs.lstatSync(data, { throwIfNoEntry: false });
  // A second name may be a backup's.
  const fd = own?.isFile() && own.nlink === 1 ? fs.openSync(data, "r+") : undefined;
  try {
    fs.rmSync(`${file}-journal`, { force: true });
    fs.rmSync(file, { force: true });
    // The space of a deleted file stays taken for as long as any kernel has it open.
    if (fd !== undefined) fs.ftruncateSync(fd);
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
  try {
    if (lockFolder) fs.rmSync(lockFolder, { recursive: true, force: true });
  } catch {
    // NFS keeps a folder in which a file is still open.
  }
}
