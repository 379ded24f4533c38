import { currentEngine, onEveryEngine, shutdown } from "../apps/engine";
import { alreadyShown, setScreen } from "../display/screen";
import type { Engine } from "../engine/engine";
import { rootsOf } from "../failures/causes";
import { INFO_FIELD } from "../model/kernel-status";
import { TaskCancelled } from "../support/errors";
import { errorCode, isError } from "../support/text";
import { currentScope, enterOwner, inScope, setDefaultOwner } from "../tasks/scope";
import type { Failure, Owner } from "../tasks/task";
import { jobContext } from "../worker/context";
import { Cell } from "./cell";
import { Comms } from "./comm";
import { SESSION } from "./live-view";
import type { Notebook } from "./output";
import { CellRunner } from "./runner";
import { type Message, requestOf, type Tslab, wrap } from "./tslab";
import { Wire } from "./wire";

const GREETING = { [INFO_FIELD]: { session: SESSION } };
const SWEEP_MS = 100;
const EXIT_WAIT_MS = 2000;

function isInterrupt(error: unknown): boolean {
  return (
    errorCode(error) === "ERR_SCRIPT_EXECUTION_INTERRUPTED" ||
    (isError(error) && error.message === "Interrupted asynchronously")
  );
}

/** Thrown for a second change on disk between two cells. The compiler sees both before the next cell all the same. */
const isOfTslabsTimer = (error: unknown): boolean =>
  isError(error) && error.message === "Unexpected pending rebuildTimer";

/** Extends a running tslab kernel: it follows the cells, and puts each task's outputs under its own. */
export class KernelExtension implements Notebook {
  readonly wire: Wire;
  private cell: Cell;
  private readonly unanswered = new Map<string, Cell>();
  private readonly byNotebookId = new Map<string, Cell>();
  private readonly runner: CellRunner;
  private readonly comms: Comms;
  private readonly changedCells = new Set<Cell>();
  private sweepTimer?: NodeJS.Timeout;

  constructor(private readonly tslab: Tslab) {
    this.wire = new Wire(tslab, GREETING);
    this.cell = this.begin(tslab.request, tslab.executionCount);
    enterOwner(this.cell);
    this.runner = new CellRunner(tslab, this, () => this.cell);
    this.comms = new Comms(this, this.runner, () => this.cell);
    this.followCells();
    setScreen({
      show: (bundle, finished) => this.cellOf(currentScope().owner).showPicture(bundle, finished),
    });
    onEveryEngine((engine) => this.followTasks(engine));
    this.catchStrayErrors();
    this.serveExtension();
    this.wire.send(tslab.request, "status", { execution_state: "busy" });
  }

  runningRequest(): Message | undefined {
    return this.unanswered.has(this.cell.request.header.msg_id) ? this.cell.request : undefined;
  }

  private begin(request: Message, count: number | undefined): Cell {
    const cell = new Cell(this, request, count);
    this.unanswered.set(request.header.msg_id, cell);
    setDefaultOwner(cell);
    const { cellId } = request.metadata;
    if (cellId === undefined) return cell;
    const earlier = this.byNotebookId.get(cellId);
    if (earlier) currentEngine().supersede(earlier);
    this.byNotebookId.set(cellId, cell);
    return cell;
  }

  private cellOf(owner: Owner): Cell {
    return owner instanceof Cell ? owner : this.cell;
  }

  private followCells(): void {
    const { jupyter, console } = this.tslab;
    const { runner } = this;
    const next = async (request: Message, count: number): Promise<Cell> => {
      await runner.end(this.cell);
      await this.cell.finish().catch(() => {});
      // The reply to the cell before goes out first.
      await new Promise(setImmediate);
      return (this.cell = this.begin(request, count));
    };
    wrap(
      jupyter.JupyterHandlerImpl.prototype,
      "handleExecuteImpl",
      async function (execute, content, writeStream, writeDisplayData) {
        const owner = await next(requestOf(writeDisplayData), this.execCount + 1);
        return inScope({ owner }, () =>
          execute(content, writeStream, writeDisplayData).finally(() => runner.end(owner)),
        );
      },
    );
    this.wire.beforeReply = async (reply) => {
      const cell = this.unanswered.get(reply.parent.msg_id!);
      // The cell that imported the library ends only here.
      if (cell) await runner.end(cell);
      cell?.amend(reply);
      await cell?.finish().finally(() => this.unanswered.delete(reply.parent.msg_id!));
      this.comms.changed();
    };
    // An error that ends a cell comes alone; a compiler's complaint comes with a format.
    wrap(console, "error", (print, ...args) => {
      if (args.length !== 1) return this.cell.complain(() => print(...args));
      if (isInterrupt(args[0])) this.cell.interrupt();
      else this.cell.fail(args[0]);
    });
    wrap(console, "log", (print, ...args) => {
      this.cell.output.flush();
      if (!alreadyShown.has(args[0] as object)) print(...args);
    });
    wrap(jupyter.ZmqServer.prototype, "close", (close) => {
      close();
      currentEngine().executors.leave();
      // A cell may have left something running, and Jupyter would then kill us with no chance to clean up.
      void inScope({ owner: this.cell }, shutdown).finally(() =>
        setTimeout(() => process.exit(), EXIT_WAIT_MS).unref(),
      );
    });
  }

  private followTasks({ events, runs, failures }: Engine): void {
    events.printed.subscribe((output) => this.cellOf(output.owner).output.write(output));
    events.displayed.subscribe(({ owner, shown }) => this.cellOf(owner).displays.take(shown));
    runs.changed.subscribe((run) => {
      const cell = this.cellOf(run.owner);
      cell.runChanged(run);
      this.comms.changed(run);
      if (!cell.failures.isEmpty) this.changedCells.add(cell);
      if (failures.unseen.size > 0 || this.changedCells.size > 0)
        this.sweepTimer ??= setTimeout(() => this.sweep(), SWEEP_MS).unref();
    });
  }

  /** Shows the failures of cells that have ended. A running cell may yet catch its own. */
  private sweep(): void {
    this.sweepTimer = undefined;
    const byCell = new Map<Cell, Failure[]>();
    const { failures: tracker, tasks } = currentEngine();
    for (const failure of tracker.takeUnseen(
      tasks.underWay,
      ({ task, isLate }) => isLate === true || this.cellOf(task.call.scope.owner).isOver,
    )) {
      const cell = this.cellOf(failure.task.call.scope.owner);
      byCell.get(cell)?.push(failure) ?? byCell.set(cell, [failure]);
    }
    byCell.forEach((failures, cell) => cell.failures.show(failures));
    for (const cell of this.changedCells) cell.failures.refresh();
    this.changedCells.clear();
  }

  /** tslab prints what nothing caught under the latest cell. It belongs to the task or the cell that it came from. */
  private catchStrayErrors(): void {
    const claim = (error: unknown): void => {
      const job = jobContext.getStore();
      const task = currentEngine().failures.taskThatThrew(error);
      const cell = this.cellOf(currentScope().owner);
      if (
        (task && rootsOf(task).every((root) => root.isCancellation)) ||
        (error instanceof TaskCancelled && cell.interruptedAt !== undefined)
      )
        return;
      if (job) job.strayError(error);
      else if (task) cell.failures.show(rootsOf(task), task);
      else if (!isOfTslabsTimer(error)) cell.showStray(error);
    };
    for (const event of ["uncaughtException", "unhandledRejection"]) {
      // tslab's own comes first, and the user's stay.
      const [theirs] = process.listeners(event as "exit");
      if (theirs) process.off(event, theirs);
      process.prependListener(event as "uncaughtException", claim);
    }
  }

  private serveExtension(): void {
    const { jupyter } = this.tslab;
    wrap(jupyter.JupyterHandlerImpl.prototype, "handleKernel", (describe) => ({
      ...describe(),
      ...GREETING,
    }));
    wrap(jupyter.ZmqServer.prototype, "handleShellMessage", async (handle, socket, ...frames) => {
      const message = this.wire.read(frames);
      if (!/^comm_(open|msg|close)$/.test(message.header.msg_type) || !this.comms.receive(message))
        await handle(socket, ...frames);
    });
  }
}
