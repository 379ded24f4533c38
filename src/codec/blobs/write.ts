import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { SerializationError } from "../../support/errors";
import { displayPath } from "../../support/paths";
import { errorCode, messageOf } from "../../support/text";
import { formatBytes } from "../../views/format";
import { type Bytes, type Handle, joined, LARGE_BYTES, lengthOf } from "./bytes";
import { folderOf, type Folders, isInMemory, makeFolder, pathsOf, type Tier } from "./folders";
import { claimSpare } from "./spare-files";

/** Keeps a copy of large bytes. `source` is the buffer that they are from, if they are the user's. */
export type BlobWriter = (parts: Uint8Array[], source?: ArrayBufferLike) => Bytes;

let writer: BlobWriter | undefined;

/** Returns the one before. With none, large bytes are copied like small ones. */
export function setBlobWriter(next: BlobWriter | undefined): BlobWriter | undefined {
  const before = writer;
  writer = next;
  return before;
}

/** A copy of these bytes that will never change. */
export function keepBytes(parts: Uint8Array[], source?: ArrayBufferLike): Bytes {
  return writer && lengthOf(parts) >= LARGE_BYTES ? writer(parts, source) : joined(parts);
}

export function digestOfParts(parts: Uint8Array[]): string {
  return parts.reduce((hash, part) => hash.update(part), createHash("sha256")).digest("hex");
}

/** Leaves no file if it fails. */
export function writeParts(file: string, parts: Uint8Array[], mode = 0o400): void {
  const isSpare = isInMemory(file) && claimSpare(file, lengthOf(parts));
  const fd = fs.openSync(file, isSpare ? "r+" : "wx+", mode);
  try {
    try {
      for (const part of parts) fs.writeFileSync(fd, part);
    } finally {
      fs.closeSync(fd);
    }
  } catch (error) {
    fs.rmSync(file, { force: true });
    throw error;
  }
}

export function linkOrCopy(from: string, to: string): void {
  try {
    fs.linkSync(from, to);
  } catch {
    fs.copyFileSync(from, to, fs.constants.COPYFILE_FICLONE);
  }
}

const isForbidden = (error: unknown): boolean =>
  /^(EACCES|EPERM|EROFS|ENOTDIR|EEXIST)$/.test(String(errorCode(error)));

/** Does `make` for a new file: in memory if it `fits` there, and otherwise on disk. */
export function placeFile(folders: Folders, id: string, fits: boolean, make: (file: string) => void): string {
  const makeIn = (tier: Tier): string => {
    const file = path.join(makeFolder(folders, tier), id);
    make(file);
    return file;
  };
  try {
    if (fits) return makeIn("memory");
  } catch {
    // A container has little of it, and other systems none.
  }
  try {
    return makeIn("disk");
  } catch (error) {
    if (!isForbidden(error) || folders.areForeign) throw error;
    return makeIn("spare");
  }
}

export function explainUnkept(folders: Folders, byteLength: number, error: unknown): SerializationError {
  const isFull = /^(ENOSPC|EDQUOT|EFBIG)$/.test(String(errorCode(error)));
  return new SerializationError(
    `A value of ${formatBytes(byteLength)} does not fit in the memory for results, and cannot be written to ${displayPath(path.dirname(folderOf(folders, "disk")))}: ` +
      `${isFull ? `the disk is full (${errorCode(error)})` : messageOf(error)}.\n` +
      "Free some space, let go of futures that you no longer need, or give configure() a larger `memory` or another `dir`.",
    "",
  );
}

/** Bytes that fit in memory are never refused: with no place for a file, they stay on their own. */
export function writeBytes(
  folders: Folders,
  id: string,
  parts: Uint8Array[],
  fits: boolean,
  prefersDisk = false,
): Bytes {
  const byteLength = lengthOf(parts);
  try {
    const file = placeFile(folders, id, fits && !prefersDisk, (to) => writeParts(to, parts));
    return { id, byteLength, file };
  } catch (error) {
    if (!fits) throw explainUnkept(folders, byteLength, error);
    return prefersDisk ? writeBytes(folders, id, parts, true) : joined(parts);
  }
}

export function removeFile({ file }: Pick<Handle, "file">): void {
  if (file) fs.unlink(file, () => {});
}

/** Removes the files whose names `isDoomed` picks. */
export function removeFiles(folders: Folders, isDoomed: (id: string) => boolean): void {
  for (const folder of pathsOf(folders))
    fs.readdir(folder, (_error, names = []) =>
      names.filter(isDoomed).forEach((name) => removeFile({ file: path.join(folder, name) })),
    );
}
