import { existsSync } from "node:fs";
import path from "node:path";
import { privateFolder } from "../../support/folders";
import { remember } from "../../support/memo";
import { hasDatabase } from "../../support/sqlite/database-files";
import { type Format, Sqlite } from "../../support/sqlite/sqlite";
import { Damaged, explained, type StoreInfo } from "../../support/sqlite/store-trouble";
import { errorCode } from "../../support/text";
import type { Sample, Span } from "../../views";
import {
  type Counts,
  paceOf,
  type RunSummary,
  type RunView,
  sumOf,
  totalCounts,
  UNDER_WAY,
} from "../../views/model";
import { describeSource, isLiving, type RunSource } from "./source";

/** A run's `view` is JSON in the format of `RunView`, which has its own version. It may have a `source` too. */
const HISTORY_FORMAT: Format = {
  name: "history",
  version: 1,
  schema: `
    CREATE TABLE IF NOT EXISTS runs (
      id TEXT PRIMARY KEY, label TEXT NOT NULL, started REAL NOT NULL, ended REAL NOT NULL,
      recorded INTEGER NOT NULL, counts TEXT NOT NULL, view TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS tasks (
      run TEXT, id INTEGER, app TEXT, state TEXT, origin TEXT, parent INTEGER, call TEXT,
      submitted REAL, ended REAL, reason TEXT, PRIMARY KEY (run, id)) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS attempts (
      run TEXT, task INTEGER, number INTEGER, app TEXT, worker TEXT, started REAL, ended REAL, error TEXT,
      PRIMARY KEY (run, task, number)) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS edges (run TEXT, task INTEGER, input INTEGER, PRIMARY KEY (run, task, input)) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS samples (run TEXT, time REAL, cpu REAL, bytes INTEGER, PRIMARY KEY (run, time)) WITHOUT ROWID`,
};

/** Releases that do not know this table pass it over. `details` is JSON: a part of a `TaskView`, with `node` for a retry. */
const DETAILS =
  "CREATE TABLE IF NOT EXISTS details (run TEXT, task INTEGER, details TEXT, PRIMARY KEY (run, task)) WITHOUT ROWID";

type Cell = string | number | null | undefined;

/** New rows of a run, by table, each without the run's id. */
export type Rows = Record<"tasks" | "attempts" | "edges" | "samples" | "details", Cell[][]>;

export interface RunUpdate extends Pick<RunSummary, "id" | "label" | "startedAt" | "endedAt"> {
  source?: RunSource;
  view: RunView;
  /** How many of its tasks have rows. */
  recorded: number;
  rows: Rows;
}

type CallTime = [app: string, call: string | null, ms: number, count: number];

export interface HistoryLimits {
  runs: number;
  tasks: number;
}

/** A statement for many rows is several times as quick as one for each. */
const ROWS_AT_ONCE = 50;

const fileIn = (dir: string): string => path.join(dir, "history", "history.db");

export const historyIn = (dir: string): StoreInfo => ({
  name: "history",
  file: fileIn(dir),
  renewal: `delete the folder ${path.dirname(fileIn(dir))}`,
});

/** SQLite has no checksums, so damage inside a row shows only here. */
function parsed<T>(text: string): T {
  try {
    const value: unknown = JSON.parse(text);
    if (typeof value === "object" && value !== null) return value as T;
  } catch {
    // As for any other value.
  }
  throw new Damaged("a run's record is garbled");
}

function openToRead(file: string): Sqlite {
  try {
    return new Sqlite(file, HISTORY_FORMAT, true);
  } catch (error) {
    // Only a writer can undo a write that was cut short.
    if (errorCode(error) !== "SQLITE_READONLY_ROLLBACK") throw error;
    return new Sqlite(file, HISTORY_FORMAT);
  }
}

export class HistoryDatabase {
  private constructor(
    private readonly sql: Sqlite,
    private readonly dir: string,
  ) {}

  static create(dir: string): HistoryDatabase {
    privateFolder(dir, "history");
    const sql = new Sqlite(fileIn(dir), HISTORY_FORMAT);
    try {
      sql.run(DETAILS);
    } catch (error) {
      sql.close();
      throw error;
    }
    return new HistoryDatabase(sql, dir);
  }

  /** Nothing, if no run has been recorded in the folder. */
  static read<T>(dir: string, use: (history: HistoryDatabase) => T): T | undefined {
    let history: HistoryDatabase | undefined;
    try {
      if (!hasDatabase(fileIn(dir))) return undefined;
      return use((history = new HistoryDatabase(openToRead(fileIn(dir)), dir)));
    } catch (error) {
      throw explained(error, historyIn(dir), "read");
    } finally {
      history?.close();
    }
  }

  static exists = (dir: string): boolean => existsSync(fileIn(dir));

  write(update: RunUpdate, limits: HistoryLimits): void {
    const { id, label, startedAt, endedAt, recorded, source, view, rows } = update;
    const counts = { ...totalCounts(view.groups), elapsed: paceOf(view.groups, undefined)?.elapsed };
    const texts = [counts, { ...view, source }].map((value) => JSON.stringify(value));
    const run = [label, startedAt, endedAt, recorded, ...texts];
    this.sql.transaction(() => {
      for (const [table, added] of Object.entries({ runs: [run], ...rows })) this.insert(table, id, added);
      this.dropOldest(limits);
    });
  }

  /** Newest first; -1 is all. Whoever asks often can keep `sources`, and spare reading each run's view. */
  runs(most: number, sources = new Map<string, RunSource>()): RunSummary[] {
    type Row = [id: string, label: string, startedAt: number, endedAt: number, counts: string];
    const sql = "SELECT id, label, started, ended, counts FROM runs ORDER BY started DESC LIMIT ?";
    return this.sql.all<Row>(sql, most).map(([id, label, startedAt, endedAt, text]) => {
      const { elapsed, ...counts } = parsed<Counts & { elapsed?: number }>(text);
      const source = remember(sources, id, () => this.sourceOf(id));
      const isUnderWay = sumOf(counts, UNDER_WAY) > 0 && isLiving(source, endedAt);
      const from = describeSource(source, this.dir);
      return { id, label, startedAt, endedAt, elapsed, counts, ...from, isUnderWay };
    });
  }

  view(run: string): RunView | undefined {
    const row = this.sql.get<[string]>("SELECT view FROM runs WHERE id = ?", run);
    const view = row && parsed<RunView & { source?: RunSource }>(row[0]);
    delete view?.source;
    return view;
  }

  rename(runs: string[], file: string): void {
    const sql =
      "UPDATE runs SET view = json_set(view, '$.source.file', ?) WHERE id IN (SELECT value FROM json_each(?))";
    this.sql.transaction(() => this.sql.run(sql, file, JSON.stringify(runs)));
  }

  /** Changes whenever the run is written. Nothing, if there is no such run. */
  editionOf(run: string): string | undefined {
    return this.sql.get("SELECT ended, recorded FROM runs WHERE id = ?", run)?.join();
  }

  rows(run: string): Omit<Rows, "samples"> {
    const of = (table: string): Cell[][] =>
      this.sql.get("SELECT 1 FROM sqlite_master WHERE name = ?", table)
        ? this.sql.all<Cell[]>(`SELECT * FROM ${table} WHERE run = ?`, run).map((row) => row.slice(1))
        : [];
    return { tasks: of("tasks"), attempts: of("attempts"), edges: of("edges"), details: of("details") };
  }

  spans(run: string): Span[] {
    const sql = `SELECT a.app, COALESCE(t.call, a.app), worker, started, a.ended, error IS NOT NULL
      FROM attempts a LEFT JOIN tasks t ON t.run = a.run AND t.id = a.task WHERE a.run = ? ORDER BY started`;
    type Row = [app: string, title: string, worker: string, start: number, end: number, hasError: number];
    return this.sql.all<Row>(sql, run).map(([app, title, worker, start, end, hasError]) => {
      return { app, title, worker, start, end, isFailed: hasError === 1 };
    });
  }

  /** The mean time of the attempts of these apps that succeeded, for each call. */
  times(run: string, apps: string[]): CallTime[] {
    const sql = `SELECT a.app, t.call, AVG(a.ended - started), COUNT(*)
      FROM attempts a LEFT JOIN tasks t ON t.run = a.run AND t.id = a.task
      WHERE a.run = ? AND error IS NULL AND a.app IN (SELECT value FROM json_each(?)) GROUP BY 1, 2`;
    return this.sql.all<CallTime>(sql, run, JSON.stringify(apps));
  }

  samples(run: string): Sample[] {
    return this.sql
      .all<[number, number, number]>("SELECT time, cpu, bytes FROM samples WHERE run = ? ORDER BY time", run)
      .map(([time, cpu, bytes]) => ({ time, cpu, bytes }));
  }

  close(): void {
    this.sql.close();
  }

  private sourceOf(run: string): RunSource {
    const sql = "SELECT json_extract(view, '$.source') FROM runs WHERE id = ? AND json_valid(view)";
    const text = this.sql.get<[string | null]>(sql, run)?.[0];
    return text ? parsed<RunSource>(text) : {};
  }

  private insert(table: string, run: string, rows: Cell[][]): void {
    for (let at = 0; at < rows.length;) {
      const count = rows.length - at >= ROWS_AT_ONCE ? ROWS_AT_ONCE : 1;
      const cells: Exclude<Cell, undefined>[] = [run];
      for (const row of rows.slice(at, (at += count))) for (const cell of row) cells.push(cell ?? null);
      const places = `(?1${", ?".repeat(rows[0].length)})`;
      this.sql.run(`REPLACE INTO ${table} VALUES ${Array(count).fill(places).join()}`, ...cells);
    }
  }

  private dropOldest(limits: HistoryLimits): void {
    let tasks = 0;
    const runs = this.sql.all<[string, number]>("SELECT id, recorded FROM runs ORDER BY ended DESC");
    const dropped = runs.filter(
      ([, recorded], position) =>
        ((tasks += recorded) > limits.tasks && position > 0) || position >= limits.runs,
    );
    for (const [id] of dropped) {
      this.sql.run("DELETE FROM runs WHERE id = ?", id);
      for (const table of ["tasks", "attempts", "edges", "samples", "details"])
        this.sql.run(`DELETE FROM ${table} WHERE run = ?`, id);
    }
  }
}
