import fs from "node:fs";
import path from "node:path";
import { ConfigError } from "../../support/errors";
import { errorCode, messageOf, preview } from "../../support/text";
import { printable } from "../../views/format";
import type { Output } from "./outputs";

export interface NotebookCell {
  cell_type: string;
  id?: string;
  source: string | string[];
  metadata?: { tags?: string[]; [field: string]: unknown };
  attachments?: Record<string, Record<string, unknown>>;
  outputs?: Output[];
  execution_count?: number | null;
}

export interface Notebook {
  nbformat: number;
  metadata?: {
    kernelspec?: { name?: string; language?: string };
    language_info?: { name?: string };
    papermill?: { parameters?: object };
  };
  cells: NotebookCell[];
}

export type KernelName = "tslab" | "jslab";

const KERNEL_NAMES = new Map<string | undefined, KernelName>([
  ["typescript", "tslab"],
  ["tslab", "tslab"],
  ["javascript", "jslab"],
  ["jslab", "jslab"],
]);

/** The tag by which Jupyter marks a cell whose failure is part of the story. */
export const MAY_FAIL = "raises-exception";

export const hasCellTag = (cell: NotebookCell, tag: string): boolean =>
  [cell.metadata?.tags].flat().includes(tag);

/** With one kind of line ending, which is all that JupyterLab sends. JavaScript reads the others alike, even in templates. */
export const sourceOfCell = (cell: NotebookCell): string =>
  [cell.source].flat().join("").replace(/\r\n?/g, "\n");

/** As nbclient decides it. */
export const isToRun = (cell: NotebookCell): boolean =>
  cell.cell_type === "code" && sourceOfCell(cell).trim() !== "" && !hasCellTag(cell, "skip-execution");

export function kernelOf({ metadata }: Notebook, file: string): KernelName {
  const [stated, name, lastRun] = [
    metadata?.kernelspec?.language,
    metadata?.kernelspec?.name,
    metadata?.language_info?.name,
  ].map((word) => (typeof word === "string" ? word.trim() : ""));
  // `language_info` is left by the last kernel that ran, which need not be the one that is chosen now.
  const language = stated || KERNEL_NAMES.get(name.toLowerCase()) || lastRun || name || "typescript";
  const kernel = KERNEL_NAMES.get(language.toLowerCase());
  if (kernel) return kernel;
  throw new ConfigError(
    `${file} is a notebook for ${language}. This command runs TypeScript and JavaScript notebooks.`,
  );
}

export function readNotebook(file: string): Notebook {
  let notebook: Notebook;
  try {
    const text = new TextDecoder("utf-8", { fatal: true }).decode(fs.readFileSync(file));
    notebook = JSON.parse(text) as Notebook;
  } catch (error) {
    throw new ConfigError(
      errorCode(error) === "ENOENT"
        ? `There is no notebook at ${path.resolve(file)}.`
        : `${file} cannot be read as a notebook, which is JSON in UTF-8: ${printable(messageOf(error))}\nIf it has another encoding, save it as UTF-8.`,
    );
  }
  const isCell = (cell: NotebookCell): boolean =>
    [cell?.source].flat().every((part) => typeof part === "string");
  if (notebook?.nbformat !== 4 || !Array.isArray(notebook.cells) || !notebook.cells.every(isCell)) {
    throw new ConfigError(`${file} is not a notebook of format 4. Open it in JupyterLab and save it again.`);
  }
  // Else a job would pass over such a cell, and succeed.
  for (const cell of notebook.cells) if (/^\s*code\s*$/i.test(cell.cell_type)) cell.cell_type = "code";
  const odd = notebook.cells.findIndex(({ cell_type }) => !["code", "markdown", "raw"].includes(cell_type));
  if (odd >= 0)
    throw new ConfigError(
      `Cell ${odd + 1} of ${file} has the type ${preview(notebook.cells[odd].cell_type)}. Set its "cell_type" to "code", "markdown" or "raw".`,
    );
  return notebook;
}

/** Finds out before a long run that its notebook could not be saved. Returns what saves it. */
export function fileWriter(file: string): (text: string) => void {
  let stats: fs.Stats | undefined, target: string;
  try {
    stats = fs.statSync(file, { throwIfNoEntry: false });
    if (stats ? stats.isDirectory() : /[\\/]$/.test(file)) throw new Error("it names a folder");
    // A pipe or a device, such as /dev/null, must not be replaced.
    if (stats && !stats.isFile()) return (text) => fs.writeFileSync(file, text);
    target = stats ? fs.realpathSync(file) : path.resolve(file);
    fs.mkdirSync(path.dirname(target), { recursive: true });
    fs.accessSync(path.dirname(target), fs.constants.W_OK);
  } catch (error) {
    throw new ConfigError(`--out ${file} cannot be written: ${messageOf(error)}. Name another file.`);
  }
  return (text) => {
    const partial = `${target}.${process.pid}.part`;
    try {
      // The notebook itself may have removed the folder.
      fs.mkdirSync(path.dirname(target), { recursive: true });
      fs.writeFileSync(partial, text, { mode: stats?.mode, flush: true });
      if (stats) fs.chmodSync(partial, stats.mode);
      fs.renameSync(partial, target);
    } finally {
      fs.rmSync(partial, { force: true });
    }
  };
}

export function notebookWriter(file: string): (notebook: Notebook) => void {
  const write = fileWriter(file);
  return (notebook) => write(`${JSON.stringify(notebook, null, 1)}\n`);
}
