import fs from "node:fs";
import path from "node:path";
import { NONE } from "../../codec";
import { type Format, Sqlite } from "../../support/sqlite/sqlite";
import { isFull } from "../../support/sqlite/store-trouble";
import {
  type CallIdentity,
  checksumOf,
  type Entry,
  placesText,
  readBody,
  readPlaces,
  readTextBody,
} from "../entry";
import type { Manifest } from "../keys/manifest";
import { SecretChanged, withoutReferences, withReferences, withSecretsInBody } from "./secret-references";
import { ORPHAN_AGE_MS, ValueFiles } from "./value-files";

/** The version covers the schema, the body of an entry, and the text of a packed value. Entries of format 1 are read as they are. Format 3 adds references to secrets. */
const CACHE_FORMAT: Format = {
  name: "cache",
  version: 3,
  usual: 2,
  schema: `
    CREATE TABLE IF NOT EXISTS entries (
      key TEXT PRIMARY KEY, app TEXT NOT NULL, closure TEXT NOT NULL, args TEXT NOT NULL,
      created REAL NOT NULL, used REAL NOT NULL, ms REAL NOT NULL, bytes INTEGER NOT NULL,
      checksum TEXT NOT NULL, files TEXT NOT NULL, body BLOB);
    CREATE INDEX IF NOT EXISTS entries_by_call ON entries (app, args);
    CREATE TABLE IF NOT EXISTS recipes (closure TEXT, app TEXT, used REAL NOT NULL, recipe TEXT NOT NULL, PRIMARY KEY (app, closure));
    CREATE TABLE IF NOT EXISTS hashes (path TEXT PRIMARY KEY, stamp TEXT NOT NULL, hash TEXT NOT NULL)`,
};

const ROW_OVERHEAD = 400;
const MOST_TIMES = 20_000;

export const databaseIn = (dir: string): string => path.join(dir, "cache", "store.db");

/** A file that is written anew whenever entries are removed by hand, so that running kernels forget them too. */
export const clearedMarkIn = (dir: string): string => path.join(dir, "cache", "cleared");

export class DamagedEntry extends Error {}

export interface EntrySummary {
  key: string;
  app: string;
  bytes: number;
  ms: number;
  createdAt: number;
  usedAt: number;
}

/** What waits to be written. */
export class Changes {
  readonly entries = new Map<string, Entry>();
  readonly manifests = new Map<string, { app: string; closure: string; manifest: Manifest }>();
  readonly hashes = new Map<string, [stamp: string, hash: string]>();
  bytes = 0;
  /** When each key that has had a hit had its last. */
  readonly uses = new Map<string, number>();

  get isEmpty(): boolean {
    return this.entries.size + this.uses.size + this.hashes.size === 0;
  }
}

const ENTRY = "entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
const COLUMNS = "app, closure, args, created, ms, checksum, files";
type Facts = [app: string, closure: string, args: string, createdAt: number, ms: number];
type Row = [...Facts, checksum: string, files: string, body: Buffer | string | null, last: number | string];

function entryOf(key: string, row: Row, { result, links }: Pick<Entry, "result" | "links">): Entry {
  const [app, closure, args, createdAt, ms] = row;
  return { key, app, closure, args, createdAt, ms, result, links, ...readPlaces(withoutReferences(row[6])) };
}

const [READS_BEFORE_READING_AHEAD, MOST_READ_AHEAD] = [8, 1024];

/** The cache of one folder, on disk. Its methods throw when the disk or the database fails. */
export class CacheDatabase {
  private readonly sql: Sqlite;
  private readonly values: ValueFiles;
  /** Rows that were read before they were asked for, by key. Each is handed out once. */
  private readonly readAhead = new Map<string, Row>();
  private readAheadSize = 0;
  private singleReads = 0;
  private isRaised = false;
  private legacy?: Set<string>;

  constructor(
    private readonly dir: string,
    readonly isReadOnly: boolean,
  ) {
    this.sql = new Sqlite(databaseIn(dir), CACHE_FORMAT, isReadOnly);
    this.values = new ValueFiles(dir);
    if (!isReadOnly && !this.sql.isBarred) this.values.removeUnfinished();
  }

  /** A small entry that came along with an earlier one, and so costs next to nothing to read. */
  getEarly(key: string): Entry | undefined {
    const row = this.readAhead.get(key);
    if (!row) return undefined;
    this.readAhead.delete(key);
    const body = row[7] as string;
    // A body that is not text does not survive being read this way, and is left to `get`.
    if (checksumOf(key, row[6], body) !== row[5]) return undefined;
    if (body.startsWith('{"secrets"')) return undefined;
    const result = readTextBody(body);
    return entryOf(key, row, result ? { result, links: NONE } : readBody(Buffer.from(body)));
  }

  get(key: string): Entry | undefined {
    const early = this.getEarly(key);
    if (early) return early;
    const row = this.sql.get<Row>(`SELECT ${COLUMNS}, body, rowid FROM entries WHERE key = ?`, key);
    if (!row) return undefined;
    const isPageUsedUp = this.readAheadSize > 0 && this.readAhead.size === 0;
    if (isPageUsedUp || ++this.singleReads % READS_BEFORE_READING_AHEAD === 0)
      this.readAheadFrom(row[8] as number);
    try {
      const body = row[7] === null ? null : Buffer.from(row[7] as Buffer);
      return entryOf(key, row, this.values.read(key, row[5], row[6], body));
    } catch (cause) {
      if (cause instanceof SecretChanged) return undefined;
      throw new DamagedEntry(row[0], { cause });
    }
  }

  /** The latest call with these arguments, by this code if there is one. */
  lastCall({ app, args, closure }: CallIdentity): CallIdentity | undefined {
    const sql =
      "SELECT closure, files FROM entries WHERE app = ? AND args = ? ORDER BY closure = ? DESC, used DESC LIMIT 1";
    const row = this.sql.get<[string, string]>(sql, app, args, closure);
    return row && { app, args, closure: row[0], files: readPlaces(withoutReferences(row[1])).files };
  }

  /** How long an app's results took to compute, latest first. */
  timesOf(app: string): [args: string, ms: number][] {
    const sql = "SELECT args, ms FROM entries WHERE app = ? ORDER BY created DESC LIMIT ?";
    return this.sql.all<[string, number]>(sql, app, MOST_TIMES);
  }

  manifest(app: string, closure: string): Manifest | undefined {
    const sql = "SELECT recipe FROM recipes WHERE app = ? AND closure = ?";
    const row = this.sql.get<[string]>(sql, app, closure);
    return row && (JSON.parse(row[0]) as Manifest);
  }

  /** The one that the app of this notebook or file last ran with. */
  latestManifest(app: string, definer: string | undefined): Manifest | undefined {
    const sql = `SELECT recipe FROM recipes WHERE app = ?1 AND (?2 IS NULL OR coalesce(recipe ->> '$[0].home', ?2) = ?2)
      ORDER BY used DESC LIMIT 1`;
    const row = this.sql.get<[string]>(sql, app, definer ?? null);
    return row && (JSON.parse(row[0]) as Manifest);
  }

  /** Whether any entry of format 1 is of an app with this name, or of this code. */
  hasLegacyEntries(app: string, closure: string): boolean {
    this.legacy ??= new Set(
      this.sql.all<string[]>("SELECT DISTINCT app, closure FROM entries WHERE files LIKE '[%'").flat(),
    );
    return this.legacy.has(app) || this.legacy.has(closure);
  }

  hasEntriesNotOf(app: string, format: string): boolean {
    const sql = "SELECT 1 FROM entries WHERE app = ? AND closure NOT LIKE ? LIMIT 1";
    return this.sql.get(sql, app, `${format} %`) !== undefined;
  }

  hashOf(file: string, stamp: string): string | undefined {
    return this.sql.get<[string]>("SELECT hash FROM hashes WHERE path = ? AND stamp = ?", file, stamp)?.[0];
  }

  /** Writes all or nothing. A value file is complete before the row that names it exists. */
  write(changes: Changes): void {
    const added: string[] = [];
    try {
      this.writeRows(changes, added);
    } catch (error) {
      for (const file of added) fs.rmSync(file, { force: true });
      throw error;
    }
  }

  private writeRows(changes: Changes, added: string[]): void {
    for (const key of changes.entries.keys()) this.readAhead.delete(key);
    const rows = [...changes.entries.values()].map((entry) => {
      const files = withReferences(placesText(entry));
      const stored = this.values.write(withSecretsInBody(entry), files, added);
      return { ...entry, ...stored, files, bytes: stored.bytes + files.length + ROW_OVERHEAD };
    });
    const replaced = new Set<string>();
    this.sql.transaction(() => {
      if (rows.some(({ hasSecrets }) => hasSecrets)) this.sql.raiseVersion(CACHE_FORMAT.version);
      else if (rows.length > 0 && !this.isRaised) this.sql.raiseVersion(CACHE_FORMAT.usual!);
      for (const { key, app, closure, args, createdAt, ms, bytes, checksum, files, body } of rows) {
        const values = [key, app, closure, args, createdAt, createdAt, ms, bytes, checksum, files, body];
        if (this.sql.run(`INSERT OR IGNORE INTO ${ENTRY}`, ...values) > 0) continue;
        const sql = "SELECT checksum FROM entries WHERE key = ? AND body IS NULL";
        const old = this.sql.get<[string]>(sql, key)?.[0];
        if (old && old !== checksum) replaced.add(`${key}-${old}`);
        this.sql.run(`REPLACE INTO ${ENTRY}`, ...values);
      }
      const { uses } = changes;
      if (uses.size > 0) {
        const sql =
          "UPDATE entries SET used = use.value ->> 1 FROM json_each(?) AS use WHERE entries.key = use.value ->> 0";
        this.sql.run(sql, JSON.stringify([...uses]));
      }
      for (const { app, closure, manifest } of changes.manifests.values()) {
        const recipe = JSON.stringify(manifest);
        this.sql.run("REPLACE INTO recipes VALUES (?, ?, ?, ?)", closure, app, Date.now(), recipe);
      }
      for (const [file, [stamp, hash]] of changes.hashes)
        this.sql.run("REPLACE INTO hashes VALUES (?, ?, ?)", file, stamp, hash);
    });
    this.isRaised ||= rows.length > 0;
    if (replaced.size > 0) this.values.remove((stem) => replaced.has(stem));
  }

  /** Most recently used first. */
  list(): EntrySummary[] {
    type Row = [string, string, number, number, number, number];
    return this.sql
      .all<Row>("SELECT key, app, bytes, ms, created, used FROM entries ORDER BY used DESC")
      .map(([key, app, bytes, ms, createdAt, usedAt]) => ({ key, app, bytes, ms, createdAt, usedAt }));
  }

  usage(): { entries: number; bytes: number } {
    const [entries, bytes] = this.sql.get<[number, number]>("SELECT COUNT(*), TOTAL(bytes) FROM entries")!;
    return { entries, bytes };
  }

  remove(keys: string[]): void {
    this.readAhead.clear();
    const removed = new Set(keys);
    // Files go first on a full disk, where deleting rows needs their room. No row is on its way there either.
    if (!this.isReadOnly && !this.sql.isBarred && isFull(databaseIn(this.dir)))
      this.removeValues(removed, -Infinity, removed);
    this.sql.deleteEach(keys, (key) => this.sql.run("DELETE FROM entries WHERE key = ?", key));
    this.removeValues(removed, ORPHAN_AGE_MS);
    const unused = [
      "DELETE FROM recipes WHERE (app, closure) NOT IN (SELECT app, closure FROM entries)",
      "DELETE FROM hashes WHERE NOT EXISTS (SELECT 1 FROM entries)",
    ];
    this.sql.deleteEach(unused, (sql) => this.sql.run(sql));
  }

  /** Whether it can only be read, because the file system gives no locks. */
  get isBarred(): boolean {
    return this.sql.isBarred;
  }

  /** Reads all of the database. */
  isSound(): boolean {
    return this.sql.get<[string]>("SELECT * FROM pragma_integrity_check")?.[0] === "ok";
  }

  close(): void {
    this.sql.close();
  }

  /**
   * Results tend to be read in the order that they were written, and each query takes a lock, which
   * costs several times what a row does. The more of the last page was used, the larger the next.
   */
  private readAheadFrom(rowid: number): void {
    const used = this.readAheadSize - this.readAhead.size;
    const most = Math.min(Math.max(4 * used, 16), MOST_READ_AHEAD);
    const sql = `SELECT json_group_array(json_array(${COLUMNS}, CAST(body AS TEXT), key))
      FROM entries WHERE rowid > ?1 AND rowid <= ?1 + ?2 AND length(body) < 2000`;
    // As a blob, since the text may not be valid UTF-8.
    const [json] = this.sql.get<[Buffer]>(`SELECT CAST((${sql}) AS BLOB)`, rowid, most)!;
    const rows = JSON.parse(Buffer.from(json).toString()) as Row[];
    this.readAhead.clear();
    for (const row of rows) this.readAhead.set(row[8] as string, row);
    this.readAheadSize = rows.length;
  }

  /** Removes the files of these keys that have no row or are `doomed` to lose it, and old ones of any key. */
  private removeValues(keys: Set<string>, orphanAgeMs: number, doomed?: Set<string>): void {
    const rows = this.sql.all<[string, string]>("SELECT key, checksum FROM entries WHERE body IS NULL");
    const kept = new Set(rows.filter(([key]) => !doomed?.has(key)).map((row) => row.join("-")));
    this.values.remove(
      (stem, ageMs) => !kept.has(stem) && (keys.has(stem.split("-")[0]) || ageMs() > orphanAgeMs),
    );
  }
}
