import fs from "node:fs";
import path from "node:path";
import { quote } from "../../io";
import { ConfigError } from "../../support/errors";
import { privateFolder } from "../../support/folders";
import { warnOnce } from "../../support/log";
import { displayPath } from "../../support/paths";
import { lacksLocks } from "../../support/sqlite/connection";
import { deleteDatabase, hasDatabase } from "../../support/sqlite/database-files";
import { lockFolderOf } from "../../support/sqlite/file-lock";
import {
  Damaged,
  explained,
  isCorruption,
  isFull,
  LOCKS_CAUSE,
  LOCKS_REMEDY,
  mayBeFull,
  NoLocks,
  type StoreInfo,
  troubleOf,
} from "../../support/sqlite/store-trouble";
import { statOf } from "../../support/stat";
import { messageOf } from "../../support/text";
import { CacheDatabase, clearedMarkIn, DamagedEntry, databaseIn, type EntrySummary } from "./database";
import { ValueFiles } from "./value-files";

const RECHECK_MS = 10;
/** A younger value file may be one that a kernel is storing. */
const STORING_MS = 10_000;

/** A folder's database, opened on first use. Trouble with it costs results and one warning, never a task. */
export class Disk {
  private database?: CacheDatabase;
  private stamp?: string;
  private openedInode?: number;
  private checkedAt = -Infinity;
  private hasWarned = false;
  private hasCheckedLocks = false;
  private readonly place: StoreInfo;
  private readonly setAsideAs: string;

  constructor(
    readonly dir: string,
    private readonly isReadOnly: boolean,
  ) {
    const renewal = `empty it with \`tslab-flow cache clear --dir ${quote(dir)}\``;
    this.place = { name: "cache", file: databaseIn(dir), renewal };
    this.setAsideAs = `${databaseIn(dir)}.damaged`;
  }

  /** Whether the store has been cleared, deleted or replaced from outside since the last look. */
  wasCleared(): boolean {
    if (performance.now() - this.checkedAt < RECHECK_MS) return false;
    const before = this.stamp;
    this.takeStamp();
    if (before === undefined || before === this.stamp) return false;
    this.close();
    return true;
  }

  /** Nothing, if there is no store yet. */
  read<T>(use: (database: CacheDatabase) => T): T | undefined {
    try {
      return this.stamp?.startsWith("none") && !this.database ? undefined : this.ifAny(use);
    } catch (error) {
      return this.report(error, "read");
    }
  }

  /** Like `read`, for callers who want to hear of failure. */
  existing<T>(use: (database: CacheDatabase) => T): T | undefined {
    try {
      return this.ifAny(use);
    } catch (error) {
      throw explained(error, this.place, "read");
    }
  }

  /** Running kernels forget the entries too. */
  remove(keys: string[]): void {
    this.change(() =>
      this.ifAny((database) => {
        if (fs.existsSync(this.setAsideAs) && isFull(this.place.file)) deleteDatabase(this.setAsideAs);
        database.remove(keys);
      }),
    );
  }

  /** Removes everything, and returns the entries that could be read. A store that cannot be emptied is deleted. */
  clear(): EntrySummary[] {
    let entries: EntrySummary[] = [];
    this.change(() => {
      try {
        // An empty file counts here, and so does a folder that we may not look into.
        if (fs.existsSync(this.place.file) || hasDatabase(this.place.file)) {
          const database = this.open();
          entries = database.list();
          database.remove(entries.map(({ key }) => key));
          if (!database.isSound()) throw new Damaged();
        }
      } catch (error) {
        const lacksRoom = mayBeFull(error) && isFull(this.place.file);
        if (!isCorruption(error) && !(error instanceof NoLocks) && !lacksRoom) throw error;
        this.close();
        deleteDatabase(this.place.file);
        if (isCorruption(error))
          warnOnce(
            `the cache in ${displayPath(this.dir)} was damaged. All of it is removed, though not all may be counted.`,
          );
      }
      if (!fs.existsSync(path.dirname(this.place.file))) return;
      deleteDatabase(this.setAsideAs);
      const isInUse = hasDatabase(this.place.file);
      new ValueFiles(this.dir).remove((_, ageMs) => !isInUse || ageMs() > STORING_MS);
    });
    return entries;
  }

  write(use: (database: CacheDatabase) => void): void {
    try {
      // A store that was deleted or replaced under us would swallow what is written to it.
      if (this.inode() !== this.openedInode) this.close();
      privateFolder(this.dir, "cache");
      use(this.open());
      this.checkLocks();
    } catch (error) {
      this.report(error, "written");
    }
  }

  close(): void {
    this.database?.close();
    this.database = undefined;
  }

  private ifAny<T>(use: (database: CacheDatabase) => T): T | undefined {
    return this.database || hasDatabase(this.place.file) ? use(this.open()) : undefined;
  }

  private change(work: () => void): void {
    try {
      work();
    } catch (error) {
      // Some entries may have gone before the failure, unless the store's format was refused.
      if (!(error instanceof ConfigError)) this.markCleared();
      throw explained(error, this.place, "changed");
    }
    this.markCleared();
  }

  private markCleared(): void {
    try {
      // With no content, so that it needs no room.
      if (fs.existsSync(this.place.file)) {
        const time = (performance.timeOrigin + performance.now()) / 1000;
        fs.writeFileSync(clearedMarkIn(this.dir), "");
        fs.utimesSync(clearedMarkIn(this.dir), time, time);
      }
    } catch {
      // Other kernels then keep what they have in memory, which is still right.
    }
    this.takeStamp();
  }

  private checkLocks(): void {
    if (this.hasCheckedLocks) return;
    this.hasCheckedLocks = true;
    if (!lockFolderOf(this.place.file) || !lacksLocks(this.place.file, true)) return;
    warnOnce(
      `the cache in ${displayPath(this.dir)} is slower than it could be: ${LOCKS_CAUSE}, so kernels take turns by renaming a file. ` +
        `Results are still stored and reused. ${LOCKS_REMEDY}`,
      `locks ${this.dir}`,
    );
  }

  private open(): CacheDatabase {
    if (this.database) return this.database;
    let isReadOnly = this.isReadOnly;
    try {
      if (fs.existsSync(this.place.file)) fs.accessSync(this.place.file, fs.constants.W_OK);
    } catch {
      isReadOnly = true;
    }
    this.database = new CacheDatabase(this.dir, isReadOnly);
    this.openedInode = this.inode();
    this.takeStamp();
    return this.database;
  }

  private inode(): number | undefined {
    return statOf(this.place.file)?.ino;
  }

  private takeStamp(): void {
    this.stamp = `${this.inode() ?? "none"} ${statOf(clearedMarkIn(this.dir))?.mtimeMs}`;
    this.checkedAt = performance.now();
  }

  private report(error: unknown, verb: string): undefined {
    if (error instanceof ConfigError && verb === "read") throw error;
    const where = displayPath(this.dir);
    // The trouble was with a store that has been deleted or replaced since, and its successor is not to blame.
    if (this.database && this.inode() !== this.openedInode) return void this.close();
    if (error instanceof DamagedEntry) {
      const message = `a cached result of "${error.message}" in ${where} is damaged (${messageOf(error.cause)}), so it is computed again.`;
      warnOnce(message, `damaged ${this.dir}`);
    } else if (isCorruption(error) && !this.isReadOnly && this.setAside()) {
      warnOnce(
        `the cache in ${where} is damaged (${messageOf(error)}). It was renamed store.db.damaged, and a new one takes its place.`,
        `damaged ${this.dir}`,
      );
    } else if (!this.hasWarned) {
      // Finding the cause takes a trial write, which is too slow for every call.
      this.hasWarned = true;
      const { cause, remedy } = troubleOf(error, this.place, !this.isReadOnly);
      const loss = this.isReadOnly
        ? "Tasks still run, without its results."
        : "Tasks still run, but their results will not outlast this process.";
      warnOnce(
        error instanceof ConfigError
          ? error.message
          : `the cache in ${where} cannot be ${verb}: ${cause}. ${loss} ${remedy}`,
        `${error instanceof NoLocks ? "locks" : "unusable"} ${this.dir}`,
      );
    }
    return undefined;
  }

  private setAside(): boolean {
    // With no lock, another machine's write can look like damage.
    if (this.database?.isBarred) return false;
    try {
      this.close();
      deleteDatabase(this.setAsideAs);
      fs.renameSync(this.place.file, this.setAsideAs);
      fs.rmSync(`${this.place.file}-journal`, { force: true });
      this.takeStamp();
      return true;
    } catch {
      return false;
    }
  }
}
