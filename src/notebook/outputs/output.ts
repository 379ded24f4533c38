import { randomBytes } from "node:crypto";
import type { Bundle } from "../../monitoring";
import { RUN_MIME } from "../../views/model";
import type { Message } from "../kernel/tslab";
import type { Wire } from "../kernel/wire";

/** Tells this kernel's views from those that a notebook was saved with. */
export const SESSION = randomBytes(8).toString("hex");

/** Says which kernel can act on the tasks of a bundle's graph, if it has one. */
export const inSession = (data: Bundle, session: string | undefined): Bundle =>
  data[RUN_MIME] ? { ...data, [RUN_MIME]: { ...data[RUN_MIME], session } } : data;

/** The notebook, as far as one cell's outputs need it. */
export interface OutputChannel {
  wire: Wire;
  /** The request of the cell that is running, if one is. */
  runningRequest(): Message | undefined;
  /** What is to be sent when the next cell begins, since nbclient was not listening. */
  readonly unheard: (() => void)[];
}

/** As nbconvert and papermill use it. It has no person, no cell ids, and listens only to the cell that is running. */
export const isOfNbclient = ({ content, metadata }: Message): boolean =>
  metadata.cellId === undefined && content.allow_stdin === false && "stop_on_error" in content;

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
    const running = this.notebook.runningRequest();
    const isLate = running !== this.request && isOfNbclient(this.request);
    if (isLate && !running) return void (isLast && this.notebook.unheard.push(() => this.show(data)));
    // An output that is new goes under the running cell. That may update any.
    wire.send(
      isLate ? running! : this.request,
      this.isShown ? "update_display_data" : "display_data",
      content,
    );
    this.isShown = true;
  }
}
