import { LRUCache } from "lru-cache";
import { currentEngine } from "../../api";
import { bytesOfArgs, sketch } from "../../codec";
import {
  type Engine,
  FailureGroup,
  failureOf,
  fullArgumentsOf,
  hasSecretParameter,
  type RunLog,
  type Task,
} from "../../engine";
import { endOf, HistoryDatabase, holdsWorker, recorderOf, recordOf, tasksIn } from "../../monitoring";
import { now } from "../../support/clock";
import { ConfigError } from "../../support/errors";
import { runTimeline, taskPage } from "../../views";
import {
  type Answer,
  isSettled,
  NO_ROW,
  recordOfTasks,
  type Request,
  RUN_VERSION,
  type RunView,
  SORT_KEYS,
  sumOf,
  TaskRecord,
  type TaskView,
  taskViews,
  type TimeRequest,
  totalCounts,
} from "../../views/model";

/** Of all runs together. The oldest runs make room, and a run that has this many alone records no more. */
export const MOST_ROWS = 2_000_000;
/** The memory that other things take, in rows. */
const [ROWS_PER_TEXT, ROWS_PER_NOTES, ROWS_PER_RUN] = [2, 10, 80];
const [MOST_PLAIN_ARGS, MOST_NOTES, MOST_FAILED_ATTEMPTS] = [200_000, 20_000, 10_000];
const LONGEST_ARGS = 120;
const LONGEST_LOG = 200;
const [NARROWEST, WIDEST] = [200, 4000];
const RECORDED_PLAIN = "\0";

export const isTimeRequest = (request: Request): request is TimeRequest =>
  request.method === "timeline" || request.method === "taskPage" || request.method === "task";

/** Plain arguments are kept as JSON, which is many times quicker to make than their sketch. */
const present = (args: string): string =>
  args[0] === RECORDED_PLAIN ? sketch(JSON.parse(`[${args.slice(1)}]`), LONGEST_ARGS) : args;

/** A run's record, with the texts that are worth their cost. */
class RunRecord extends TaskRecord {
  constructor(mostRows: number) {
    super(mostRows, present);
  }

  get weight(): number {
    return ROWS_PER_RUN + this.size + ROWS_PER_TEXT * this.args.size + ROWS_PER_NOTES * this.notes.size;
  }

  noteState({ info, call }: Task): void {
    const { size } = this;
    const row = this.update(info);
    if (row === NO_ROW) return;
    const text = info.fullArgs ?? info.args;
    if (text !== undefined) {
      const { label, result, error, why, log, files, state } = info;
      this.args.set(row, text);
      const isPlain =
        label === undefined && error === undefined && (info.args === undefined || !isSettled(state));
      if (isPlain || (this.notes.size >= MOST_NOTES && error === undefined)) return;
      const reason = why?.reason === "uncached" ? undefined : why;
      this.notes.set(row, { label, result, error, why: reason, log: log?.slice(-LONGEST_LOG), files });
      return;
    }
    const args = row === size ? call.snapshot?.lightArgs : undefined;
    if (typeof args !== "object" || hasSecretParameter(call.spec.fn)) return;
    if (args.length === 1 && typeof args[0] === "number") this.columns.number[row] = args[0];
    else if (this.args.size < MOST_PLAIN_ARGS && bytesOfArgs(args) <= LONGEST_ARGS)
      this.args.set(row, RECORDED_PLAIN + JSON.stringify(args).slice(1, -1));
  }

  noteFailure(task: Task, failure: { error: unknown }): void {
    const [row, { attempt, startedAt, worker = "" }] = [this.rowOf(task.id), task.info];
    if (row === NO_ROW || !holdsWorker(task) || this.failedAttempts.length >= MOST_FAILED_ATTEMPTS) return;
    const end = endOf(recordOf(task, failure));
    this.failedAttempts.push({ row, attempt, worker: this.workers.codeOf(worker), start: startedAt!, end });
  }
}

/** All that the engine still knows of a task, or else what its row has. */
function viewOfTask(run: string, record: TaskRecord, row: number): RunView {
  const recorded = record.viewOf(row);
  const task =
    record instanceof RunRecord
      ? currentEngine().tasks.find(record.retries.get(row) ?? recorded.id)
      : undefined;
  const outcome = task?.state === "failed" ? failureOf(task) : undefined;
  const group = outcome && !outcome.blockedBy ? new FailureGroup(outcome.roots[0]) : undefined;
  group?.add(group.first);
  const [known] = task ? taskViews(new Set([task.info]), false) : [];
  const shown: TaskView = known
    ? {
        ...known,
        args: known.args ?? recorded.args,
        fullArgs: task!.info.fullArgs ?? fullArgumentsOf(task!),
        traceback: group && 0,
      }
    : recorded;
  return {
    version: RUN_VERSION,
    id: run,
    display: "graph",
    isGrouped: true,
    tasks: [shown],
    groups: [],
    savedMs: 0,
    reasons: [],
    tracebacks: group ? [group.traceback()] : [],
  };
}

interface PastRun {
  edition: string;
  record: TaskRecord;
  size: number;
}

/** Keeps a row for every task of the kernel's runs, and answers the timeline and the table from them or from the history. */
export class TaskRecords {
  /** A record goes with its run, as when its cell is run again. */
  private readonly records = new WeakMap<RunLog, RunRecord | null>();
  /** Oldest first. */
  private readonly runs = new Map<string, WeakRef<RunLog>>();
  private readonly past = new LRUCache<string, PastRun>({ max: 4 });
  private untilCheck = 0;

  constructor(private readonly mostRows = MOST_ROWS) {}

  follow({ runs, events, settings }: Engine): void {
    let lastRun: RunLog | undefined;
    let last: RunRecord | null | undefined;
    // Not `stateChanged`: while that is heard, every start is announced, which small tasks would feel.
    runs.changed.subscribe((run, task) => {
      if (!task) return;
      if (run !== lastRun) [lastRun, last] = [run, this.records.get(run)];
      if (last === undefined && settings.system.display !== "none") last = this.begin(run);
      last?.noteState(task);
      if (--this.untilCheck > 0) return;
      this.makeRoom(run);
      lastRun = undefined;
    });
    events.attemptEnded.subscribe((task, failure) => {
      if (failure && !task.isHidden) this.records.get(runs.of(task))?.noteFailure(task, failure);
    });
  }

  answer(request: TimeRequest): Omit<Answer, "id"> {
    const run = this.runs.get(request.run)?.deref();
    const at = now();
    const own = run && this.records.get(run);
    const { record, size } = own
      ? { record: own, size: run.model.size }
      : (this.fromHistory(request.run) ?? {});
    if (!record) return {};
    const missing = Math.max(size! - record.size + record.dropped.size, 0);
    const found: Omit<Answer, "id"> = {};
    if (request.method === "task") {
      const row = record.rowOf(request.task);
      if (row >= 0) found.view = viewOfTask(request.run, record, row);
    } else if (request.method === "timeline") {
      const width = Math.min(Math.max(Number(request.width) || 0, NARROWEST), WIDEST);
      found.timeline = runTimeline(record, width, at, missing === 0);
    } else {
      const { sort, search, offset } = request;
      if (
        !SORT_KEYS.includes(sort) ||
        typeof search !== "string" ||
        !(Number.isInteger(offset) && offset >= 0)
      )
        throw new ConfigError(
          "The kernel cannot read this request for tasks. Install one version of tslab-flow for it and for JupyterLab.",
        );
      found.page = taskPage(record, request, at);
    }
    return { ...found, missing, costMs: now() - at };
  }

  private fromHistory(run: string): PastRun | undefined {
    recorderOf(currentEngine()).writeAll();
    return HistoryDatabase.read(currentEngine().settings.dir, (history) => {
      const edition = history.editionOf(run);
      if (edition === undefined) return undefined;
      if (this.past.get(run)?.edition !== edition) {
        const { tasks, groups } = history.view(run)!;
        // Those that had not ended have no rows.
        const all = new Map([...tasks, ...tasksIn(history.rows(run))].map((task) => [task.id, task]));
        this.past.set(run, {
          edition,
          record: recordOfTasks([...all.values()]),
          size: sumOf(totalCounts(groups)),
        });
      }
      return this.past.get(run);
    });
  }

  private begin(run: RunLog): RunRecord {
    const record = new RunRecord(this.mostRows);
    this.records.set(run, record);
    this.runs.set(run.model.id, new WeakRef(run));
    return record;
  }

  private makeRoom(kept: RunLog): void {
    this.untilCheck = this.mostRows / 100;
    let total = this.records.get(kept)?.weight ?? 0;
    for (const [id, reference] of [...this.runs].reverse()) {
      const run = reference.deref();
      if (run === kept) continue;
      const weight = run ? this.records.get(run)!.weight : Infinity;
      if (total + weight <= this.mostRows) total += weight;
      else {
        this.runs.delete(id);
        if (run) this.records.set(run, null);
      }
    }
  }
}
