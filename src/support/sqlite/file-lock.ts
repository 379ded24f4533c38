import { randomBytes } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { sha256 } from "../hash";
import { processSpace } from "../system/process-mark";
import { isAlive, readProc } from "../system/processes";
import { errorCode } from "../text";

const FREE = "turn.free";
const HELD = /^turn\.(\w+)\.(\d+)\.\w+@(.*)$/;
const FOLDER = /^[^/]+\.turns-\w+$/;

/**
 * Makes a database that is guarded by a `FileLock`: `file` becomes a link into a folder that also holds the token.
 * A link is made in one step and never over a file, so all agree on how a database is guarded, whether
 * their own locks work or not.
 */
export function createWithFileLock(file: string): void {
  const folder = fs.mkdtempSync(`${file}.turns-`);
  try {
    for (const name of [FREE, path.basename(file)])
      fs.writeFileSync(path.join(folder, name), "", { mode: 0o600 });
    fs.symlinkSync(path.join(path.basename(folder), path.basename(file)), file);
  } catch (error) {
    fs.rmSync(folder, { recursive: true, force: true });
    // Another process was first, or the file system has no links.
    if ((error as NodeJS.ErrnoException).syscall !== "symlink") throw error;
  }
}

/** Nothing, for a database that is guarded by locks. */
export function lockFolderOf(file: string): string | undefined {
  if (!fs.lstatSync(file, { throwIfNoEntry: false })?.isSymbolicLink()) return undefined;
  const folder = path.dirname(fs.readlinkSync(file));
  return FOLDER.test(folder) ? path.join(path.dirname(file), folder) : undefined;
}

/** Each statement and transaction of a store is inside one of these. */
export interface Lock {
  /** It does not wait. */
  take(): boolean;
  give(): void;
  /** What to do if it stays taken. */
  remedy(): string;
}

/**
 * A lock for file systems that have none: one token, which its holder renames after itself. Of several
 * renames one succeeds, so a dead holder too has only one successor.
 */
export class FileLock implements Lock {
  private readonly folder: string;
  /** Containers on two machines may have one host name and the same number for their namespace. */
  private readonly space = sha256(processSpace() + readProc("sys/kernel/random/boot_id")).slice(0, 16);
  private readonly mine = `turn.${this.space}.${process.pid}.${randomBytes(4).toString("hex")}@${encodeURIComponent(os.hostname())}`;

  constructor(private readonly database: string) {
    this.folder = path.dirname(database);
  }

  take(): boolean {
    if (!this.takeToken()) return false;
    // With no lock to prompt it, NFS looks for the changes of other machines only when a file is opened.
    for (const name of [this.database, `${this.database}-journal`]) {
      try {
        fs.closeSync(fs.openSync(name, "r"));
      } catch {
        // There may be no journal, and SQLite reports the rest.
      }
    }
    return true;
  }

  /** It is never taken from a holder that may be alive, however long that keeps it. */
  private takeToken(): boolean {
    if (this.move(FREE, this.mine)) return true;
    const [token, space, pid] = this.held() ?? [];
    // After an interrupt, or a rename whose answer the network lost.
    if (token === this.mine) return true;
    return space === this.space && !isAlive(Number(pid)) && this.move(token!, this.mine);
  }

  give(): void {
    this.move(this.mine, FREE);
  }

  remedy(): string {
    const [token, , pid, host] = this.held() ?? [];
    const free = path.join(this.folder, FREE);
    return token
      ? `It is the turn of process ${pid} on ${host}. If that has ended, rename ${path.join(this.folder, token)} to ${FREE}.`
      : `Try again. If no kernel uses it and ${free} is missing, make that as an empty file.`;
  }

  private held(): RegExpExecArray | undefined {
    return fs
      .readdirSync(this.folder)
      .map((name) => HELD.exec(name) ?? undefined)
      .find(Boolean);
  }

  private move(from: string, to: string): boolean {
    try {
      fs.renameSync(path.join(this.folder, from), path.join(this.folder, to));
      return true;
    } catch (error) {
      if (errorCode(error) === "ENOENT") return false;
      throw error;
    }
  }
}
