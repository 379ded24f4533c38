import { currentEngine, onEveryEngine, shutdown, useCellDisplay } from "../../api";
import { adoptNamelessCells } from "../../capture";
import {
  currentScope,
  type Engine,
  enterOwner,
  type Failure,
  inScope,
  type Owner,
  rootsOf,
  setDefaultOwner,
} from "../../engine";
import { alreadyShown, setScreen } from "../../monitoring";
import { now } from "../../support/clock";
import { FlowError, TaskCancelled } from "../../support/errors";
import { errorCode, isError } from "../../support/text";
import { BEGIN, FINISH, INFO_FIELD, isMarked } from "../../views/model";
import { jobContext } from "../../workers";
import { Comms } from "../comms/comm";
import { PageComms } from "../comms/page-comms";
import { CachedOutputs } from "../outputs/cached-outputs";
import { isOfNbclient, type OutputChannel, SESSION } from "../outputs/output";
import { tables } from "../outputs/values";
import { Cell } from "./cell";
import { KernelJob } from "./job";
import { CellRunner } from "./runner";
import { Interrupted, isOfStoppedCell, listenForStop } from "./stop";
import { type Handler, type Message, requestOf, type Tslab, wrap } from "./tslab";
import { Wire } from "./wire";

const GREETING = { [INFO_FIELD]: { session: SESSION } };
const SWEEP_MS = 100;
const EXIT_WAIT_MS = 2000;

/** How tslab tells of Stop. */
const isInterrupt = (error: unknown): boolean =>
  errorCode(error) === "ERR_SCRIPT_EXECUTION_INTERRUPTED" ||
  (isError(error) && error.message === "Interrupted asynchronously");

/** Extends a tslab kernel: it runs the cells, and puts each task's outputs under its own. */
export class KernelExtension implements OutputChannel {
  readonly wire: Wire;
  readonly runner: CellRunner;
  /** The latest. */
  private cell?: Cell;
  readonly unheard: (() => void)[] = [];
  private readonly unanswered = new Map<string, Cell>();
  private readonly byNotebookId = new Map<string, Cell>();
  private readonly comms: Comms;
  private readonly changedCells = new Set<Cell>();
  private readonly unflushed = new Set<Cell>();
  /** For nbclient: errors that nothing has caught, which end the cell that is running, or the next. */
  private strays: unknown[] = [];
  private isJob = false;
  private sweepTimer?: NodeJS.Timeout;

  constructor(private readonly tslab: Tslab) {
    this.wire = new Wire(tslab, GREETING);
    this.runner = new CellRunner(tslab, this, () => this.cell!);
    this.comms = new Comms(this, this.runner);
    this.followCells();
    setScreen({
      show: (bundle, finished) => this.cellOf(currentScope().owner).showPicture(bundle, finished),
    });
    useCellDisplay((value) => {
      const cell = this.cellOf(currentScope().owner);
      if (cell.interruptedAt === undefined) cell.showValue(value, console.log);
    });
    onEveryEngine((engine) => this.followTasks(engine));
    this.catchStrayErrors();
    this.serveExtension();
    if (tslab.importing) this.joinImporting(tslab.importing);
    else this.listenForStop();
  }

  runningRequest(): Message | undefined {
    const request = this.cell?.request;
    return request && this.unanswered.has(request.header.msg_id) ? request : undefined;
  }

  private begin(request: Message, count: number | undefined): Cell {
    const cell = new Cell(this, request, count);
    this.unanswered.set(request.header.msg_id, cell);
    setDefaultOwner(cell);
    const { cellId } = request.metadata;
    if (cellId === undefined) return cell;
    const earlier = this.byNotebookId.get(cellId);
    if (earlier) currentEngine().supersede(earlier);
    if (earlier) tables.removeThoseOf(earlier);
    this.byNotebookId.set(cellId, cell);
    return cell;
  }

  private cellOf(owner: Owner): Cell {
    return owner instanceof Cell ? owner : this.cell!;
  }

  /** The cell that imports the library into a plain tslab kernel is under way already, and stays tslab's. */
  private joinImporting({ request, executionCount, console }: NonNullable<Tslab["importing"]>): void {
    const cell = (this.cell = this.begin(request, executionCount));
    enterOwner(cell);
    adoptNamelessCells(cell.source);
    wrap(console, "error", (_print, error) => {
      if (!isInterrupt(error)) return cell.fail(error);
      currentEngine().scheduler.recoverFromInterrupt();
      cell.interrupt();
    });
    wrap(console, "log", (print, value) => {
      cell.output.flush();
      if (!alreadyShown.has(value as object)) print(value);
    });
    this.wire.sendState(request, "busy");
    if (isMarked(cell.source.typed!))
      new CachedOutputs(this, cell, this.runner.variables).note(
        "Not stored: it loads tslab-flow, and so had begun before it could be looked up. Move that import to a cell above.",
      );
  }

  /** Once that cell has ended, our runner takes the place of tslab's executor. */
  private takeOver(handler: Handler): void {
    if (handler.executor === this.runner) return;
    this.cell!.hasEnded = true;
    this.runner.takeOver(this.cell!, this.tslab.importing!.past());
    handler.executor.close();
    handler.executor = this.runner;
    this.listenForStop();
  }

  private listenForStop(): void {
    const running = (): Cell | undefined => (this.cell?.hasEnded === false ? this.cell : undefined);
    listenForStop({
      heard: () => running() && (this.cell!.interruptedAt ??= now()),
      stop: () => {
        currentEngine().scheduler.recoverFromInterrupt();
        running()?.interrupt();
      },
    });
  }

  private followCells(): void {
    const { jupyter } = this.tslab;
    const next = async (handler: Handler, request: Message): Promise<Cell> => {
      await this.cell?.finish().catch(() => {});
      // The reply to the cell before goes out first.
      await new Promise(setImmediate);
      this.takeOver(handler);
      this.cell = this.begin(request, handler.execCount + 1);
      for (const send of this.unheard.splice(0)) send();
      return this.cell;
    };
    const unlessStopped = (write: (...args: unknown[]) => void) =>
      function guarded(...args: unknown[]): void {
        if (!isOfStoppedCell(guarded)) write(...args);
      };
    wrap(
      jupyter.JupyterHandlerImpl.prototype,
      "handleExecuteImpl",
      async function (execute, content, writeStream, writeDisplayData) {
        const owner = await next(this, requestOf(writeDisplayData));
        return inScope({ owner }, () =>
          execute(content, unlessStopped(writeStream), unlessStopped(writeDisplayData)),
        );
      },
    );
    const mayTakeOver = (handler: Handler): void => void (this.runningRequest() || this.takeOver(handler));
    for (const name of ["handleInspect", "handleComplete"] as const)
      wrap(jupyter.JupyterHandlerImpl.prototype, name, function (answer, request) {
        mayTakeOver(this);
        return answer(request);
      });
    this.wire.beforeReply = async (reply) => {
      const cell = this.unanswered.get(reply.parent.msg_id!);
      if (cell && isOfNbclient(cell.request)) await this.answerForOthers(cell, reply);
      cell?.amend(reply);
      await cell?.finish().finally(() => this.unanswered.delete(reply.parent.msg_id!));
      this.comms.changed();
    };
    wrap(jupyter.ZmqServer.prototype, "close", (close) => {
      close();
      currentEngine().executors.leave();
      // A cell may have left something running, and Jupyter would then kill us with no chance to clean up.
      void inScope({ owner: this.cell ?? currentScope().owner }, shutdown).finally(() =>
        setTimeout(() => process.exit(), EXIT_WAIT_MS).unref(),
      );
    });
  }

  /** nbclient knows of no failure but a cell's, and of no output between cells. */
  private async answerForOthers(cell: Cell, reply: Message): Promise<void> {
    // Node tells of a rejection that nothing has caught only now.
    await new Promise(setImmediate);
    await this.bringUpToDate();
    if (process.exitCode)
      this.strays.push(new FlowError(`The notebook has set process.exitCode to ${process.exitCode}.`));
    process.exitCode = undefined;
    const strays = this.strays.splice(0);
    if (strays.length === 0 || reply.content.status !== "ok") return;
    reply.content.status = "error";
    cell.fail(strays[0]);
  }

  private followTasks({ events, runs, failures }: Engine): void {
    events.printed.subscribe((output) => this.cellOf(output.owner).output.write(output));
    events.displayed.subscribe(({ owner, shown }) => this.cellOf(owner).displays.take(shown));
    runs.changed.subscribe((run) => {
      const cell = this.cellOf(run.owner);
      cell.runChanged(run);
      if (cell.isOver && (this.isJob || isOfNbclient(cell.request))) this.unflushed.add(cell);
      this.comms.changed(run);
      if (!cell.failures.isEmpty) this.changedCells.add(cell);
      if (failures.unseen.size > 0 || this.changedCells.size > 0)
        this.sweepTimer ??= setTimeout(() => this.sweep(), SWEEP_MS).unref();
    });
  }

  /** Sends all that is new of earlier cells. nbclient hears only what comes while a cell runs. */
  private async bringUpToDate(): Promise<void> {
    this.sweep();
    const cells = [...this.unflushed];
    this.unflushed.clear();
    await Promise.all(cells.map((cell) => cell.flush()));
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
      if (!this.cell) return console.error(error);
      if (
        error instanceof Interrupted ||
        (task && rootsOf(task).every((root) => root.isCancellation)) ||
        (error instanceof TaskCancelled && cell.interruptedAt !== undefined)
      )
        return;
      if (job) job.strayError(error);
      else if (task) cell.failures.show(rootsOf(task), task);
      else if (isOfNbclient(cell.request) && this.strays.length === 0) this.strays.push(error);
      else cell.showStray(error);
    };
    for (const event of ["uncaughtException", "unhandledRejection"]) {
      // In a plain kernel tslab's own comes first, and the user's stay.
      const [theirs] = this.tslab.importing ? process.listeners(event as "exit") : [];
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
    const pages = new PageComms(this);
    let job: KernelJob | undefined;
    this.wire.takes = (message) => {
      const type = message.header.msg_type;
      if (type === BEGIN.request) [job, this.isJob] = [new KernelJob(this.wire, message), true];
      else if (type === FINISH.request) void job?.finish(message, () => this.bringUpToDate());
      else return pages.receive(message) || this.comms.receive(message);
      return true;
    };
  }
}
