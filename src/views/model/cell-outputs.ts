/** The target of the comm by which a page gets the outputs of cells that it did not run, and cancels what they left. */
export const OUTPUTS_TARGET = "cells.tslab-flow";

/** The field, in the metadata of status messages, by which a kernel says that it has that target. */
export const OUTPUTS_FIELD = "tslab_flow_cells";

export interface CellOutput {
  /** As a notebook file holds it. */
  output: { output_type: string; [field: string]: unknown };
  displayId?: string;
}

/** The latest execution of a cell. */
export interface Transcript {
  /** The id of its request, which the messages with its later outputs answer. */
  request: string;
  cellId: string;
  code: string;
  count?: number;
  isRunning: boolean;
  /** In ms since 1970. */
  changedAt: number;
  outputs: CellOutput[];
}

/** From the kernel. */
export type OutputsMessage = { transcript: Transcript } | { ended: string };

/** From the page. It names a cell. */
export interface OutputsRequest {
  cancelEarlier: string;
}

/** The output that a kernel's message adds or, if it `isUpdate`, replaces. */
export function outputIn(type: string, content: object): (CellOutput & { isUpdate: boolean }) | undefined {
  if (!/^(stream|error|execute_result|(update_)?display_data)$/.test(type)) return undefined;
  const { transient, ...fields } = content as { transient?: { display_id?: string } };
  const isUpdate = type === "update_display_data";
  const output = { ...fields, output_type: isUpdate ? "display_data" : type };
  return { output, displayId: transient?.display_id, isUpdate };
}
