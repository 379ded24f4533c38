import type { CodeCell, ICodeCellModel } from "@jupyterlab/cells";
import type { NotebookPanel } from "@jupyterlab/notebook";
import type { Kernel, KernelMessage as Jupyter } from "@jupyterlab/services";
import {
  type CellOutput,
  outputIn,
  OUTPUTS_FIELD,
  OUTPUTS_TARGET,
  type OutputsMessage,
  type OutputsRequest,
  type Transcript,
} from "../../src/views/model";
import type { KernelLink } from "../kernel-link";

/** A file is written a moment after its content was taken. */
const SAVING_MS = 2000;

type Output = Parameters<ICodeCellModel["outputs"]["add"]>[0];

/** One execution that this page did not ask for, and its cell. */
class Follower {
  private readonly _displays = new Map<string, number[]>();
  /** How many outputs it has given the cell, once it has begun to. */
  private _length?: number;
  private _isOver = false;
  private readonly _ownFuture: unknown;

  constructor(
    readonly transcript: Transcript,
    private readonly _cell: CodeCell,
  ) {
    this._ownFuture = _cell.outputArea.future;
  }

  /** Puts the execution's outputs in place of the cell's, unless that has been done. Returns false if the cell is no longer its own. */
  adopt(): boolean {
    const { isDisposed, model, outputArea } = this._cell;
    // The user has deleted the cell, run it here, or cleared it.
    this._isOver ||=
      isDisposed || outputArea.future !== this._ownFuture || model.outputs.length < (this._length ?? 0);
    if (this._isOver || this._length !== undefined) return !this._isOver;
    model.outputs.clear();
    // As for any execution: all that the cell shows now comes from its kernel.
    model.trusted = true;
    this._length = 0;
    for (const entry of this.transcript.outputs.splice(0)) this.add(entry);
    model.executionCount = this.transcript.isRunning ? null : this._count;
    model.executionState = this.transcript.isRunning ? "running" : "idle";
    return true;
  }

  add({ output, displayId }: CellOutput): void {
    if (!this.adopt()) return;
    this._length = this._cell.model.outputs.add(output as Output);
    if (displayId)
      this._displays.set(displayId, [...(this._displays.get(displayId) ?? []), this._length - 1]);
  }

  update({ output, displayId }: CellOutput): void {
    const isOwn =
      this._displays.has(displayId!) || this.transcript.outputs.some((each) => each.displayId === displayId);
    if (!isOwn || !displayId || !this.adopt()) return;
    for (const at of this._displays.get(displayId)!) this._cell.model.outputs.set(at, output as Output);
  }

  end(): void {
    if (!this.transcript.isRunning) return;
    this.transcript.isRunning = false;
    if (this._cell.isDisposed || this._cell.outputArea.future !== this._ownFuture) return;
    this._cell.model.executionCount = this._count;
    this._cell.model.executionState = "idle";
  }

  private get _count(): number | null {
    return this.transcript.count ?? null;
  }
}

/**
 * JupyterLab gives a cell only the outputs of executions that this very page asked for. This gives it those of
 * the others, as after a reload. They go into the notebook's model, and so are saved.
 */
export class CellOutputs {
  private readonly _followers = new Map<string, Follower>();
  private _comm?: Kernel.IComm;
  private _isOffered = false;

  constructor(
    private readonly _panel: NotebookPanel,
    private readonly _kernel: Kernel.IKernelConnection,
    private readonly _link: KernelLink,
  ) {
    _kernel.iopubMessage.connect(this._onMessage, this);
    _link.sessionChanged.connect(this._reset, this);
  }

  send(request: OutputsRequest): void {
    this._comm?.send({ ...request });
  }

  private _reset(): void {
    for (const follower of this._followers.values()) follower.end();
    this._followers.clear();
    this._comm?.dispose();
    [this._comm, this._isOffered] = [undefined, false];
  }

  private _onMessage(_: unknown, { header, parent_header, metadata, content }: Jupyter.IIOPubMessage): void {
    if (!this._isOffered && metadata[OUTPUTS_FIELD] && this._link.session !== undefined) void this._open();
    const found = this._followers.size > 0 ? outputIn(header.msg_type, content) : undefined;
    if (found?.isUpdate) for (const follower of this._followers.values()) follower.update(found);
    else if (found) this._followers.get((parent_header as Jupyter.IHeader).msg_id)?.add(found);
  }

  private async _open(): Promise<void> {
    this._isOffered = true;
    const { session } = this._link;
    await this._panel.context.ready;
    if (this._comm || session !== this._link.session || this._kernel.isDisposed || !this._kernel.handleComms)
      return;
    this._comm = this._kernel.createComm(
      OUTPUTS_TARGET,
      `${OUTPUTS_TARGET}-${Math.random().toString(36).slice(2)}`,
    );
    this._comm.onMsg = ({ content }) => {
      const message = content.data as unknown as OutputsMessage;
      if ("ended" in message) this._followers.get(message.ended)?.end();
      else this._follow(message.transcript);
    };
    this._comm.open({});
  }

  private _follow(transcript: Transcript): void {
    const { content: notebook, context } = this._panel;
    // Pages that share one model get each other's outputs through that.
    if (this._panel.isDisposed || context.model.collaborative) return;
    const cells = notebook.widgets.filter((cell): cell is CodeCell => cell.model.type === "code");
    const hasCode = ({ model }: CodeCell): boolean => model.sharedModel.getSource() === transcript.code;
    // An old notebook does not keep its cells' ids.
    const alike = context.model.nbformatMinor < 5 ? cells.filter(hasCode) : [];
    const cell =
      cells.find(({ model }) => model.id === transcript.cellId) ?? (alike.length === 1 && alike[0]);
    if (!cell) return;
    for (const [request, other] of this._followers)
      if (other.transcript.cellId === transcript.cellId) this._followers.delete(request);
    const follower = new Follower(transcript, cell);
    this._followers.set(transcript.request, follower);
    // What the user has saved since, such as a cell that was cleared, stays until the execution has more to show.
    const isNewer = transcript.changedAt > Date.parse(context.contentsModel?.last_modified ?? "") - SAVING_MS;
    if (transcript.isRunning || (isNewer && hasCode(cell))) follower.adopt();
  }
}
