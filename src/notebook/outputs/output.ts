import { randomBytes } from "node:crypto";
import type { Bundle } from "../../monitoring";
import type { Message } from "../kernel/tslab";
import type { Wire } from "../kernel/wire";

/** The notebook, as far as one cell's outputs need it. */
export interface OutputChannel {
  wire: Wire;
  /** The request of the cell that is running, if one is. */
  runningRequest(): Message | undefined;
}

/** One output of a cell, which can be replaced at any later time. */
export class Display {
  constructor(
    private readonly notebook: OutputChannel,
    private readonly request: Message,
    private readonly id = `tslab-flow-${randomBytes(8).toString("hex")}`,
    private isShown = false,
  ) {}

  show(data: Bundle, isLast = true): void {
    const { wire } = this.notebook;
    const content = { data, metadata: {}, transient: { display_id: this.id } };
    wire.send(this.request, this.isShown ? "update_display_data" : "display_data", content);
    // nbclient listens only to the running cell, but lets that update any output.
    const running = this.notebook.runningRequest();
    if (this.isShown && isLast && running && running !== this.request)
      wire.send(running, "update_display_data", content);
    this.isShown = true;
  }
}
