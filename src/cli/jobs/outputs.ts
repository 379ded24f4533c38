import { remember } from "../../support/memo";
import { NOTE_CLASS } from "../../views/model";
import type { JupyterMessage } from "./kernel-client";

/** An output as a notebook file holds it. */
export interface Output {
  output_type: "stream" | "display_data" | "error";
  name?: string;
  text?: string;
  data?: Record<string, unknown>;
  [field: string]: unknown;
}

/** The line in which a cached cell says what became of it. */
export const isNote = (html: string): boolean => html.startsWith(`<div class="${NOTE_CLASS}"`);

/** Builds each request's outputs from the kernel's messages, as a notebook would. */
export class OutputCollector {
  private readonly byRequest = new Map<string, Output[]>();
  private readonly byDisplayId = new Map<unknown, Output>();

  of(requestId: string): Output[] {
    return remember(this.byRequest, requestId, () => []);
  }

  take({ type, parent, content }: JupyterMessage): void {
    const { transient, ...fields } = content as { transient?: { display_id?: string } };
    const last = this.byRequest.get(parent)?.at(-1);
    if (type === "update_display_data")
      Object.assign(this.byDisplayId.get(transient?.display_id) ?? {}, fields);
    else if (type === "stream" && last?.output_type === "stream" && last.name === content.name)
      last.text! += String(content.text);
    else if (type === "stream" || type === "display_data" || type === "error") {
      const output: Output = { output_type: type, ...fields };
      this.of(parent).push(output);
      if (transient?.display_id) this.byDisplayId.set(transient.display_id, output);
    }
  }
}
