import { currentEngine, retriesOf } from "../../api";
import type { CellSource } from "../../capture";
import { asText, depict, maskedText, unpackTable } from "../../display";
import { chainOf, type Owner, rootsOf, type RunLog } from "../../engine";
import type { Bundle } from "../../monitoring";
import { now } from "../../support/clock";
import { describeThrown } from "../../support/text";
import { type Traceback, TRACEBACK_VERSION, tracebackText, VALUE_FIELD } from "../../views/model";
import { DisplayLimiter, type Shown } from "../../workers";
import type { CellExecution } from "../cells/execution";
import type { Diagnostic } from "../compiler/diagnostics";
import { EarlierRuns } from "../outputs/earlier-runs";
import { diagnosticText } from "../outputs/excerpt";
import { FailureDisplays, tracebackBundle } from "../outputs/failure-displays";
import { LiveView } from "../outputs/live-view";
import { Display, inSession, type OutputChannel, SESSION } from "../outputs/output";
import { bundleOf, noteSource, withLiveTable } from "../outputs/values";
import { WorkerOutput } from "../outputs/worker-output";
import type { Message } from "./tslab";

interface JupyterError {
  ename: string;
  evalue: string;
  traceback: string[];
}

const STOPPED = "Interrupted: the cell was stopped.";
const MOST_STRAYS = 10;

/** One execution of a cell, and all that appears under it. */
export class Cell implements Owner {
  tasksSubmitted = 0;
  readonly keepsCalls = true;
  interruptedAt?: number;
  isSuperseded = false;
  isOver = false;
  /** Its code has ended. */
  hasEnded = false;
  hasFailed = false;
  follower?: CellExecution;
  private noteStopped!: () => void;
  /** Settles once Stop has been carried out. */
  readonly stopped = new Promise<void>((resolve) => (this.noteStopped = resolve));
  readonly label: string;
  readonly source: CellSource;
  readonly failures = new FailureDisplays(() => this.newDisplay());
  readonly output = new WorkerOutput((name, text) => this.send("stream", { name, text }));
  readonly displays = new DisplayLimiter(
    "this cell's tasks display",
    (shown) => this.showForTask(shown),
    (text) => (this.output.flush(), this.warn(text)),
  );
  private readonly views = new Map<RunLog, LiveView>();
  private readonly earlier: EarlierRuns;
  private pictures: Promise<unknown>[] = [];
  private error?: JupyterError;
  private strays = 0;
  private finishing?: Promise<void>;

  constructor(
    private readonly notebook: OutputChannel,
    readonly request: Message,
    count: number | undefined,
  ) {
    this.label = count === undefined ? "The importing cell" : `Cell ${count}`;
    this.source = {
      name: `cell-${count ?? 0}.compiled.js`,
      label: this.label,
      typed: String(request.content.code),
      cellId: request.metadata.cellId,
    };
    notebook.wire.transcripts.begin(request, count);
    this.earlier = new EarlierRuns(this, this.newDisplay(), this.views);
  }

  get id(): string | undefined {
    return this.source.cellId;
  }

  /** Gives up the wait for some work when the cell is stopped. */
  unlessStopped(work: Promise<unknown>): Promise<unknown> {
    return Promise.race([work, this.stopped]);
  }

  runChanged(run: RunLog): void {
    if (currentEngine().settings.system.display === "none" || run.model.size === 0) return;
    if (!this.views.has(run)) this.views.set(run, new LiveView(run, this.newDisplay(), () => this.isOver));
    this.views.get(run)!.changed();
  }

  showPicture(bundle: Bundle, finished?: Promise<Bundle>): void {
    const display = this.newDisplay();
    const show = (data: Bundle): void => display.show(inSession(data, SESSION));
    show(bundle);
    if (finished) this.pictures.push(finished.then(show, () => {}));
  }

  /** Shows a value as what it is, or else has `print` print it. */
  showValue(value: unknown, print: (value: unknown) => void, isLast = false): void {
    this.output.flush();
    const depiction = depict(value);
    if (depiction instanceof Promise) {
      // Its place among the outputs is now.
      const display = this.newDisplay();
      display.show(asText(value).bundle);
      return void this.pictures.push(
        this.unlessStopped(depiction.then((late) => late && display.show(late.bundle))),
      );
    }
    if (!depiction) return print(maskedText(value));
    if (isLast) noteSource(depiction, value);
    const data = bundleOf(depiction, this);
    this.send("display_data", { data, metadata: { [VALUE_FIELD]: true }, transient: {} });
  }

  /** Stops this cell's tasks, and whatever its code goes on to submit. */
  interrupt(): void {
    this.interruptedAt ??= now();
    this.hasEnded = true;
    this.noteStopped();
    this.notebook.wire.abortWindow.noteStop();
    const { scheduler, tasks } = currentEngine();
    const own = tasks.underWay.values().filter(({ call }) => call.scope.owner === this);
    scheduler.cancelAll([...own, ...retriesOf(this)], "its cell was interrupted");
    this.hasFailed = true;
    this.output.flush();
    this.error = { ename: "Interrupted", evalue: "the cell was stopped", traceback: [STOPPED] };
    this.warn(`${STOPPED}\n`);
  }

  /** Shows the error that ended the cell. */
  fail(error: unknown): void {
    this.hasFailed = true;
    const task = currentEngine().failures.taskThatThrew(error);
    this.output.flush();
    const { name: ename, message: evalue } = describeThrown(error);
    const traceback = task ? this.failures.show(rootsOf(task), task, true) : this.showOwn(error, true);
    this.error = { ename, evalue, traceback: tracebackText(traceback).split("\n") };
    // Jupyter needs an error output. Under our traceback, one line of it is enough.
    this.send("error", { ename, evalue, traceback: [`${ename}: ${evalue.split("\n")[0]}`] });
  }

  /** Shows what a timer or a promise of the cell's has thrown with nothing to catch it. */
  showStray(error: unknown): void {
    if (this.strays++ < MOST_STRAYS) this.showOwn(error, false);
    else if (this.strays === MOST_STRAYS + 1)
      this.newDisplay().show({ "text/plain": "… further uncaught errors of this cell are left out." });
  }

  /** Shows what the compiler has found wrong. */
  complain(diagnostics: Diagnostic[], isFatal = true): void {
    if (diagnostics.length === 0) return;
    this.warn(diagnostics.map(diagnosticText).join(""));
    if (!isFatal) return;
    const [evalue] = diagnostics[0].messages;
    this.hasFailed = true;
    this.error = { ename: "CompileError", evalue, traceback: [evalue] };
  }

  /** Brings every output up to date, and results to disk. The notebook is told that the cell has ended after this. */
  finish(): Promise<void> {
    return (this.finishing ??= (async () => {
      this.isOver = true;
      const { stores, failures, tasks } = currentEngine();
      stores.flushAfterTasks();
      this.displays.flush();
      this.output.flush();
      const unseen = failures.takeUnseen(tasks.underWay, ({ task }) => task.call.scope.owner === this);
      if (unseen.length > 0) this.failures.show(unseen);
      await Promise.all([
        ...[...this.views.values()].map((view) => view.flush()),
        ...this.pictures.splice(0),
      ]);
      this.failures.refresh();
      this.earlier.refresh();
    })());
  }

  /** For one that has ended, while its tasks go on. */
  async flush(): Promise<void> {
    this.output.flush();
    await Promise.all([...this.views.values()].map((view) => view.flush(true)));
    this.failures.refresh();
  }

  /** What nbclient and other programs read from the reply. */
  amend(reply: Message): void {
    if (this.error && reply.content.status === "error") Object.assign(reply.content, this.error);
  }

  private showOwn(error: unknown, precedesError: boolean): Traceback {
    const traceback: Traceback = {
      version: TRACEBACK_VERSION,
      chain: chainOf(error).map(({ thrown }) => thrown),
      ...{ path: [], skipped: { count: 0, names: [] }, count: 1, otherMessages: [], precedesError },
    };
    this.newDisplay().show(tracebackBundle(traceback));
    return traceback;
  }

  private showForTask({ json, id, isUpdate, table }: Shown): void {
    const open = table ? () => unpackTable(JSON.parse(table)) : undefined;
    const data = withLiveTable(JSON.parse(json) as Bundle, open, this);
    // What was printed before it must come before it.
    if (!isUpdate) this.output.flush();
    if (id !== undefined) new Display(this.notebook, this.request, id, isUpdate).show(data);
    else this.send("display_data", { data, metadata: {}, transient: {} });
  }

  private send(type: string, content: object): void {
    this.notebook.wire.send(this.request, type, content);
  }

  private warn(text: string): void {
    this.send("stream", { name: "stderr", text });
  }

  private newDisplay(): Display {
    return new Display(this.notebook, this.request);
  }
}
