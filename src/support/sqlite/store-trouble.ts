import { randomBytes } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import { ConfigError } from "../errors";
import { displayPath } from "../paths";
import { statOf } from "../stat";
import { IS_WINDOWS } from "../system/windows";
import { errorCode, messageOf } from "../text";

/** The file system gives no locks, and the database depends on them. */
export class NoLocks extends Error {}

/** The native part of libsql cannot be loaded. */
export class NoSqlite extends Error {}

/** Another process kept the database for longer than we wait. The message is the remedy. */
export class Busy extends Error {}

/** What was read cannot have been written so. */
export class Damaged extends Error {}

/** A database, as messages speak of it. */
export interface StoreInfo {
  /** `cache`. */
  name: string;
  file: string;
  /** How to get a new one: an order, with no capital and no full stop. */
  renewal: string;
}

export interface Trouble {
  cause: string;
  remedy: string;
}

const ELSEWHERE = "choose another folder with configure({ dir }) or TSLAB_FLOW_DIR";
const PRUNE = "as with `tslab-flow cache prune` or `tslab-flow cache clear`";
const DENIED = { cause: "permission is denied", remedy: `Check its owner and mode, or ${ELSEWHERE}.` };
const IN_THE_WAY = { cause: "a file is where a folder should be", remedy: `Move the file, or ${ELSEWHERE}.` };
const NO_FILES = {
  cause: "too many files are open",
  remedy: "Close some, or raise the limit with `ulimit -n`.",
};

const BY_CODE: Record<string, Trouble> = {
  ENOSPC: { cause: "the disk is full", remedy: `Free some space, ${PRUNE}, or ${ELSEWHERE}.` },
  EDQUOT: {
    cause: "your disk quota is used up",
    remedy: `Remove some of your files, ${PRUNE}, ask for a larger quota, or ${ELSEWHERE}.`,
  },
  EFBIG: {
    cause: "a file would be larger than is allowed",
    remedy: `Raise the limit with \`ulimit -f\`, or ${ELSEWHERE}.`,
  },
  EROFS: { cause: "the file system is read-only", remedy: `Mount it for writing, or ${ELSEWHERE}.` },
  EACCES: DENIED,
  EPERM: DENIED,
  ENOTDIR: IN_THE_WAY,
  EEXIST: IN_THE_WAY,
  EISDIR: { cause: "a folder is where a file should be", remedy: `Move the folder, or ${ELSEWHERE}.` },
  EMFILE: NO_FILES,
  ENFILE: NO_FILES,
};

export const LOCKS_CAUSE = "its file system gives no locks";
export const LOCKS_REMEDY = `Have it mounted with locking, or ${ELSEWHERE}.`;

const TRIAL_BYTES = 2 ** 20;

/** Node has no name for EDQUOT. */
function codeOf(error: unknown): string {
  const isQuota = (error as NodeJS.ErrnoException | undefined)?.errno === -os.constants.errno.EDQUOT;
  return isQuota ? "EDQUOT" : String(errorCode(error) ?? "");
}

export function isCorruption(error: unknown): boolean {
  return (
    error instanceof Damaged ||
    /malformed|not a database|no such (table|column)|has no column|unsupported file format/.test(
      messageOf(error),
    )
  );
}

/** Whether lack of room is a possible cause. SQLite reports a quota as it does a failing disk. */
export function mayBeFull(error: unknown): boolean {
  return /^(ENOSPC|EDQUOT|SQLITE_(FULL|CANTOPEN|IOERR))/.test(codeOf(error));
}

/** The system's code for why the file cannot be used or grow past `size`, if it cannot. SQLite does not pass that on. */
function refusalAt(file: string, mayWrite: boolean, size = 0): string | undefined {
  const trial = `${file}.${randomBytes(4).toString("hex")}.trial`;
  let fd: number | undefined;
  try {
    for (const name of [file, `${file}-journal`].filter(fs.existsSync))
      fs.closeSync(fs.openSync(name, mayWrite ? "r+" : "r"));
    if (!mayWrite) return undefined;
    fd = fs.openSync(trial, "wx", 0o600);
    // Random, since a file system may compress.
    const bytes = randomBytes(TRIAL_BYTES);
    for (let at = 0; at < bytes.length;) at += fs.writeSync(fd, bytes, at);
    fs.fsyncSync(fd);
    if (size > 0) fs.ftruncateSync(fd, size + TRIAL_BYTES);
    return undefined;
  } catch (error) {
    return codeOf(error);
  } finally {
    try {
      if (fd !== undefined) fs.closeSync(fd);
    } catch {
      // NFS repeats here what the write said.
    }
    if (fd !== undefined) fs.rmSync(trial, { force: true });
  }
}

/** Whether the disk or the quota leaves the file next to no room. It finds out by writing. */
export function isFull(file: string): boolean {
  return /ENOSPC|EDQUOT/.test(refusalAt(file, true) ?? "");
}

/** Why a database failed, and what to do. With `mayWrite` it can try a write to find out. */
export function troubleOf(error: unknown, { file, renewal }: StoreInfo, mayWrite: boolean): Trouble {
  if (error instanceof Busy) return { cause: "another process keeps it locked", remedy: error.message };
  if (error instanceof NoSqlite)
    return {
      cause: `libsql cannot be loaded on ${process.platform}-${process.arch} (${error.message})`,
      remedy:
        IS_WINDOWS && process.arch === "arm64"
          ? "It has no build for Windows on Arm. Install Node for x64, which runs there too."
          : "Run `npm install` on this machine, without `--omit=optional`.",
    };
  if (error instanceof NoLocks)
    return { cause: LOCKS_CAUSE, remedy: `${LOCKS_REMEDY} Or ${renewal}: a new one needs no locks.` };
  if (isCorruption(error))
    return { cause: `it is damaged (${messageOf(error)})`, remedy: `To start a new one, ${renewal}.` };
  const code = codeOf(error);
  if (code === "SQLITE_READONLY_ROLLBACK" && !mayWrite) {
    return {
      cause: "a write to it is under way, or was cut short",
      remedy: "Try again, or use it once as a user who may write to it.",
    };
  }
  return (
    BY_CODE[code === "SQLITE_FULL" ? "ENOSPC" : code] ??
    BY_CODE[refusalAt(file, mayWrite, statOf(file)?.size) ?? ""] ?? {
      cause: `the system reports "${messageOf(error)}"`,
      remedy: `Check the disk and your quota, or ${ELSEWHERE}.`,
    }
  );
}

/** For a user who asked for something that a database could not do. */
export function explained(error: unknown, place: StoreInfo, verb: "read" | "changed"): ConfigError {
  if (error instanceof ConfigError) return error;
  const { cause, remedy } = troubleOf(error, place, verb === "changed");
  const message = `The ${place.name} in ${displayPath(place.file)} cannot be ${verb}: ${cause}.\n${remedy}`;
  return new ConfigError(message, { cause: error });
}
