import { shortenCall } from "../call-text";
import { callTextOf, type Status, STATUSES, statusOf, type TaskView } from "./run-view";
import { codeOf, CODES } from "./tally";
import { isSettled, type TaskInfo, type TaskState } from "./task-info";

/** What a record reads of a task: a `TaskInfo`, or a saved `TaskView`. */
export type Recorded = Omit<TaskInfo, "inputs" | "parent"> & {
  inputs: { id: number }[];
  parent?: { id: number };
};

type Notes = Pick<TaskView, "label" | "result" | "error" | "why" | "log" | "files" | "isFail">;

/** An attempt that failed. Its task may have had another since. */
export interface FailedAttempt {
  row: number;
  attempt: number;
  worker: number;
  start: number;
  end: number;
}

export const NO_ROW = -1;
const KINDS: TaskInfo["kind"][] = ["function", "shell", "join"];
const JOIN = KINDS.indexOf("join");
const stateOf = (status: Status): TaskState =>
  status === "ran" || status === "cache" || status === "attached" ? "done" : status;
const SETTLED = STATUSES.map((status) => isSettled(stateOf(status)));
const PAGE_BITS = 8;
const PAGE_MASK = (1 << PAGE_BITS) - 1;
/** More than a saved view can hold, since a page has no shared buffers. */
const MOST_UNSHARED_ROWS = 10_000;
const SHORT_ARGS = 200;
const MOST_NAMES = 0xffff;

/** Numbers the names that a column holds. */
class Names {
  readonly all: string[] = [];
  private readonly codes = new Map<string, number>();
  private last?: string;
  private lastCode = 0;

  codeOf(name: string): number {
    if (name === this.last) return this.lastCode;
    let code = this.codes.get(name);
    if (code === undefined) {
      code = Math.min(this.all.length, MOST_NAMES);
      this.all[code] = code < MOST_NAMES ? name : "(others)";
      if (code < MOST_NAMES) this.codes.set(name, code);
    }
    this.last = name;
    return (this.lastCode = code);
  }
}

/** V8 collects its whole heap after each 64 MB of plain buffers, which takes longer than all the recording. Shared ones do not count. */
const bufferOf = (rows: number, bytes: number): ArrayBufferLike =>
  rows > MOST_UNSHARED_ROWS ? new SharedArrayBuffer(rows * bytes) : new ArrayBuffer(rows * bytes);

/** Times are in ms since 1970, and NaN until they are known. */
const columnsOf = (rows: number) => ({
  id: new Uint32Array(bufferOf(rows, 4)),
  app: new Uint16Array(bufferOf(rows, 2)),
  worker: new Uint16Array(bufferOf(rows, 2)),
  status: new Uint8Array(bufferOf(rows, 1)),
  kind: new Uint8Array(bufferOf(rows, 1)),
  attempt: new Uint16Array(bufferOf(rows, 2)),
  submitted: new Float64Array(bufferOf(rows, 8)),
  start: new Float64Array(bufferOf(rows, 8)),
  end: new Float64Array(bufferOf(rows, 8)),
  ms: new Float32Array(bufferOf(rows, 4)),
  /** The argument of a call on one number. */
  number: new Float64Array(bufferOf(rows, 8)),
  /** The time in the longest chain of tasks that leads to this one, with its own once it has settled. */
  chain: new Float64Array(bufferOf(rows, 8)),
  /** The row before it in that chain, which had settled first. */
  before: new Int32Array(bufferOf(rows, 4)),
});

/** A row for each task of a run, in typed arrays, which the garbage collector has no need to look at. */
export class TaskRecord {
  size = 0;
  columns = columnsOf(8);
  readonly apps = new Names();
  readonly workers = new Names();
  readonly args = new Map<number, string>();
  readonly notes = new Map<number, Notes>();
  readonly failedAttempts: FailedAttempt[] = [];
  /** The rows of tasks whose join app has been run again. */
  readonly dropped = new Set<number>();
  /** By row, the id of the task that has taken its place. */
  readonly retries = new Map<number, number>();
  /** The settled row whose chain is longest. */
  longest = NO_ROW;
  firstStart = Infinity;
  /** Each row plus one, by id. A run's ids mostly follow each other. */
  private readonly pages = new Map<number, Int32Array>();
  private lastPage?: Int32Array;
  private lastPageAt = -1;

  /** `present` is given arguments before they are shown. */
  constructor(
    private readonly mostRows: number,
    private readonly present = (args: string): string => args,
  ) {
    this.workers.codeOf("");
  }

  rowOf(id: number): number {
    const page = this.pageOf(id);
    return page ? page[id & PAGE_MASK] - 1 : NO_ROW;
  }

  /** Takes in a task's present state, and gives its row if there is room for it. */
  update(task: Recorded): number {
    let row = this.rowOf(task.id);
    if (row === NO_ROW && task.firstId !== undefined) row = this.reopen(task);
    if (task.isDropped) this.dropped.add(row);
    if (row === NO_ROW) {
      if (this.size === this.mostRows) return NO_ROW;
      row = this.admit(task);
    }
    const { columns } = this;
    const { state } = task;
    const was = columns.status[row];
    if (SETTLED[was]) return row;
    const code = (columns.status[row] = codeOf(statusOf(task)));
    if (was === CODES.waiting && state !== "waiting")
      for (let at = 0; at < task.inputs.length; at++) this.follow(row, this.rowOf(task.inputs[at].id));
    // Between two attempts, a task still has the start of the one before.
    if (state === "queued" || (state === "cancelled" && was === CODES.queued)) columns.start[row] = NaN;
    else if (task.startedAt !== undefined) {
      columns.start[row] = task.startedAt;
      columns.worker[row] = this.workers.codeOf(task.worker ?? "");
      columns.attempt[row] = task.attempt;
    }
    if (SETTLED[code]) this.settle(row, task);
    if (columns.start[row] < this.firstStart && !this.isJoin(row)) this.firstStart = columns.start[row];
    return row;
  }

  isJoin(row: number): boolean {
    return this.columns.kind[row] === JOIN;
  }

  /** How long its latest attempt ran, or has been running at `now`. NaN if there is none. */
  took(row: number, now: number): number {
    const { status, start, end, ms } = this.columns;
    const code = status[row];
    if (code === CODES.running) return Math.max(now - start[row], 0);
    if (!SETTLED[code] || code === CODES.cache) return NaN;
    const seen = end[row] - start[row];
    // An attached task may have come in half way, and one that was stopped has no time from its worker.
    if (code === CODES.attached) return Math.min(ms[row], seen);
    return code === CODES.ran || (code === CODES.failed && ms[row] > 0) ? ms[row] : seen;
  }

  argsOf(row: number): string | undefined {
    const text = this.args.get(row);
    if (text !== undefined) return shortenCall(this.present(text), SHORT_ARGS);
    const number = this.columns.number[row];
    return Number.isNaN(number) ? undefined : String(number);
  }

  callOf(row: number): string {
    const name = this.apps.all[this.columns.app[row]];
    return callTextOf({ name, label: this.notes.get(row)?.label, args: this.argsOf(row) });
  }

  viewOf(row: number): TaskView {
    const { id, app, worker, status, kind, attempt, submitted, start, end, ms } = this.columns;
    const known = (value: number): number | undefined => (Number.isNaN(value) ? undefined : value);
    const word = STATUSES[status[row]];
    const state = stateOf(word);
    return {
      id: id[row],
      name: this.apps.all[app[row]],
      kind: KINDS[kind[row]],
      state,
      origin: state === "done" ? (word as TaskView["origin"]) : undefined,
      inputs: [],
      args: this.argsOf(row),
      fullArgs: this.args.has(row) ? this.present(this.args.get(row)!) : undefined,
      worker: this.workers.all[worker[row]] || undefined,
      attempt: attempt[row],
      submittedAt: submitted[row],
      startedAt: known(start[row]),
      endedAt: known(end[row]),
      ms: known(ms[row]),
      ...this.notes.get(row),
    };
  }

  private pageOf(id: number): Int32Array | undefined {
    const at = id >>> PAGE_BITS;
    if (at === this.lastPageAt) return this.lastPage;
    this.lastPageAt = at;
    return (this.lastPage = this.pages.get(at));
  }

  private admit(task: Recorded): number {
    const row = this.size++;
    if (row === this.columns.id.length) this.grow();
    this.number(task.id, row);
    const { columns } = this;
    columns.id[row] = task.id;
    columns.app[row] = this.apps.codeOf(task.name);
    if (task.kind !== "function") columns.kind[row] = KINDS.indexOf(task.kind);
    columns.status[row] = CODES.waiting;
    columns.submitted[row] = task.submittedAt;
    columns.start[row] = columns.end[row] = columns.ms[row] = columns.number[row] = NaN;
    columns.before[row] = NO_ROW;
    // What its caller awaited first leaves no edge, so a call follows whatever had ended there by then.
    const parent = task.parent ? this.rowOf(task.parent.id) : NO_ROW;
    this.follow(row, parent === NO_ROW ? this.longest : columns.before[parent]);
    return row;
  }

  private number(id: number, row: number): void {
    let page = this.pageOf(id);
    if (!page) this.pages.set(this.lastPageAt, (page = this.lastPage = new Int32Array(PAGE_MASK + 1)));
    page[id & PAGE_MASK] = row + 1;
  }

  /** Gives a task that is run again the row of its first. */
  private reopen({ id, firstId, submittedAt }: Recorded): number {
    const row = this.rowOf(firstId!);
    if (row === NO_ROW) return row;
    const { status, submitted, start, end, ms, worker, chain, before } = this.columns;
    this.number(id, row);
    this.retries.set(row, id);
    this.notes.delete(row);
    [status[row], submitted[row], worker[row]] = [CODES.waiting, submittedAt, 0];
    start[row] = end[row] = ms[row] = NaN;
    // A join app follows the tasks that it called.
    while (before[row] > row) before[row] = before[before[row]];
    chain[row] = before[row] === NO_ROW ? 0 : chain[before[row]];
    return row;
  }

  private follow(row: number, earlier: number): void {
    const { chain, before, status } = this.columns;
    if (earlier === NO_ROW || !SETTLED[status[earlier]] || chain[earlier] <= chain[row]) return;
    chain[row] = chain[earlier];
    before[row] = earlier;
  }

  private settle(row: number, task: Recorded): void {
    const { start, end, ms, chain, status } = this.columns;
    end[row] = task.endedAt ?? NaN;
    ms[row] = task.ms ?? NaN;
    // A kernel that was busy hears late of a start.
    if (status[row] === CODES.ran && end[row] - ms[row] < start[row]) start[row] = end[row] - ms[row];
    // A join app's time is that of the tasks that it called.
    if (!this.isJoin(row)) chain[row] += this.took(row, NaN) || 0;
    if (this.longest === NO_ROW || chain[row] > chain[this.longest]) this.longest = row;
    const parent = task.parent ? this.rowOf(task.parent.id) : NO_ROW;
    if (parent !== NO_ROW && !SETTLED[status[parent]]) this.follow(parent, row);
  }

  private grow(): void {
    const old = this.columns;
    // Memory that has not been written to costs nothing, and copying does.
    const factor = old.id.length < 8192 ? 4 : 16;
    this.columns = columnsOf(Math.min(factor * old.id.length, this.mostRows));
    for (const name of Object.keys(old) as (keyof typeof old)[]) this.columns[name].set(old[name]);
  }
}
