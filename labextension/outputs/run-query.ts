import { formatCount, plural } from "../../src/views/format";
import {
  type Answer,
  recordOfTasks,
  type RunView,
  sumOf,
  type TaskRecord,
  type TimeRequest,
  totalCounts,
} from "../../src/views/model";
import type { IKernelRequests } from "../host";

const LEAST_REST_MS = 400;
/** Keeping one answer up to date may take these shares of the kernel's time and of the page's. */
const [KERNEL_SHARE, PAGE_SHARE] = [0.015, 0.1];
/** A kernel that is running a cell's own code answers nothing. After this long, what the view holds stands in. */
const PATIENCE_MS = 1000;

const PART_BECAUSE = {
  busy: "The kernel is busy, and has yet to send the rest.",
  unknown: "The history no longer has the rest.",
  gone: "The history has the rest, once this notebook's kernel has loaded tslab-flow.",
};

/** A run as its view has it at one moment. */
export interface IRunState {
  view: RunView;
  kernel: IKernelRequests | undefined;
  /** That one, or else one that can read the run's history. */
  reader: IKernelRequests | undefined;
  /** By the clock of its tasks, while some are under way and followed. */
  now: number | undefined;
}

export interface IQuestion<Result> {
  /** Throws, or gives nothing, if the answer does not have it. */
  read(answer: Answer): Result | undefined;
  /** The same from the tasks that the view holds. */
  fromSaved(record: TaskRecord, now: number, isWhole: boolean): Result;
  /** `note` says which tasks it leaves out. */
  show(result: Result, note: string): void;
}

/** Keeps the answer to a question about a run fresh: at once if the question changes, and at leisure if the run does. */
export class RunQuery<Result> {
  private _wanted?: { run: IRunState; request: TimeRequest; question: string };
  private _asked?: { run: IRunState; question: string };
  private _answered?: string;
  private _isAsking = false;
  private _restsUntil = 0;
  private _lastRestMs = 0;
  private _timer?: number;

  constructor(private readonly _question: IQuestion<Result>) {}

  /** The present question has had no answer yet. */
  get isPending(): boolean {
    return this._wanted !== undefined && this._wanted.question !== this._answered;
  }

  want(run: IRunState, request: TimeRequest): void {
    this._wanted = { run, request, question: JSON.stringify(request) };
    this._schedule();
  }

  stop(): void {
    this._wanted = this._asked = this._answered = undefined;
    clearTimeout(this._timer);
  }

  private _schedule(): void {
    const [wanted, asked] = [this._wanted, this._asked];
    if (!wanted || this._isAsking) return;
    clearTimeout(this._timer);
    const { view, reader, now } = wanted.run;
    if (wanted.question !== asked?.question || reader !== asked.run.reader) return void this._ask();
    if (view === asked.run.view && now === asked.run.now) return;
    // The end of a run is not worth a long wait.
    const rest = Math.min(this._restsUntil - performance.now(), now === undefined ? LEAST_REST_MS : Infinity);
    this._timer = window.setTimeout(() => void this._ask(), rest);
  }

  private async _ask(): Promise<void> {
    const { run, request, question } = (this._asked = this._wanted!);
    this._isAsking = true;
    if (this._answered === undefined)
      this._timer = window.setTimeout(() => this._showSaved("busy"), PATIENCE_MS);
    let [result, answer]: [Result?, Answer?] = [];
    try {
      answer = await run.reader?.ask?.(request);
      result = answer && this._question.read(answer);
    } catch {
      // The kernel has gone, or is of another version. What the view holds is shown, with a note if it is not all.
    }
    clearTimeout(this._timer);
    const startedAt = performance.now();
    if (this._wanted?.question === question) {
      this._answered = question;
      const missing = Number(answer?.missing);
      const note =
        missing > 0 ? `Only part of the run: the record leaves out ${plural(missing, "task")}.` : "";
      if (result === undefined) this._showSaved(this._wanted.run.reader ? "unknown" : "gone");
      else this._question.show(result, note);
    }
    const [kernelMs, pageMs] = [Number(answer?.costMs) || 0, performance.now() - startedAt];
    const restMs = Math.max(kernelMs / KERNEL_SHARE, pageMs / PAGE_SHARE);
    // One slow answer says little, and the first always is.
    this._restsUntil = performance.now() + Math.max(LEAST_REST_MS, Math.min(restMs, this._lastRestMs));
    this._lastRestMs = restMs;
    this._isAsking = false;
    this._schedule();
  }

  private _showSaved(why: keyof typeof PART_BECAUSE): void {
    const { view, now } = this._wanted!.run;
    const record = recordOfTasks(view.tasks);
    const total = sumOf(totalCounts(view.groups));
    const isWhole = !view.isGrouped || record.size >= total;
    const note = `Only part of the run: ${formatCount(record.size)} of its ${plural(total, "task")}. ${PART_BECAUSE[why]}`;
    const latest = Math.max(...view.tasks.map((task) => task.endedAt ?? task.startedAt ?? task.submittedAt));
    this._question.show(
      this._question.fromSaved(record, now ?? view.at ?? latest, isWhole),
      isWhole ? "" : note,
    );
  }
}
