import fs from "node:fs";
import { ConfigError } from "../errors";
import { displayPath } from "../paths";
import { Connection } from "./connection";
import { versionInHeader } from "./database-files";
import { isCorruption, isFull, mayBeFull, NoLocks } from "./store-trouble";

export interface Format {
  /** For messages: `cache`. */
  name: string;
  version: number;
  /** The version that a database has until something in it needs the newest. */
  usual?: number;
  schema: string;
}

type Parameter = string | number | Buffer | null;

const SMALLEST_STEP = 64;

let isPreloading = false;

/** Loading takes tens of milliseconds, which are best spent while the first workers start. */
export function preloadSqlite(): void {
  if (isPreloading) return;
  isPreloading = true;
  setImmediate(() => {
    try {
      require("libsql");
    } catch {
      // Whoever opens a database hears of it.
    }
  }).unref();
}

/**
 * A database that several processes may share, on a network file system too: it has a rollback
 * journal, since a write-ahead log needs shared memory.
 */
export class Sqlite {
  private readonly db: Connection;

  constructor(
    private readonly file: string,
    private readonly format: Format,
    isReadOnly = false,
  ) {
    this.db = new Connection(file, isReadOnly);
    try {
      const version = this.version(format);
      if (version > format.version) {
        throw new ConfigError(
          `The ${format.name} in ${displayPath(file)} has format ${version}, and this tslab-flow reads formats up to ${format.version}.\n` +
            "It was left as it is. Upgrade tslab-flow, or choose another folder with configure({ dir }).",
        );
      }
      if (isReadOnly) return;
      this.db.exec("PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = NORMAL");
      if (version > 0) return;
      this.db.exec("PRAGMA auto_vacuum = INCREMENTAL");
      this.transaction(() =>
        this.db.exec(`${format.schema}; PRAGMA user_version = ${format.usual ?? format.version}`),
      );
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Whether it can only be read, because the file system gives no locks. */
  get isBarred(): boolean {
    return this.db.isBarred;
  }

  /** For a transaction that writes what older releases cannot read. Until then they can go on using the database. */
  raiseVersion(version: number): void {
    if (this.version(this.format) < version) this.db.exec(`PRAGMA user_version = ${version}`);
  }

  run(sql: string, ...parameters: Parameter[]): number {
    return this.db.run(sql, parameters);
  }

  /** The first row, as an array. */
  get<Row extends unknown[]>(sql: string, ...parameters: Parameter[]): Row | undefined {
    return this.db.query(sql, (query) => query.first(parameters)) as Row | undefined;
  }

  all<Row extends unknown[]>(sql: string, ...parameters: Parameter[]): Row[] {
    return this.db.query(sql, (query) => query.all(parameters)) as Row[];
  }

  transaction(work: () => void): void {
    // An interrupt can cut a transaction short with no chance to end it.
    if (this.db.inTransaction) this.db.exec("ROLLBACK");
    this.db.exec("BEGIN IMMEDIATE");
    try {
      work();
      this.db.exec("COMMIT");
    } finally {
      if (this.db.inTransaction) this.db.exec("ROLLBACK");
    }
  }

  /**
   * Deletes the rows of the items, and gives their space back to the file system. A journal needs room, so
   * on a full disk this goes in steps, each of which makes room for a larger one.
   */
  deleteEach<Item>(items: Item[], remove: (item: Item) => void): void {
    for (let at = 0, size = items.length; at < items.length;) {
      const step = (): void => {
        items.slice(at, at + size).forEach(remove);
        this.db.exec("PRAGMA incremental_vacuum");
      };
      try {
        this.transaction(step);
        at += size;
        size *= 2;
      } catch (error) {
        if (!mayBeFull(error)) throw error;
        if (size > SMALLEST_STEP) {
          size = Math.max(SMALLEST_STEP, Math.floor(size / 4));
        } else {
          if (!isFull(this.file)) throw error;
          this.withJournalInMemory(step);
          at += size;
        }
      }
    }
  }

  close(): void {
    this.db.close();
  }

  /** A store of a newer format is to be left alone even if it is damaged, or seems so to us. */
  private version(format: Format): number {
    try {
      return this.get<[number]>("PRAGMA user_version")![0];
    } catch (error) {
      const version = isCorruption(error) || error instanceof NoLocks ? versionInHeader(this.file) : 0;
      if (version > format.version) return version;
      throw error;
    }
  }

  /** The last resort, and for small steps only: a crash during the commit would damage the database. */
  private withJournalInMemory(work: () => void): void {
    // Closing a file drops the process's locks on it, so this stays open throughout.
    const fd = fs.openSync(this.file, "r+");
    try {
      this.db.exec("PRAGMA journal_mode = MEMORY");
      this.transaction(() => {
        // A file system that needs room even to overwrite must fail now, and not half way through.
        const [last, at] = [Buffer.alloc(1), fs.fstatSync(fd).size - 1];
        fs.writeSync(fd, last, 0, fs.readSync(fd, last, 0, 1, at), at);
        fs.fsyncSync(fd);
        work();
      });
    } finally {
      fs.closeSync(fd);
      this.db.exec("PRAGMA journal_mode = TRUNCATE");
    }
  }
}
