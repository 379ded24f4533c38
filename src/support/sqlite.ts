import { closeSync, existsSync, openSync } from "node:fs";
import { pathToFileURL } from "node:url";
import type Libsql from "libsql";
import { ConfigError } from "./errors";
import { remember } from "./memo";
import { displayPath } from "./places";
import { messageOf } from "./text";

export interface Format {
  /** For messages: `cache`. */
  name: string;
  version: number;
  /** Also run on a database of an older version, which it brings up to this one. */
  schema: string;
}

type Parameter = string | number | Buffer | null;

const LOCK_WAIT_MS = 10_000;

export function isCorruption(error: unknown): boolean {
  return /malformed|not a database|no such (table|column)/.test(messageOf(error));
}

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
  private readonly statements = new Map<string, Libsql.Statement>();
  private readonly db: Libsql.Database;

  constructor(file: string, format: Format, isReadOnly = false) {
    const Database = require("libsql") as typeof Libsql;
    // SQLite gives its journal the mode of the database.
    if (!isReadOnly && !existsSync(file)) closeSync(openSync(file, "a", 0o600));
    this.db = new Database(isReadOnly ? `${pathToFileURL(file).href}?mode=ro` : file);
    try {
      this.db.exec(`PRAGMA busy_timeout = ${LOCK_WAIT_MS}`);
      const version = this.get<[number]>("PRAGMA user_version")![0];
      if (version > format.version) {
        throw new ConfigError(
          `The ${format.name} in ${displayPath(file)} has format ${version}, and this tslab-flow reads formats up to ${format.version}.\n` +
            "It was left as it is. Upgrade tslab-flow, or choose another folder with configure({ dir }).",
        );
      }
      if (isReadOnly) return;
      this.db.exec("PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = NORMAL");
      if (version === format.version) return;
      this.db.exec("PRAGMA auto_vacuum = INCREMENTAL");
      this.transaction(() => this.db.exec(`${format.schema}; PRAGMA user_version = ${format.version}`));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  run(sql: string, ...parameters: Parameter[]): number {
    return remember(this.statements, sql, () => this.db.prepare(sql)).run(parameters).changes;
  }

  /** The first row, as an array. */
  get<Row extends unknown[]>(sql: string, ...parameters: Parameter[]): Row | undefined {
    return this.query(sql).get(parameters) as Row | undefined;
  }

  all<Row extends unknown[]>(sql: string, ...parameters: Parameter[]): Row[] {
    return this.query(sql).all(parameters) as Row[];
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

  /** Gives the space of deleted rows back to the file system. */
  shrink(): void {
    this.db.exec("PRAGMA incremental_vacuum");
  }

  close(): void {
    this.statements.clear();
    this.db.close();
  }

  private query(sql: string): Libsql.Statement {
    return remember(this.statements, sql, () => this.db.prepare(sql).raw(true));
  }
}
