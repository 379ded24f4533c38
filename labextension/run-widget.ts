import { Widget } from "@lumino/widgets";
import { formatCount } from "../src/model/format";
import type { TaskAction } from "../src/model/kernel-status";
import { reasonLines, type RunView, sumOf, summaryOf, totalCounts, UNDER_WAY } from "../src/model/run-view";
import { type Diagram, type DiagramNode, diagramOf } from "../src/views/diagram";
import { toDot } from "../src/views/dot";
import type { Look } from "../src/views/graph-svg";
import { button, download, h, redraw, withCode } from "./dom";
import { GraphCanvas } from "./graph-canvas";
import type { IHost } from "./host";
import { readRunView } from "./payloads";
import { jobLog, legendItems, progressRows } from "./summaries";
import { taskDetails } from "./task-details";

/** After a page is reloaded, updates no longer find their output. A view that is under way and this quiet asks for itself. */
const QUIET_MS = 2000;

/** One run: its summary, its graph or progress bars, and the details of a chosen task. */
export class RunWidget extends Widget {
  private readonly _summary = h("span", "tf-Summary tf-mod-main");
  private readonly _reasons = h("div", "tf-Reasons");
  private readonly _progress = h("div", "tf-Progress");
  private readonly _legend = h("div", "tf-Legend");
  private readonly _log = h("div", "tf-JobLog");
  private readonly _details = h("div", "tf-Details");
  private readonly _notice = h("div", "tf-Notice");
  private readonly _canvas = new GraphCanvas((node) => this._activate(node));
  private readonly _colourButton = button("", "Colour nodes by state or by app", () => this._toggleColour());
  private readonly _logButton = button("Log", "List the tasks that have ended", () => this._toggleLog());
  private readonly _graphTools: HTMLElement;
  private readonly _expanded = new Set<string>();
  private _view?: RunView;
  private _diagram?: Diagram;
  private _colourBy?: Look["colourBy"];
  private _selected?: number;
  private _quietTimer?: number;

  constructor(private readonly _host: IHost) {
    super();
    this.addClass("tf-Run");
    const { viewport } = this._canvas;
    this._graphTools = h(
      "span",
      "tf-Tools",
      this._colourButton,
      button("−", "Zoom out", () => viewport.zoom(0.8)),
      button("+", "Zoom in (or Ctrl and scroll)", () => viewport.zoom(1.25)),
      button("Fit", "Show the whole graph", () => viewport.fit()),
      button(
        "SVG",
        "Save as SVG",
        () => void this._canvas.toSvg().then((svg) => download("graph.svg", "image/svg+xml", svg)),
      ),
      button("DOT", "Save as DOT", () =>
        download("graph.dot", "text/vnd.graphviz", toDot(this._diagram!, this._view)),
      ),
    );
    const header = h(
      "div",
      "tf-Header",
      this._summary,
      h("span", "tf-Tools", this._graphTools, this._logButton),
    );
    for (const part of [header, this._details]) part.dataset.lmSuppressShortcuts = "true";
    this._log.hidden = true;
    this._notice.setAttribute("role", "alert");
    this.node.append(
      header,
      this._reasons,
      this._progress,
      this._canvas.node,
      this._legend,
      this._log,
      this._details,
      this._notice,
    );
    let { colorBy } = _host.settings;
    _host.changed.connect(() => {
      // The latest choice counts, whether it was made here or for all graphs.
      if (colorBy !== _host.settings.colorBy) [colorBy, this._colourBy] = [_host.settings.colorBy, undefined];
      this._draw();
    }, this);
  }

  setView(view: RunView): void {
    this._view = view;
    this._draw();
  }

  override dispose(): void {
    if (this.isDisposed) return;
    clearTimeout(this._quietTimer);
    this._canvas.viewport.dispose();
    super.dispose();
  }

  private _look(view: RunView): Look {
    return {
      colourBy: this._colourBy ?? view.colourBy ?? this._host.settings.colorBy,
      isOver: !this._host.kernelOf(view.session),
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
    this._colourButton.textContent = `Colour: ${look.colourBy}`;
    this._logButton.setAttribute("aria-pressed", String(!this._log.hidden));
    this._progress.hidden = isGraph;
    for (const part of [this._canvas.node, this._legend, this._graphTools]) part.hidden = !isGraph;
    redraw(this._reasons, [view.reasons, view.forecast], () =>
      reasonLines(view).map((line) => h("div", "", ...withCode(line))),
    );
    if (!this._log.hidden) redraw(this._log, view.groups, () => jobLog(view));
    if (isGraph) this._drawGraph(view, look);
    else redraw(this._progress, [view.groups, look], () => progressRows(view, look.isOver));
    this._drawDetails(view, look);
    this._askIfQuiet(view);
  }

  private _drawGraph(view: RunView, look: Look): void {
    this._diagram = diagramOf(view, { expanded: this._expanded });
    const selected = this._selected === undefined ? undefined : `t${this._selected}`;
    this._canvas.show({
      view,
      diagram: this._diagram,
      look,
      selected,
      maxHeight: this._host.settings.maxHeight,
    });
    const shown = this._diagram.nodes.filter(({ kind }) => kind === "task").length;
    const hint = `${formatCount(shown)} of ${formatCount(sumOf(totalCounts(view.groups)))} tasks shown. Click an app for a sample of its tasks.`;
    redraw(this._legend, [view.groups, look, shown], () => [
      ...legendItems(view, look),
      view.isGrouped && h("span", "tf-Hint", hint),
    ]);
  }

  private _drawDetails(view: RunView, { isOver }: Look): void {
    const task = view.tasks.find(({ id }) => id === this._selected);
    this._details.hidden = !task;
    // A picture from graph() has no id and does not follow its tasks, so its buttons would seem to do nothing.
    const act = isOver || !view.id ? undefined : (action: TaskAction) => void this._act(action, task!.id);
    const context = { view, host: this._host, isOver, act, close: () => this._activate(undefined) };
    redraw(this._details, [task, isOver], () => (task ? taskDetails(task, context) : []));
  }

  private async _act(method: TaskAction, task: number): Promise<void> {
    try {
      this._notice.textContent = "";
      await this._host.kernelOf(this._view!.session)?.request({ method, task });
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
    if (node?.kind === "group") {
      if (!this._expanded.delete(node.group.name)) this._expanded.add(node.group.name);
    } else {
      this._selected = node?.kind === "task" && node.task.id !== this._selected ? node.task.id : undefined;
    }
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
