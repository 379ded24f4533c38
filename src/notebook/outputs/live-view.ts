import type { RunLog } from "../../engine";
import { drawView } from "../../monitoring";
import { warnOnce } from "../../support/log";
import { messageOf } from "../../support/text";
import { runText } from "../../views";
import { RUN_MIME, type RunView } from "../../views/model";
import { markThoseBehind } from "./earlier-runs";
import { type Display, SESSION } from "./output";

const UPDATE_MS = 100;
/** Updates stay under Jupyter's default limit of 1 MB a second. */
const BYTES_PER_MS = 400;
/** While tasks run, the picture for readers with no extension is laid out only for graphs this small, and this rarely. */
const [LARGEST_DRAWN_LIVE, LIVE_DRAWING_MS] = [40, 1000];

export function liveViewOf(run: RunLog): RunView {
  const view = { ...run.view(), session: SESSION };
  markThoseBehind(view, run.owner);
  return view;
}

/** Keeps one output in step with a cell's tasks. Changes are coalesced, and the last state always arrives. */
export class LiveView {
  private timer?: NodeJS.Timeout;
  private delay = UPDATE_MS;
  private changes = 0;
  private changesDrawn = -1;
  private drawing?: Promise<void>;
  private picture?: string;
  private drawnAt = performance.now();

  constructor(
    private readonly run: RunLog,
    private readonly display: Display,
    private readonly isCellOver: () => boolean,
  ) {
    // At once, so that the view has its place among the cell's outputs even if the cell never yields.
    this.send(liveViewOf(run), false);
  }

  changed(): void {
    this.changes++;
    this.timer ??= setTimeout(() => this.update(), this.delay).unref();
  }

  /** Sends the present state, with its picture. */
  async flush(evenIfSent = false): Promise<void> {
    await this.drawing;
    if (this.changesDrawn === this.changes && !evenIfSent) return;
    await (this.drawing = this.draw(true));
  }

  private update(): void {
    this.timer = undefined;
    const { underWay, size } = this.run.model;
    if (underWay === 0 && this.isCellOver()) return void this.flush();
    if (this.changesDrawn === this.changes) return;
    if (size > LARGEST_DRAWN_LIVE) this.picture = undefined;
    this.send(liveViewOf(this.run), false);
    if (size <= LARGEST_DRAWN_LIVE && performance.now() - this.drawnAt > LIVE_DRAWING_MS)
      this.drawing = this.draw(false);
  }

  private async draw(isLast: boolean): Promise<void> {
    const { changes } = this;
    const view = liveViewOf(this.run);
    this.drawnAt = performance.now();
    try {
      this.picture = view.display === "graph" ? await drawView(view) : undefined;
    } catch (error) {
      warnOnce(`a graph could not be drawn for readers with no extension: ${messageOf(error)}`, "layout");
    }
    if (isLast) this.changesDrawn = changes;
    this.send(changes === this.changes ? view : liveViewOf(this.run), isLast);
  }

  private send(view: RunView, isLast: boolean): void {
    const bundle = {
      [RUN_MIME]: view,
      "text/plain": runText(view),
      ...(this.picture && { "image/svg+xml": this.picture }),
    };
    this.display.show(bundle, isLast);
    this.delay = Math.max(UPDATE_MS, JSON.stringify(bundle).length / BYTES_PER_MS);
  }
}
