import { Widget } from "@lumino/widgets";
import { type Arrangement, type DiagramNode, NO_EDGES, type NodeLook, toDot } from "../../src/views";
import {
  describePace,
  reasonLines,
  type Request,
  type RunView,
  summaryOf,
  sumOf,
  totalCounts,
  UNDER_WAY,
  withCellPrompts,
} from "../../src/views/model";
import { button, download, h, redraw, withCode } from "../dom";
import { GraphCanvas, type Scene } from "../graph/graph-canvas";
import type { IHost } from "../host";
import { readRunView } from "./payloads";
import type { IRunState } from "./run-query";
import { jobLog, legendItems, progressRows } from "./summaries";
import { taskDetails } from "./task-details";
import { TimePanes } from "./time-panes";

/** After a page is reloaded, updates no longer find their output. A view that is under way and this quiet asks for itself. */
const QUIET_MS = 2000;
/** For a view that has not been measured yet. */
const USUAL_WIDTH = 900;
const TICK_MS = 1000;
/** So few nodes need no zoom and no second colouring. */
const MOST_WITHOUT_TOOLS = 3;

/** One run: its summary, its graph or progress bars, its timeline and table, and the details of a chosen task. */
export class RunWidget extends Widget {
  private readonly _summary = h("span", "tf-Summary tf-mod-main");
  private readonly _pace = h("span", "tf-Summary tf-Pace");
  private readonly _reasons = h("div", "tf-Reasons");
  private readonly _progress = h("div", "tf-Progress");
  private readonly _legend = h("div", "tf-Legend");
  private readonly _log = h("div", "tf-JobLog");
  private readonly _details = h("div", "tf-Details");
  private readonly _notice = h("div", "tf-Notice");
  private readonly _canvas = new GraphCanvas({
    activate: (node) => this._activate(node),
    drawn: (...drawn) => this._onDrawn(...drawn),
  });
  private readonly _body = h(
    "div",
    "tf-Body",
    h("div", "tf-Picture", this._canvas.node, this._legend),
    this._details,
  );
  private readonly _panes = new TimePanes({
    choose: (task, pane) => this._choose(task, pane),
    changed: () => this._drawPanes(),
  });
  private readonly _observer = new ResizeObserver(() => requestAnimationFrame(() => this._measure()));
  private readonly _unfoldButton = button("Unfold", "Draw every task and link", () => this._toggleFolding());
  private readonly _colourButton = button("", "Colour nodes by state or by app", () => this._toggleColour());
  private readonly _logButton = button("Log", "List the tasks that have ended", () => this._toggleLog());
  private readonly _retryButton = button(
    "Retry all failed",
    "Run this cell's failed and skipped tasks again, with the code as it is now",
    () => void this._ask({ method: "retryFailed", run: this._view!.id }),
  );
  private readonly _graphTools: HTMLElement;
  private readonly _viewTools: HTMLElement;
  private _open?: string;
  private _isUnfolded = false;
  private _width = 0;
  private _receivedAt = 0;
  private _tickTimer?: number;
  private _view?: RunView;
  private _colourBy?: NodeLook["colourBy"];
  private _selected?: number;
  /** The timeline or the table, if the task was chosen there. */
  private _chosenIn?: HTMLElement;
  private _revealsDetails = false;
  private _run?: IRunState;
  private _quietTimer?: number;

  constructor(private readonly _host: IHost) {
    super();
    this.addClass("tf-Run");
    const { viewport } = this._canvas;
    this._viewTools = h(
      "span",
      "tf-Tools",
      this._colourButton,
      button("−", "Zoom out", () => viewport.zoom(0.8)),
      button("+", "Zoom in (or Ctrl and scroll)", () => viewport.zoom(1.25)),
      button("Fit", "Show the whole graph", () => viewport.fit()),
    );
    this._graphTools = h(
      "span",
      "tf-Tools",
      this._unfoldButton,
      this._viewTools,
      button(
        "SVG",
        "Save as SVG",
        () => void this._canvas.toSvg().then((svg) => download("graph.svg", "image/svg+xml", svg)),
      ),
      button("DOT", "Save as DOT", () => download("graph.dot", "text/vnd.graphviz", toDot(this._view!))),
    );
    const header = h(
      "div",
      "tf-Header",
      this._summary,
      this._pace,
      this._retryButton,
      h("span", "tf-Tools", this._graphTools, this._panes.tools, this._logButton),
    );
    for (const part of [header, this._details]) part.dataset.lmSuppressShortcuts = "true";
    this._log.hidden = true;
    this._notice.setAttribute("role", "alert");
    this.node.append(
      header,
      this._reasons,
      this._progress,
      this._body,
      this._panes.node,
      this._log,
      this._notice,
    );
    this._observer.observe(this._body);
    let { colorBy } = _host.settings;
    _host.changed.connect(() => {
      // The latest choice counts, whether it was made here or for all graphs.
      if (colorBy !== _host.settings.colorBy) [colorBy, this._colourBy] = [_host.settings.colorBy, undefined];
      this._draw();
      if (this._view) this._askIfQuiet(this._view);
    }, this);
  }

  setView(view: RunView): void {
    this._view = view;
    this._receivedAt = performance.now();
    this._draw();
    this._askIfQuiet(view);
  }

  protected override onAfterAttach(): void {
    this._draw();
  }

  override dispose(): void {
    if (this.isDisposed) return;
    clearTimeout(this._quietTimer);
    clearTimeout(this._tickTimer);
    this._observer.disconnect();
    this._canvas.viewport.dispose();
    this._panes.dispose();
    super.dispose();
  }

  private _look(view: RunView): NodeLook {
    const isOver = !this._host.kernelOf(view.session);
    // The kernel's clock may not agree with the browser's. A picture from graph() is of one moment.
    const since = view.id ? performance.now() - this._receivedAt : 0;
    return {
      colourBy: this._colourBy ?? view.colourBy ?? this._host.settings.colorBy,
      isOver,
      now: isOver || view.at === undefined ? undefined : view.at + since,
    };
  }

  private _draw(): void {
    const view = this._view;
    if (!view || this.isDisposed) return;
    const look = this._look(view);
    const isGraph = view.display === "graph" && view.groups.length > 0;
    this.node.dataset.live = String(!look.isOver);
    this.node.dataset.colorBy = look.colourBy;
    this._summary.textContent = summaryOf(view, look.isOver);
    this._pace.textContent = view.id ? describePace(view.groups, look.now) : "";
    this._colourButton.textContent = `Colour: ${look.colourBy}`;
    this._logButton.setAttribute("aria-pressed", String(!this._log.hidden));
    this._progress.hidden = isGraph;
    for (const part of [this._canvas.node, this._legend, this._graphTools]) part.hidden = !isGraph;
    redraw(this._reasons, [view.reasons, view.forecast, view.paused], () =>
      reasonLines(view).map((line) => h("div", "", ...withCode(withCellPrompts(line)))),
    );
    if (!this._log.hidden) redraw(this._log, view.groups, () => jobLog(view));
    if (isGraph) this._drawGraph(view, look);
    else redraw(this._progress, [view.groups, look], () => progressRows(view, look));
    const kernel = this._host.kernelOf(view.session);
    this._run = {
      view,
      kernel,
      reader: kernel?.ask ? kernel : this._host.readerFor(this.node),
      now: look.now,
    };
    this._retryButton.hidden = !kernel?.ask || !view.id || (totalCounts(view.groups).failed ?? 0) < 2;
    this._drawPanes();
    clearTimeout(this._tickTimer);
    if (view.id && look.now !== undefined) this._tickTimer = window.setTimeout(() => this._draw(), TICK_MS);
  }

  private _measure(): void {
    // A view that is out of sight has no width, and keeps its picture.
    const width = this._body.clientWidth;
    if (width === 0 || width === this._width) return;
    this._width = width;
    this._draw();
  }

  private _drawGraph(view: RunView, look: NodeLook): void {
    this._canvas.show({
      view,
      look,
      room: { width: this._width || USUAL_WIDTH, height: this._host.settings.maxHeight },
      selected: this._selected === undefined ? undefined : `t${this._selected}`,
      open: this._open,
      isUnfolded: this._isUnfolded && !view.isGrouped,
    });
  }

  private _onDrawn(
    { view, look, room }: Scene,
    { diagram: { nodes }, omitsEdges }: Arrangement,
    spare: number,
  ): void {
    this.node.dataset.room = String(room.width);
    const isFolded = nodes.some(({ kind }) => kind === "group");
    this._body.classList.toggle("tf-mod-beside", spare > 0);
    this._body.style.setProperty("--tf-spare", `${spare}px`);
    this._viewTools.hidden = nodes.length <= MOST_WITHOUT_TOOLS && !isFolded;
    this._unfoldButton.hidden = view.isGrouped || !(isFolded || omitsEdges || this._isUnfolded);
    this._unfoldButton.setAttribute("aria-pressed", String(this._isUnfolded));
    const hint = [omitsEdges && NO_EDGES, isFolded && "Click a stack for its tasks"]
      .filter(Boolean)
      .join(". ");
    redraw(this._legend, [view.groups, look.colourBy, look.isOver, hint], () => [
      ...legendItems(view, look),
      hint !== "" && h("span", "tf-Hint", `${hint}.`),
    ]);
  }

  private _drawPanes(): void {
    if (!this._run || this.isDisposed) return;
    if (this._chosenIn?.hidden) this._selected = this._chosenIn = undefined;
    this._panes.show(this._run, this._width || USUAL_WIDTH, this._selected);
    const view = this._panes.viewWith(this._run, this._selected);
    // The last task's details stay until the next one's come, or the page would jump between two clicks.
    if (!view && this._panes.awaitsTask) return;
    // Details open by what was clicked, and never push it away.
    const home = this._chosenIn?.parentElement ?? this._body;
    if (this._details.parentElement !== home) home.append(this._details);
    this._drawDetails(view ?? this._run.view, !this._run.kernel);
    if (this._details.hidden || !this._revealsDetails) return;
    this._revealsDetails = false;
    if (!home.classList.contains("tf-mod-beside"))
      (this._chosenIn ? this._details : this._details.firstElementChild)?.scrollIntoView({
        block: "nearest",
      });
  }

  private _drawDetails(view: RunView, isOver: boolean): void {
    const task = view.tasks.find(({ id }) => id === this._selected);
    this._details.hidden = !task;
    // A picture from graph() has no id and does not follow its tasks, so its buttons would seem to do nothing.
    const act = isOver || !view.id ? undefined : (request: Request) => void this._ask(request);
    const { reader } = this._run!;
    const context = { view, host: this._host, isOver, act, reader, close: () => this._activate(undefined) };
    redraw(this._details, [task, isOver, !reader], () => (task ? taskDetails(task, context) : []));
  }

  private async _ask(request: Request): Promise<void> {
    try {
      this._notice.textContent = "";
      await this._host.kernelOf(this._view!.session)?.request(request);
    } catch (error) {
      this._notice.textContent = (error as Error).message;
    }
  }

  private _askIfQuiet(view: RunView): void {
    clearTimeout(this._quietTimer);
    const kernel = this._host.kernelOf(view.session);
    if (!kernel || !view.id || sumOf(totalCounts(view.groups), UNDER_WAY) === 0) return;
    this._quietTimer = window.setTimeout(async () => {
      const fresh = await kernel.request({ method: "view", run: view.id }).catch(() => undefined);
      if (fresh && this._view === view) this.setView(readRunView(fresh));
    }, QUIET_MS);
  }

  private _activate(node: DiagramNode | undefined): void {
    this._notice.textContent = "";
    if (node?.kind === "group") this._open = node.id === this._open ? undefined : node.id;
    else if (!node && this._selected === undefined) this._open = undefined;
    else this._selected = node?.kind === "task" && node.task.id !== this._selected ? node.task.id : undefined;
    if (node?.kind !== "group") [this._chosenIn, this._revealsDetails] = [undefined, node?.kind === "task"];
    this._draw();
  }

  private _choose(task: number, pane: HTMLElement): void {
    this._notice.textContent = "";
    this._selected = task === this._selected && pane === this._chosenIn ? undefined : task;
    [this._chosenIn, this._revealsDetails] = [pane, true];
    this._draw();
  }

  private _toggleFolding(): void {
    this._isUnfolded = !this._isUnfolded;
    this._canvas.viewport.reset();
    this._draw();
  }

  private _toggleColour(): void {
    this._colourBy = this._look(this._view!).colourBy === "state" ? "app" : "state";
    this._draw();
  }

  private _toggleLog(): void {
    this._log.hidden = !this._log.hidden;
    this._draw();
  }
}
