import type { JupyterFrontEnd } from "@jupyterlab/application";
import type { INotebookTracker, NotebookPanel } from "@jupyterlab/notebook";
import type { IRenderMimeRegistry } from "@jupyterlab/rendermime";
import type { Kernel } from "@jupyterlab/services";
import { Signal } from "@lumino/signaling";
import { firstLineOf } from "../src/views/model";
import { CellOutputs } from "./cells/cell-outputs";
import type { IHost, IPlace, ISettings } from "./host";
import { KernelLink } from "./kernel-link";

/** The text may have been edited since it ran. */
function putCursor(
  editor: NonNullable<NotebookPanel["content"]["widgets"][number]["editor"]>,
  line: number,
  column: number,
): void {
  const row = Math.min(line, editor.lineCount) - 1;
  const position = { line: row, column: Math.min(column - 1, editor.getLine(row)?.length ?? 0) };
  editor.setCursorPosition(position);
  editor.revealPosition(position);
  editor.focus();
}

/** Follows the open notebooks and their kernels. */
export class LabHost implements IHost {
  settings: ISettings = { colorBy: "state", maxHeight: 480, statusBar: true };
  readonly changed = new Signal<unknown, void>(this);
  /** The active notebook, or the status of a kernel, has changed. */
  readonly activeChanged = new Signal<unknown, void>(this);
  private readonly _links = new Map<Kernel.IKernelConnection, KernelLink>();
  private readonly _outputs = new WeakMap<KernelLink, CellOutputs>();
  private _isPanelOpen = false;

  constructor(
    private readonly _app: JupyterFrontEnd,
    private readonly _notebooks: INotebookTracker,
    private readonly _rendermime: IRenderMimeRegistry,
  ) {
    _notebooks.forEach((panel) => this._follow(panel));
    _notebooks.widgetAdded.connect((_, panel) => this._follow(panel));
    _notebooks.currentChanged.connect(() => this.activeChanged.emit());
    this.activeChanged.connect(() => this._describePages());
    document.addEventListener("visibilitychange", () => this._describePages());
  }

  get activeNotebook(): NotebookPanel | null {
    return this._notebooks.currentWidget;
  }

  /** Nothing, unless the active notebook's kernel has loaded the library. */
  get activeLink(): KernelLink | undefined {
    return this.linkOf(this.activeNotebook);
  }

  linkOf(panel: NotebookPanel | null): KernelLink | undefined {
    const kernel = panel?.sessionContext.session?.kernel;
    return this.kernelOf(kernel ? this._links.get(kernel)?.session : undefined);
  }

  configure(settings: Partial<ISettings>): void {
    this.settings = { ...this.settings, ...settings };
    this.changed.emit();
    this.activeChanged.emit();
  }

  /** The active notebook's kernel measures its workers only while the panel is in sight. */
  watch(isPanelOpen: boolean): void {
    this._isPanelOpen = isPanelOpen;
    this._describePages();
  }

  /** Selects a cell. An old notebook does not keep its cells' ids, and then the first line must do. */
  async showCell(panel: NotebookPanel, cellId: string, firstLine: string): Promise<boolean> {
    await panel.context.ready;
    const { widgets } = panel.content;
    const cell =
      widgets.find(({ model }) => model.id === cellId) ??
      widgets.find(
        ({ model }) => model.type === "code" && firstLineOf(model.sharedModel.getSource()) === firstLine,
      );
    if (cell) await this._select(panel, widgets.indexOf(cell), "start");
    return cell !== undefined;
  }

  kernelOf(session: string | undefined): KernelLink | undefined {
    const links =
      session === undefined ? [] : [...this._links.values()].filter((link) => link.session === session);
    return links.find((link) => link.status) ?? links[0];
  }

  /** Cancels the tasks that earlier runs of a cell have left. */
  cancelEarlier(session: string | undefined, cellId: string): void {
    const link = this.kernelOf(session);
    if (link) this._outputs.get(link)?.send({ cancelEarlier: cellId });
  }

  readerFor(element: HTMLElement): KernelLink | undefined {
    return this.linkOf(this._notebooks.find(({ node }) => node.contains(element)) ?? this.activeNotebook);
  }

  async render(bundle: Record<string, unknown>): Promise<HTMLElement> {
    const data = bundle as Record<string, string>;
    const renderer = this._rendermime.createRenderer(
      this._rendermime.preferredMimeType(data, "any") ?? "text/plain",
    );
    await renderer.renderModel(this._rendermime.createModel({ data, trusted: true }));
    return renderer.node;
  }

  goTo(place: IPlace, from: HTMLElement): void {
    const panel = this._notebooks.find(({ node }) => node.contains(from)) ?? this.activeNotebook;
    if (panel) void this._goTo(place, panel);
  }

  private async _goTo({ source, cellId, line, column }: IPlace, panel: NotebookPanel): Promise<void> {
    const notebook = panel.content;
    const count = /^Cell (\d+)/.exec(source)?.[1];
    const countOf = (model: object): string => String((model as { executionCount?: number }).executionCount);
    const index = notebook.widgets.findIndex(({ model }) =>
      cellId ? model.id === cellId : countOf(model) === count,
    );
    if (index < 0) {
      const path = panel.context.localPath.replace(/[^/]*$/, "") + source;
      if (!/^[^/].*\.([cm]?[jt]sx?|py)$/.test(source)) return;
      const opened = await this._app.commands.execute("docmanager:open", { path });
      await opened?.revealed;
      if (opened?.content?.editor) putCursor(opened.content.editor, line, column);
      return;
    }
    const cell = notebook.widgets[index];
    await this._select(panel, index);
    await cell.ready;
    const { editor } = cell;
    if (!editor) return;
    notebook.mode = "edit";
    putCursor(editor, line, column);
  }

  private async _select(
    { id, content: notebook }: NotebookPanel,
    index: number,
    align?: "start",
  ): Promise<void> {
    this._app.shell.activateById(id);
    notebook.deselectAll();
    notebook.activeCellIndex = index;
    await notebook.scrollToItem(index, align).catch(() => {});
  }

  private _describePages(): void {
    const active = this.activeLink;
    for (const link of this._links.values()) if (link !== active) link.describePage(undefined, false);
    const name = this.activeNotebook?.context.localPath.split("/").at(-1);
    active?.describePage(name, this._isPanelOpen && !document.hidden);
  }

  private _follow(panel: NotebookPanel): void {
    const { sessionContext, context } = panel;
    context.pathChanged.connect(() => this.activeChanged.emit());
    const link = (): void => {
      const kernel = sessionContext.session?.kernel;
      if (kernel && !this._links.has(kernel)) {
        const fresh = new KernelLink(kernel);
        this._links.set(kernel, fresh);
        this._outputs.set(fresh, new CellOutputs(panel, kernel, fresh));
        kernel.disposed.connect(() => this._links.delete(kernel));
        fresh.sessionChanged.connect(() => this.changed.emit());
        fresh.statusChanged.connect(() => this.activeChanged.emit());
      }
      this.activeChanged.emit();
    };
    sessionContext.kernelChanged.connect(link);
    link();
  }
}
