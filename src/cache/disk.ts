import fs from "node:fs";
import { ConfigError } from "../support/errors";
import { privateFolder } from "../support/folders";
import { warnOnce } from "../support/log";
import { displayPath } from "../support/places";
import { isCorruption } from "../support/sqlite";
import { messageOf } from "../support/text";
import { CacheDatabase, clearedMarkIn, DamagedEntry, databaseIn } from "./database";

const RECHECK_MS = 10;

/** A folder's database, opened on first use. Trouble with it costs results and one warning, never a task. */
export class Disk {
  private database?: CacheDatabase;
  private stamp?: string;
  private checkedAt = -Infinity;

  constructor(
    readonly dir: string,
    private readonly isReadOnly: boolean,
  ) {}

  /** Whether the store has been cleared, deleted or replaced from outside since the last look. */
  wasCleared(): boolean {
    if (performance.now() - this.checkedAt < RECHECK_MS) return false;
    const before = this.stamp;
    this.takeStamp();
    if (before === undefined || before === this.stamp) return false;
    this.close();
    return true;
  }

  markCleared(): void {
    if (fs.existsSync(databaseIn(this.dir)))
      fs.writeFileSync(clearedMarkIn(this.dir), `${Date.now()} ${process.hrtime.bigint()}\n`);
    this.takeStamp();
  }

  /** Nothing, if there is no store yet. */
  read<T>(use: (database: CacheDatabase) => T): T | undefined {
    try {
      return this.stamp?.startsWith("none") && !this.database ? undefined : this.existing(use);
    } catch (error) {
      return this.report(error, "read");
    }
  }

  /** Like `read`, for callers who want to hear of failure. */
  existing<T>(use: (database: CacheDatabase) => T): T | undefined {
    if (!this.database && !fs.existsSync(databaseIn(this.dir))) return undefined;
    return use(this.open());
  }

  write(use: (database: CacheDatabase) => void): void {
    try {
      // A store that was deleted under us would swallow what is written to it.
      if (!fs.existsSync(databaseIn(this.dir))) this.close();
      privateFolder(this.dir, "cache");
      use(this.open());
    } catch (error) {
      this.report(error, "written");
    }
  }

  close(): void {
    this.database?.close();
    this.database = undefined;
  }

  private open(): CacheDatabase {
    if (this.database) return this.database;
    let isReadOnly = this.isReadOnly;
    try {
      if (fs.existsSync(databaseIn(this.dir))) fs.accessSync(databaseIn(this.dir), fs.constants.W_OK);
    } catch {
      isReadOnly = true;
    }
    this.database = new CacheDatabase(this.dir, isReadOnly);
    this.takeStamp();
    return this.database;
  }

  private takeStamp(): void {
    const stat = (file: string): fs.Stats | undefined => {
      try {
        return fs.statSync(file, { throwIfNoEntry: false });
      } catch {
        return undefined;
      }
    };
    this.stamp = `${stat(databaseIn(this.dir))?.ino ?? "none"} ${stat(clearedMarkIn(this.dir))?.mtimeMs}`;
    this.checkedAt = performance.now();
  }

  private report(error: unknown, verb: string): undefined {
    if (error instanceof ConfigError && verb === "read") throw error;
    const where = displayPath(this.dir);
    if (error instanceof DamagedEntry) {
      const message = `a cached result of "${error.message}" in ${where} is damaged (${messageOf(error.cause)}), so it is computed again.`;
      warnOnce(message, `damaged ${this.dir}`);
    } else if (isCorruption(error) && !this.isReadOnly && this.setAside()) {
      warnOnce(
        `the cache in ${where} is damaged (${messageOf(error)}). It was renamed store.db.damaged, and a new one takes its place.`,
        `damaged ${this.dir}`,
      );
    } else {
      warnOnce(
        `the cache in ${where} cannot be ${verb} (${messageOf(error)}). Tasks still run, but their results will not outlast this process. ` +
          "Free some space, or choose another folder with configure({ dir }).",
        `unusable ${this.dir}`,
      );
    }
    return undefined;
  }

  private setAside(): boolean {
    try {
      this.close();
      fs.renameSync(databaseIn(this.dir), `${databaseIn(this.dir)}.damaged`);
      fs.rmSync(`${databaseIn(this.dir)}-journal`, { force: true });
      this.takeStamp();
      return true;
    } catch {
      return false;
    }
  }
}
