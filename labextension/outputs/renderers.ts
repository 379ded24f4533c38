import type { IRenderMime } from "@jupyterlab/rendermime-interfaces";
import { Panel, Widget } from "@lumino/widgets";
import { EARLIER_MIME, ERROR_MIME, RUN_MIME, TABLE_MIME } from "../../src/views/model";
import { TableWidget } from "../data/table-widget";
import { h } from "../dom";
import type { LabHost } from "../lab-host";
import { EarlierWidget } from "./earlier-widget";
import { readEarlier, readRunView, readTable, readTraceback } from "./payloads";
import { RunWidget } from "./run-widget";
import { tracebackElement } from "./traceback-view";

/** Shows one of our outputs. Updates reach the same renderer, which keeps its zoom and its selection. */
class Renderer extends Panel implements IRenderMime.IRenderer {
  constructor(
    private readonly _mimeType: string,
    private readonly _host: LabHost,
  ) {
    super();
  }

  async renderModel({ data }: IRenderMime.IMimeModel): Promise<void> {
    try {
      if (this._mimeType === ERROR_MIME)
        return this._show(
          new Widget({ node: tracebackElement(readTraceback(data[ERROR_MIME]), this._host) }),
        );
      if (this._mimeType === TABLE_MIME)
        return this._show(new TableWidget(readTable(data[TABLE_MIME]), this._host));
      if (this._mimeType === EARLIER_MIME) {
        const earlier = readEarlier(data[EARLIER_MIME]);
        if (!(this.widgets[0] instanceof EarlierWidget)) this._show(new EarlierWidget(this._host));
        return (this.widgets[0] as EarlierWidget).setTasks(earlier);
      }
      const view = readRunView(data[RUN_MIME]);
      if (!(this.widgets[0] instanceof RunWidget)) this._show(new RunWidget(this._host));
      (this.widgets[0] as RunWidget).setView(view);
    } catch (error) {
      const plain = [data["text/plain"] ?? ""].flat().join("");
      this._show(
        new Widget({
          node: h("div", "", h("div", "tf-Notice", (error as Error).message), h("pre", "", plain)),
        }),
      );
    }
  }

  private _show(content: Widget): void {
    this.widgets[0]?.dispose();
    this.addWidget(content);
  }
}

/** `safe`, since no text of a notebook is ever taken for markup. */
export function rendererFactory(host: LabHost): IRenderMime.IRendererFactory {
  return {
    safe: true,
    mimeTypes: [RUN_MIME, ERROR_MIME, EARLIER_MIME, TABLE_MIME],
    defaultRank: 0,
    createRenderer: ({ mimeType }) => new Renderer(mimeType, host),
  };
}
