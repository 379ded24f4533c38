import path from "node:path";
import { isSettled } from "../model/task-info";
import { attemptEnds, shutdowns } from "../runtime/events";
import { type Ledger, ledgerChanges, ledgerOf } from "../runtime/ledger";
import { configured, flowDir } from "../runtime/settings";
import { type Task } from "../runtime/task";
import { now } from "../support/clock";
import { ConfigError } from "../support/errors";
import { log, warnOnce } from "../support/log";
import { displayPath } from "../support/places";
import { isCorruption, preloadSqlite } from "../support/sqlite";
import { messageOf } from "../support/text";
import { HistoryDatabase, type HistoryLimits } from "./database";
import { ResourceMeter } from "./resources";
import { News } from "./rows";
import { forgetSpans, holdsWorker, noteSpan, recordOf } from "./spans";

const TICK_MS = 500;
const TICKS_PER_WRITE = 4;
/** Workers wait while rows are written, so a run that is under way writes those of this many tasks at a time. */
const MOST_WHILE_BUSY = 1000;
/** A run has rows for this many tasks, and for a tenth as many failures after them. Its counts cover all. */
const MOST_RECORDED = 10_000;
/** Each time a run has this many samples more, they are taken half as often. */
const SAMPLES_PER_HALVING = 300;

function limits(): HistoryLimits {
  const { history } = configured.system;
  const given = typeof history === "object" ? history : {};
  return { runs: given.runs ?? 100, tasks: given.tasks ?? 100_000 };
}

/** What is still to be written of one run. */
class Draft {
  readonly news = new News();
  recorded = 0;
  endedAt = now();
  readonly dir = flowDir();
  readonly most = Math.min(MOST_RECORDED, limits().tasks);
  meter = new ResourceMeter();
  private samples = 0;
  private ticks = 0;

  hasRoom(isFailure: boolean): boolean {
    return this.recorded < this.most * (isFailure ? 1.1 : 1);
  }

  tick(): void {
    if (++this.ticks % 2 ** Math.floor(this.samples / SAMPLES_PER_HALVING) === 0) this.sample();
  }

  sample(): void {
    this.news.samples.push(this.meter.sample());
    this.samples++;
  }
}

const drafts = new WeakMap<Ledger, Draft>();
const unwritten = new Map<Ledger, Draft>();
let timer: NodeJS.Timeout | undefined;
let ticks = 0;
let open: { dir: string; database: HistoryDatabase } | undefined;

function draftOf(ledger: Ledger): Draft {
  let draft = unwritten.get(ledger);
  if (draft) return draft;
  draft = drafts.get(ledger) ?? new Draft();
  drafts.set(ledger, draft);
  unwritten.set(ledger, draft);
  timer ??= setInterval(tick, TICK_MS).unref();
  preloadSqlite();
  return draft;
}

function tick(): void {
  for (const [ledger, draft] of unwritten) if (ledger.model.underWay > 0) draft.tick();
  if (++ticks % TICKS_PER_WRITE === 0 || [...unwritten.keys()].every(({ model }) => model.underWay === 0))
    write(MOST_WHILE_BUSY);
}

function noteTask(ledger: Ledger, task?: Task): void {
  if (!task || configured.system.history === false) return;
  const draft = draftOf(ledger);
  const { info } = task;
  if (!isSettled(info.state)) return;
  draft.endedAt = info.endedAt!;
  if (!draft.hasRoom(info.state === "failed")) return;
  draft.recorded++;
  draft.news.tasks.push(info);
}

function noteAttempt(task: Task, failure?: { error: unknown }): void {
  if (!holdsWorker(task)) return;
  const record = recordOf(task, failure);
  noteSpan(record);
  if (configured.system.history === false) return;
  const draft = draftOf(ledgerOf(task.scope.owner));
  if (draft.hasRoom(failure !== undefined)) draft.news.attempts.push(record);
}

function databaseIn(dir: string): HistoryDatabase {
  if (open?.dir !== dir || !HistoryDatabase.exists(dir)) {
    closeDatabase();
    open = { dir, database: HistoryDatabase.create(dir) };
  }
  return open.database;
}

function closeDatabase(): void {
  open?.database.close();
  open = undefined;
}

/** Writes all that has happened since the last time. Trouble with the history never reaches a task. */
export function writeHistory(): void {
  write(Infinity);
}

function write(mostWhileBusy: number): void {
  for (const [ledger, draft] of unwritten) {
    const { news, recorded, dir } = draft;
    const isOver = ledger.model.underWay === 0;
    if (isOver) draft.sample();
    if (isOver) unwritten.delete(ledger);
    const rows = news.take(isOver ? Infinity : mostWhileBusy);
    const label = ledger.owner.label ?? path.basename(process.argv[1] ?? "script");
    try {
      const update = {
        id: ledger.model.id,
        label,
        startedAt: ledger.startedAt,
        endedAt: isOver ? draft.endedAt : now(),
        recorded,
        rows,
        view: ledger.view(),
      };
      databaseIn(dir).write([update], limits());
    } catch (error) {
      log("warn", "the history could not be written", { why: messageOf(error) });
      // A full or read-only disk is for the cache to warn of, if anything is lost by it.
      if (error instanceof ConfigError) warnOnce(messageOf(error));
      if (isCorruption(error))
        warnOnce(
          `the history in ${displayPath(dir)} is damaged. Delete its "history" folder to start a new one.`,
        );
    }
  }
  if (unwritten.size > 0) return;
  clearInterval(timer);
  timer = undefined;
}

export function recordHistory(): void {
  ledgerChanges.subscribe(noteTask);
  attemptEnds.subscribe(noteAttempt);
  shutdowns.subscribe(() => {
    writeHistory();
    closeDatabase();
    forgetSpans();
  });
  process.on("exit", writeHistory);
}
