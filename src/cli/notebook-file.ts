import fs from "node:fs";
import { ConfigError } from "../support/errors";
import { messageOf } from "../support/text";
import type { Output } from "./outputs";

export interface NotebookCell {
  cell_type: string;
  id?: string;
  source: string | string[];
  metadata?: { tags?: string[] };
  outputs?: Output[];
  execution_count?: number | null;
}

export interface Notebook {
  nbformat: number;
  metadata?: { kernelspec?: { name?: string; language?: string } };
  cells: NotebookCell[];
}

/** Notebooks are UTF-8, but editors on Windows add a byte-order mark or save as UTF-16. */
function decode(bytes: Buffer): string {
  const mark = bytes.subarray(0, 2).toString("hex");
  return new TextDecoder(mark === "fffe" ? "utf-16le" : mark === "feff" ? "utf-16be" : "utf-8", {
    fatal: true,
  }).decode(bytes);
}

export function readNotebook(file: string): Notebook {
  let notebook: Notebook;
  try {
    notebook = JSON.parse(decode(fs.readFileSync(file))) as Notebook;
  } catch (error) {
    throw new ConfigError(
      `${file} cannot be read as a notebook, which is JSON in UTF-8: ${messageOf(error)}`,
    );
  }
  const isCell = (cell: NotebookCell): boolean =>
    [cell?.source].flat().every((part) => typeof part === "string");
  if (notebook?.nbformat !== 4 || !Array.isArray(notebook.cells) || !notebook.cells.every(isCell)) {
    throw new ConfigError(`${file} is not a notebook of format 4. Open it in JupyterLab and save it again.`);
  }
  return notebook;
}

export function writeNotebook(file: string, notebook: Notebook): void {
  const partial = `${file}.${process.pid}.part`;
  fs.writeFileSync(partial, `${JSON.stringify(notebook, null, 1)}\n`);
  fs.renameSync(partial, file);
}
