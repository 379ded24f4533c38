import { drawTimeline, runTimeline, type TimelineLook } from "../../src/views";
import type { RunTimeline } from "../../src/views/model";
import { button, h, redraw, svgElement } from "../dom";
import { type IRunState, RunQuery } from "./run-query";
import { readTimeline } from "./time-replies";

/** A run's tasks over time, with its critical path. */
export class TimelinePane {
  private readonly _note = h("div", "tf-Partial");
  private readonly _words = h("div", "tf-PathWords");
  private readonly _picture = svgElement("svg");
  private readonly _colourButton = button("", "Colour bars by app or by state", () => {
    this._look.colourBy = this._look.colourBy === "app" ? "state" : "app";
    this._draw();
  });
  readonly node = h(
    "div",
    "tf-Pane tf-Timeline",
    this._note,
    h("div", "tf-PaneHead", this._words, this._colourButton),
    this._picture,
  );
  private readonly _query = new RunQuery<RunTimeline>({
    read: ({ timeline }) => timeline && readTimeline(timeline),
    fromSaved: (record, now, isWhole) => runTimeline(record, this._width, now, isWhole),
    show: (result, note) => {
      [this._shown, this._note.textContent] = [result, note];
      this._draw();
    },
  });
  private readonly _look: TimelineLook = { colourBy: "app", apps: [] };
  private _shown?: RunTimeline;
  private _width = 0;

  constructor(choose: (task: number) => void) {
    this._picture.setAttribute("role", "img");
    this._picture.setAttribute(
      "aria-label",
      "Timeline of the tasks, by worker. The table of tasks has the same times.",
    );
    // Not a click, which is lost if the bar is drawn again while the button is down.
    this._picture.addEventListener("pointerdown", (event) => {
      const { task } = (event.target as SVGElement).dataset;
      if (event.button === 0 && task) choose(Number(task));
    });
    this._draw();
  }

  show(run: IRunState, width: number, selected: number | undefined): void {
    const look = { apps: run.view.groups.map(({ name }) => name), isOver: !run.kernel, selected };
    const isChanged = selected !== this._look.selected || look.isOver !== this._look.isOver;
    Object.assign(this._look, look);
    this._width = width;
    if (isChanged) this._draw();
    this._query.want(run, { method: "timeline", run: run.view.id, width });
  }

  stop(): void {
    this._query.stop();
  }

  private _draw(): void {
    const { timeline, words } = this._shown ?? { words: ["Waiting for the kernel…"] };
    const isEmpty = !timeline?.attempts;
    const lines = timeline && isEmpty ? ["No task has run on a worker."] : words;
    redraw(this._words, lines, () =>
      lines.map((line) => h("div", "", line.replace(/(?<=\d) (?=(ms|s|min|h)\b)/g, "\u00a0"))),
    );
    this._colourButton.textContent = `Bars: by ${this._look.colourBy}`;
    this._colourButton.hidden = isEmpty;
    const { markup, bottom } = isEmpty ? { markup: "", bottom: 0 } : drawTimeline(timeline, this._look);
    this._picture.setAttribute("height", String(bottom));
    this._picture.innerHTML = markup;
  }
}
