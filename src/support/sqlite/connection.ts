import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import type Libsql from "libsql";
import { remember } from "../memo";
import { errorCode, messageOf } from "../text";
import { createWithFileLock, FileLock, type Lock, lockFolderOf } from "./file-lock";
import { Query } from "./query";
import { Busy, NoLocks, NoSqlite } from "./store-trouble";

const LOCK_WAIT_MS = 10_000;
const STUCK_WAIT_MS = 20;
const PAUSE = new Int32Array(new SharedArrayBuffer(4));

/** Files whose lock was waited for in vain. They are hardly waited for again, until a write succeeds. */
const stuck = new Set<string>();

const isLockRefused = (error: unknown): boolean =>
  /^SQLITE_(BUSY|IOERR_\w*LOCK$)/.test(String(errorCode(error)));

/** SQLite takes the system's locks by itself, and throws if it cannot. */
const BY_SQLITE: Lock = {
  take: () => true,
  give() {},
  remedy: () => "Wait for it, or end it: `fuser` on the file names it, if it is on this machine.",
};

function loadLibsql(): typeof Libsql {
  try {
    return require("libsql") as typeof Libsql;
  } catch (cause) {
    throw new NoSqlite(messageOf(cause).split("\n")[0], { cause });
  }
}

function open(file: string, isReadOnly: boolean, usesLocks: boolean): Libsql.Database {
  const Database = loadLibsql();
  const mode = isReadOnly ? "ro" : "rw";
  return new Database(`${pathToFileURL(file).href}?mode=${mode}${usesLocks ? "" : "&vfs=unix-none"}`);
}

function isRefusedOn(file: string): boolean {
  let db: Libsql.Database | undefined;
  try {
    (db = open(file, true, true)).exec("PRAGMA user_version");
    return false;
  } catch (error) {
    return isLockRefused(error);
  } finally {
    db?.close();
  }
}

/** SQLite says "locked" for ENOLCK too. A file beside the database, which nobody locks, tells the two apart. */
export function lacksLocks(file: string, mayWrite: boolean): boolean {
  const idle = [`${file}-journal`, path.join(path.dirname(file), ".gitignore")].find(fs.existsSync);
  if (idle || !mayWrite) return idle !== undefined && isRefusedOn(idle);
  // SQLite takes an empty journal for none.
  fs.closeSync(fs.openSync(`${file}-journal`, "a", 0o600));
  return isRefusedOn(`${file}-journal`);
}

/**
 * A connection to SQLite that waits for other processes, and only for them. Where the file system gives no
 * locks, a new database is guarded by a `FileLock`. One that is guarded by locks is only read from there, since
 * a machine whose locks work may be writing to it.
 */
export class Connection {
  private readonly statements = new Map<string, Libsql.Statement>();
  private readonly queries = new Map<string, Query>();
  private readonly db: Libsql.Database;
  private readonly lock: Lock = BY_SQLITE;
  /** It can only be read, for want of locks. */
  readonly isBarred: boolean;

  constructor(
    private readonly file: string,
    private readonly isReadOnly: boolean,
  ) {
    // A link whose folder was deleted.
    if (!isReadOnly && lockFolderOf(file) && !fs.existsSync(file)) fs.rmSync(file, { force: true });
    if (!isReadOnly && !fs.existsSync(file)) {
      if (lacksLocks(file, true)) createWithFileLock(file);
      // SQLite gives its journal the mode of the database.
      fs.closeSync(fs.openSync(file, "a", 0o600));
    }
    const folder = lockFolderOf(file);
    if (folder) {
      // The link may be replaced at any moment, and the token must be that of the file that is opened.
      this.file = path.join(folder, path.basename(file));
      if (!isReadOnly) this.lock = new FileLock(this.file);
    }
    const usesLocks = !folder && !lacksLocks(file, !isReadOnly);
    this.isBarred = !folder && !usesLocks;
    this.db = open(this.file, isReadOnly || this.isBarred, usesLocks);
  }

  get inTransaction(): boolean {
    return this.db.inTransaction;
  }

  /** It is run again if it meets a lock, so outside a transaction each statement but the last must bear repeating. */
  exec(sql: string): void {
    this.guarded(() => this.db.exec(sql));
    if (sql === "COMMIT") stuck.delete(this.file);
  }

  run(sql: string, parameters: unknown[]): number {
    return this.guarded(
      () => remember(this.statements, sql, () => this.db.prepare(sql)).run(parameters).changes,
    );
  }

  query<T>(sql: string, use: (query: Query) => T): T {
    return this.guarded(() => use(remember(this.queries, sql, () => new Query(this.db, sql))));
  }

  close(): void {
    if (!this.db.open) return;
    try {
      // The driver keeps the connection, and so its lock, until its statements have been collected.
      if (this.db.inTransaction) this.exec("ROLLBACK");
    } catch {
      // The journal is left for the next user.
    }
    this.statements.clear();
    this.queries.clear();
    this.db.close();
  }

  private guarded<T>(work: () => T): T {
    for (let tries = 0, deadline = 0; ; tries++) {
      const isHeld = this.db.inTransaction || this.lock.take();
      try {
        if (isHeld) return work();
      } catch (error) {
        if (this.isBarred && !this.isReadOnly && /^SQLITE_READONLY/.test(String(errorCode(error))))
          throw new NoLocks();
        if (!isLockRefused(error)) throw error;
        if (tries === 0 && lacksLocks(this.file, false)) throw new NoLocks();
      } finally {
        if (isHeld && !this.db.inTransaction) this.lock.give();
      }
      deadline ||= performance.now() + (stuck.has(this.file) ? STUCK_WAIT_MS : LOCK_WAIT_MS);
      if (performance.now() > deadline) {
        stuck.add(this.file);
        throw new Busy(this.lock.remedy());
      }
      Atomics.wait(PAUSE, 0, 0, Math.min(1 + tries, 10));
    }
  }
}
