import path from "node:path";
import Denque from "denque";
import type { Configuration, Engine, RunLog, Task } from "../../engine";
import { now } from "../../support/clock";
import { ConfigError } from "../../support/errors";
import { log, warnOnce } from "../../support/log";
import { remember } from "../../support/memo";
import { displayPath } from "../../support/paths";
import { preloadSqlite } from "../../support/sqlite/sqlite";
import { Busy, isCorruption, NoLocks, troubleOf } from "../../support/sqlite/store-trouble";
import { messageOf } from "../../support/text";
import { isSettled } from "../../views/model";
import { HistoryDatabase, historyIn, type HistoryLimits } from "./database";
import { ResourceMeter } from "./resources";
import { PendingRows } from "./rows";
import { type RunSource, runSourceOf } from "./source";
import { type AttemptRecord, holdsWorker, recordOf } from "./spans";

const MOST_ATTEMPTS = 20_000;
const TICK_MS = 500;
const TICKS_PER_WRITE = 4;
/** Workers wait while rows are written, so a run that is under way writes those of this many tasks at a time. */
const MOST_WHILE_BUSY = 1000;
/** Each time a run has this many samples more, they are taken half as often. */
const SAMPLES_PER_HALVING = 300;

function limitsOf({ system: { history } }: Configuration): HistoryLimits {
  const given = typeof history === "object" ? history : {};
  return { runs: given.runs ?? 100, tasks: given.tasks ?? 100_000 };
}

function warnOfTrouble(error: unknown, dir: string): void {
  log("warn", "the history could not be written", { why: messageOf(error) });
  const subject = `the history in ${displayPath(dir)}`;
  // A full or read-only disk is for the cache to warn of, if anything is lost by it.
  if (error instanceof ConfigError) warnOnce(messageOf(error));
  if (isCorruption(error)) warnOnce(`${subject} is damaged. Delete its "history" folder to start a new one.`);
  if (error instanceof NoLocks || error instanceof Busy) {
    const { cause, remedy } = troubleOf(error, historyIn(dir), false);
    // The cache has the same topics, since one cause is worth one warning.
    const topic = `${error instanceof NoLocks ? "locks" : "unusable"} ${dir}`;
    warnOnce(`${subject} cannot be written: ${cause}. ${remedy}`, topic);
  }
}

/** What is still to be written of one run. */
class PendingRun {
  readonly rows = new PendingRows();
  recorded = 0;
  endedAt = now();
  readonly dir: string;
  private readonly most: number;
  private readonly meter: ResourceMeter;
  private samples = 0;
  private ticks = 0;

  constructor({ settings, executors }: Engine) {
    this.dir = settings.dir;
    this.most = limitsOf(settings).tasks;
    this.meter = new ResourceMeter(executors);
  }

  hasRoom(isFailure: boolean): boolean {
    return this.recorded < this.most * (isFailure ? 1.1 : 1);
  }

  tick(): void {
    if (++this.ticks % 2 ** Math.floor(this.samples / SAMPLES_PER_HALVING) === 0) this.sample();
  }

  sample(): void {
    this.rows.samples.push(this.meter.sample());
    this.samples++;
  }
}

/** Writes an engine's runs to the history, and keeps its latest attempts for the timeline. */
export class Recorder {
  /** Those that have ended, oldest first. */
  readonly attempts = new Denque<AttemptRecord>([], { capacity: MOST_ATTEMPTS });
  private readonly known = new WeakMap<RunLog, PendingRun>();
  private readonly unwritten = new Map<RunLog, PendingRun>();
  private timer?: NodeJS.Timeout;
  private ticks = 0;
  private open?: { dir: string; database: HistoryDatabase };

  constructor(private readonly engine: Engine) {
    engine.runs.changed.subscribe((run, task) => task && this.noteTask(run, task));
    engine.events.attemptEnded.subscribe((task, failure) => this.noteAttempt(task, failure));
    engine.events.closing.subscribe(() => {
      process.off("exit", this.writeAll);
      this.writeAll();
      this.open?.database.close();
      this.open = undefined;
    });
    process.on("exit", this.writeAll);
  }

  /** Writes all that has happened since the last time. Trouble with the history never reaches a task. */
  readonly writeAll = (): void => this.write(Infinity);

  sourceOf(run: RunLog): RunSource {
    const dir = this.known.get(run)?.dir ?? this.engine.settings.dir;
    return runSourceOf(run.owner, dir);
  }

  /** Gives some runs the present name of their notebook. */
  rename(runs: string[], file: string): void {
    try {
      this.databaseIn(this.engine.settings.dir).rename(runs, file);
    } catch (error) {
      log("warn", "the history could not be written", { why: messageOf(error) });
    }
  }

  private pendingOf(run: RunLog): PendingRun | undefined {
    if (this.engine.settings.system.history === false) return undefined;
    let pending = this.unwritten.get(run);
    if (pending) return pending;
    pending = remember(this.known, run, () => new PendingRun(this.engine));
    this.unwritten.set(run, pending);
    this.timer ??= setInterval(() => this.tick(), TICK_MS).unref();
    preloadSqlite();
    return pending;
  }

  private tick(): void {
    const busy = [...this.unwritten].filter(([run]) => run.model.underWay > 0);
    for (const [, pending] of busy) pending.tick();
    if (++this.ticks % TICKS_PER_WRITE === 0 || busy.length === 0) this.write(MOST_WHILE_BUSY);
  }

  private noteTask(run: RunLog, task: Task): void {
    const { info } = task;
    const isOver = isSettled(info.state);
    // A run with other tasks under way is pending already.
    const pending = isOver || run.model.underWay < 2 ? this.pendingOf(run) : undefined;
    if (!pending || !isOver) return;
    if (!info.isDropped) pending.endedAt = info.endedAt!;
    if (info.fullArgs === undefined || !pending.hasRoom(info.state === "failed")) return;
    if (info.origin === "ran" && holdsWorker(task)) pending.rows.attempts.push(info);
    pending.recorded++;
    pending.rows.tasks.push(info);
  }

  private noteAttempt(task: Task, failure?: { error: unknown }): void {
    if (!holdsWorker(task)) return;
    const record = recordOf(task, failure);
    this.attempts.push(record);
    const pending = failure && this.pendingOf(this.engine.runs.of(task));
    if (pending?.hasRoom(true)) pending.rows.attempts.push(record);
  }

  private databaseIn(dir: string): HistoryDatabase {
    if (this.open?.dir !== dir || !HistoryDatabase.exists(dir)) {
      this.open?.database.close();
      this.open = undefined;
      this.open = { dir, database: HistoryDatabase.create(dir) };
    }
    return this.open.database;
  }

  private write(mostWhileBusy: number): void {
    for (const [run, pending] of this.unwritten) {
      const { recorded, dir } = pending;
      const { model, startedAt } = run;
      const isOver = model.underWay === 0;
      if (isOver) pending.sample();
      if (isOver) this.unwritten.delete(run);
      const rows = pending.rows.take(isOver ? Infinity : mostWhileBusy);
      const label = run.owner.label ?? path.basename(process.argv[1] ?? "script");
      const endedAt = isOver ? pending.endedAt : now();
      try {
        const update = { id: model.id, label, startedAt, endedAt, recorded, rows, view: run.view() };
        this.databaseIn(dir).write({ ...update, source: this.sourceOf(run) }, limitsOf(this.engine.settings));
      } catch (error) {
        warnOfTrouble(error, dir);
      }
    }
    if (this.unwritten.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}

const recorders = new WeakMap<Engine, Recorder>();

/** It records from when it is first asked for. */
export const recorderOf = (engine: Engine): Recorder =>
  remember(recorders, engine, () => new Recorder(engine));
