import { currentEngine } from "../apps/engine";
import type { CellSource } from "../capture/scripts";
import type { Bundle } from "../display/screen";
import type { RunLog } from "../engine/run-log";
import { rootsOf } from "../failures/causes";
import { RUN_MIME } from "../model/run-view";
import { thrownText, tracebackText } from "../model/traceback";
import { now } from "../support/clock";
import { FlowError } from "../support/errors";
import { describeThrown } from "../support/text";
import type { Owner } from "../tasks/task";
import { chainOf } from "../traceback/thrown";
import { DisplayLimiter, type Shown } from "../worker/displays";
import { FailureDisplays } from "./failure-displays";
import { LiveView, SESSION } from "./live-view";
import { Display, type Notebook } from "./output";
import type { Message } from "./tslab";
import { WorkerOutput } from "./worker-output";

interface JupyterError {
  ename: string;
  evalue: string;
  traceback: string[];
}

/** One execution of a cell, and all that appears under it. */
export class Cell implements Owner {
  tasksSubmitted = 0;
  readonly keepsCalls = true;
  interruptedAt?: number;
  isSuperseded = false;
  isOver = false;
  readonly label: string;
  readonly source: CellSource;
  readonly failures = new FailureDisplays(() => this.newDisplay());
  readonly output = new WorkerOutput((name, text) =>
    this.notebook.wire.send(this.request, "stream", { name, text }),
  );
  readonly displays = new DisplayLimiter(
    "this cell's tasks display",
    (shown) => this.showForTask(shown),
    (text) => (
      this.output.flush(),
      this.notebook.wire.send(this.request, "stream", { name: "stderr", text })
    ),
  );
  private views = new Map<RunLog, LiveView>();
  private pictures: Promise<unknown>[] = [];
  private error?: JupyterError;
  private finishing?: Promise<void>;

  constructor(
    private readonly notebook: Notebook,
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
  }

  get id(): string | undefined {
    return this.source.cellId;
  }

  runChanged(run: RunLog): void {
    if (currentEngine().settings.system.display === "none" || run.model.size === 0) return;
    if (!this.views.has(run)) this.views.set(run, new LiveView(run, this.newDisplay(), () => this.isOver));
    this.views.get(run)!.changed();
  }

  showPicture(bundle: Bundle, finished?: Promise<Bundle>): void {
    const display = this.newDisplay();
    const show = (data: Bundle): void =>
      display.show(
        RUN_MIME in data
          ? { ...data, [RUN_MIME]: { ...(data[RUN_MIME] as object), session: SESSION } }
          : data,
      );
    show(bundle);
    if (finished) this.pictures.push(finished.then(show, () => {}));
  }

  /** Stops this cell's tasks, and whatever its code goes on to submit. */
  interrupt(): void {
    this.interruptedAt = now();
    this.notebook.wire.abortWindow.noteStop();
    const { scheduler, tasks } = currentEngine();
    scheduler.recoverFromInterrupt();
    const own = tasks.underWay.values().filter(({ call }) => call.scope.owner === this);
    scheduler.cancelAll(own, "its cell was interrupted");
  }

  /** Shows the error that ended the cell, if it is one of ours. */
  fail(error: unknown): boolean {
    const task = currentEngine().failures.taskThatThrew(error);
    if (!task && !(error instanceof FlowError)) return false;
    this.output.flush();
    const { name: ename, message: evalue } = describeThrown(error);
    const text = task
      ? tracebackText(this.failures.show(rootsOf(task), task, true))
      : chainOf(error)
          .map(({ thrown }) => (thrown.relation ? `${thrown.relation}: ` : "") + thrownText(thrown))
          .join("\n");
    this.error = { ename, evalue, traceback: text.split("\n") };
    // Jupyter needs an error output. Under our traceback, one line of it is enough.
    const traceback = task ? [`${ename}: ${evalue.split("\n")[0]}`] : this.error.traceback;
    this.notebook.wire.send(this.request, "error", { ename, evalue, traceback });
    return true;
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
    })());
  }

  /** What nbclient and other programs read from the reply. */
  amend(reply: Message): void {
    if (this.error && reply.content.status === "error") Object.assign(reply.content, this.error);
  }

  private showForTask({ json, id, isUpdate }: Shown): void {
    const data = JSON.parse(json) as Bundle;
    // What was printed before it must come before it.
    if (!isUpdate) this.output.flush();
    if (id !== undefined) new Display(this.notebook, this.request, id, isUpdate).show(data);
    else this.notebook.wire.send(this.request, "display_data", { data, metadata: {}, transient: {} });
  }

  private newDisplay(): Display {
    return new Display(this.notebook, this.request);
  }
}
