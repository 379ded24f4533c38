import { Dialog, showDialog } from "@jupyterlab/apputils";
import type { Cell, ICodeCellModel } from "@jupyterlab/cells";
import { NotebookActions, type NotebookPanel } from "@jupyterlab/notebook";
import { Signal } from "@lumino/signaling";
import { type PanelLayout, Widget } from "@lumino/widgets";
import { type OutdatedCell, withCellPrompts } from "../../src/views/model";
import { button, h, redraw, withCode } from "../dom";
import type { KernelLink } from "../kernel-link";
import type { LabHost } from "../lab-host";

const OUTDATED_CLASS = "tf-mod-outdated";
const TYPING_MS = 300;
/** Of one cell, for one click. */
const MOST_RUNS = 3;

/** Tells one notebook's kernel what its cells read now, marks those that it calls outdated, and runs them when asked. */
export class OutdatedCells {
  private readonly _banners = new Map<Cell, Widget>();
  /** The text of each code cell as the kernel was last told it. */
  private _told = new Map<string, string>();
  private _session?: string;
  private _timer?: number;
  private _isRunning = false;

  constructor(
    private readonly _panel: NotebookPanel,
    private readonly _host: LabHost,
  ) {
    _host.activeChanged.connect(this._onStatus, this);
    _panel.content.modelContentChanged.connect(() => {
      clearTimeout(this._timer);
      this._timer = window.setTimeout(() => void this._tell(), TYPING_MS);
      // A cell that is moved gets a new widget.
      this._mark();
    }, this);
    NotebookActions.executionScheduled.connect(
      (_, { notebook }) => void (notebook === _panel.content && this._tell()),
      this,
    );
    _panel.content.activeCellChanged.connect(this._mark, this);
    _panel.disposed.connect(() => (clearTimeout(this._timer), Signal.clearData(this)));
  }

  get list(): OutdatedCell[] {
    const all = this._link?.status?.outdated ?? [];
    // A console on the same kernel has cells too.
    const ids = new Set(all.length > 0 ? this._panel.content.widgets.map(({ model }) => model.id) : []);
    return all.filter(({ id }) => ids.has(id!));
  }

  /** Asks again after each cell, since one that gives the same as before may spare the others. Stops at a failure. */
  async run(): Promise<void> {
    if (this._isRunning) return;
    this._isRunning = true;
    const { content, sessionContext } = this._panel;
    try {
      for (const done: string[] = []; ;) {
        await this._tell();
        const { next } = (await this._link?.ask({ method: "nextOutdated", done })) ?? {};
        if (next?.obstacle) return await this._offerRestart(next.obstacle);
        const cell = content.widgets.find(({ model }) => model.id === next?.cell);
        // A file that keeps changing would keep its readers outdated.
        if (!cell || done.filter((id) => id === cell.model.id).length === MOST_RUNS) return;
        done.push(cell.model.id);
        const mayFail = [cell.model.getMetadata("tags")].flat().includes("raises-exception");
        if (!(await NotebookActions.runCells(content, [cell], sessionContext)) && !mayFail) return;
      }
    } finally {
      this._isRunning = false;
    }
  }

  private async _offerRestart(obstacle: string): Promise<void> {
    const { button } = await showDialog({
      title: "Restart and run all cells?",
      body: new Widget({
        node: h("div", "", ...withCode(`Running cells again is not enough: ${obstacle}.`)),
      }),
      buttons: [Dialog.cancelButton(), Dialog.warnButton({ label: "Restart and Run All" })],
    });
    if (!button.accept) return;
    const { content, sessionContext } = this._panel;
    await sessionContext.restartKernel();
    await NotebookActions.runAll(content, sessionContext);
  }

  private get _link(): KernelLink | undefined {
    return this._host.linkOf(this._panel);
  }

  private _onStatus(): void {
    const session = this._link?.session;
    if (session !== this._session) {
      this._session = session;
      this._told.clear();
      void this._tell();
    }
    this._mark();
  }

  private async _tell(): Promise<void> {
    const link = this._link;
    if (!link || this._panel.isDisposed) return;
    const cells = this._panel.content.widgets.filter(({ model }) => model.type === "code");
    const now = new Map(cells.map(({ model }) => [model.id, model.sharedModel.getSource()]));
    const [order, changed] = [[...now.keys()], [...now].filter(([id, text]) => text !== this._told.get(id))];
    if (changed.length === 0 && order.join() === [...this._told.keys()].join()) return;
    this._told = now;
    // A kernel that has gone has nothing to mark.
    await link
      .request({ method: "cells", page: this._panel.id, order, texts: Object.fromEntries(changed) })
      .catch(() => {});
  }

  private _mark(): void {
    const { activeCell } = this._panel.content;
    // Nobody needs telling that the cell which they are writing has not been run.
    const isBeingWritten = ({ id, isUnrun }: OutdatedCell): boolean =>
      isUnrun && id === activeCell?.model.id && (activeCell!.model as ICodeCellModel).outputs.length === 0;
    const reasons = new Map(
      this.list.filter((each) => !isBeingWritten(each)).map(({ id, why }) => [id, why]),
    );
    for (const [cell, banner] of this._banners) {
      if (!cell.isDisposed && reasons.has(cell.model.id)) continue;
      if (!cell.isDisposed) cell.removeClass(OUTDATED_CLASS);
      banner.dispose();
      this._banners.delete(cell);
    }
    for (const cell of reasons.size > 0 ? this._panel.content.widgets : []) {
      const why = reasons.get(cell.model.id);
      if (why === undefined) continue;
      const { node } = this._banners.get(cell) ?? this._addBanner(cell);
      redraw(node, why, () => [
        h("span", "tf-OutdatedWhy", h("strong", "", "Outdated: "), ...withCode(withCellPrompts(why))),
        button(
          "Run outdated cells",
          "Run this cell and the others that are outdated, in order",
          () => void this.run(),
        ),
      ]);
    }
  }

  private _addBanner(cell: Cell): Widget {
    const banner = new Widget({ node: h("div", "tf-Outdated") });
    banner.node.setAttribute("role", "status");
    this._banners.set(cell, banner);
    cell.addClass(OUTDATED_CLASS);
    // A cell that has not been scrolled to has no parts yet.
    void cell.ready.then(() => {
      const layout = cell.layout as PanelLayout | null;
      const input = layout?.widgets.findIndex((part) => part.hasClass("jp-Cell-inputWrapper"));
      if (layout && !banner.isDisposed) layout.insertWidget(input! + 1, banner);
    });
    return banner;
  }
}
