// Gives a notebook its parameters as papermill does: the defaults stay, and a cell after them holds the values.
import { ConfigError } from "../../support/errors";
import { sha256 } from "../../support/hash";
import { redact } from "../../support/secrets";
import { printable, shorten } from "../../views/format";
import {
  hasCellTag,
  isToRun,
  type KernelName,
  MAY_FAIL,
  type Notebook,
  type NotebookCell,
  sourceOfCell,
} from "./notebook-file";
import type { Value } from "./parameter-values";

const DEFAULTS = "parameters";
const INJECTED = "injected-parameters";
const FIELD = "tslab-flow";
const VERSION = 1;

/** In the metadata of an injected cell, so that it can be made again after an edit to the defaults. */
interface Origin {
  version: number;
  /** Each is `NAME=VALUE`. */
  given: string[];
  /** Of the cell's code, which tells whether it was edited. */
  digest: string;
}

const isDefaults = (cell: NotebookCell): boolean =>
  cell.cell_type === "code" && hasCellTag(cell, DEFAULTS) && !hasCellTag(cell, INJECTED);
const isInjected = (cell: NotebookCell): boolean => cell.cell_type === "code" && hasCellTag(cell, INJECTED);

/** What the injected cells were made from. Nothing if somebody else has written or edited one. */
function earlierPairs(injected: NotebookCell[]): string[] | undefined {
  const origins = injected.map((cell) => {
    const origin = cell.metadata![FIELD] as Origin | undefined;
    if (origin && origin.version > VERSION)
      throw new ConfigError(
        `The cell tagged "${INJECTED}" has format ${origin.version}, and this tslab-flow reads formats up to ${VERSION}. Upgrade tslab-flow, give --param, or delete that cell.`,
      );
    const isOurs = origin?.version === VERSION && Array.isArray(origin.given) && isToRun(cell);
    return isOurs && origin.digest === sha256(sourceOfCell(cell)) ? origin : undefined;
  });
  return origins.every((origin) => origin !== undefined) ? (origins[0]?.given ?? []) : undefined;
}

function injectedCell(defaults: NotebookCell, code: string, given: string[]): NotebookCell {
  const origin: Origin = { version: VERSION, given, digest: sha256(code) };
  return {
    cell_type: "code",
    // Notebooks before format 4.5 may have no ids.
    ...(defaults.id !== undefined && { id: `injected-${sha256(String(defaults.id)).slice(0, 8)}` }),
    metadata: { tags: [INJECTED, ...(hasCellTag(defaults, MAY_FAIL) ? [MAY_FAIL] : [])], [FIELD]: origin },
    source: code.split(/(?<=\n)/),
  };
}

function record(notebook: Notebook, values: Map<string, Value>): void {
  if (values.size === 0 && !notebook.metadata?.papermill) return;
  const parameters = Object.fromEntries([...values].map(([name, { json }]) => [name, json]));
  notebook.metadata = { ...notebook.metadata, papermill: { ...notebook.metadata?.papermill, parameters } };
}

function report(values: Map<string, Value>, isEarlier: boolean): void {
  if (values.size > 0) console.error(isEarlier ? "Parameters, as in its last run:" : "Parameters:");
  for (const [name, { code, lacks }] of values) {
    console.error(`    ${name} = ${shorten(printable(redact(code)), 100)}`);
    if (lacks.length > 0)
      console.error(`    Unlike its default, it has no ${lacks.map((path) => name + path).join(", ")}.`);
  }
}

/**
 * Changes `notebook` to hold the values of `pairs`, or with none those of its last run, and returns the cells to run.
 * An injected cell is a whole copy of its defaults, and runs in their place, so that nothing is done with a default.
 */
export function applyParameters(
  notebook: Notebook,
  pairs: string[],
  folder: string,
  kernel: KernelName,
): NotebookCell[] {
  const given = pairs.length > 0 ? pairs : earlierPairs(notebook.cells.filter(isInjected));
  const isTarget = (cell: NotebookCell): boolean => isDefaults(cell) && (given!.length > 0 || isToRun(cell));
  if (!given || !notebook.cells.some(isTarget)) {
    if (pairs.length > 0)
      throw new ConfigError(
        `The notebook has no parameter "${pairs[0].split("=")[0]}", as no code cell is tagged "${DEFAULTS}". Give that tag to the cell with the defaults (in JupyterLab: Property Inspector, Add Tag).`,
      );
    // The values on record are no longer known to be those that run.
    if (notebook.cells.some((cell) => isInjected(cell) && cell.metadata![FIELD])) record(notebook, new Map());
    return notebook.cells.filter(isToRun);
  }

  // The compiler takes a while to load.
  const { Compiler } =
    require("../../notebook/compiler/compiler") as typeof import("../../notebook/compiler/compiler");
  const { withValues } = require("./parameter-cells") as typeof import("./parameter-cells");
  const kept = notebook.cells.filter((cell) => !isInjected(cell));
  const cells = kept.filter((cell) => isToRun(cell) || isTarget(cell));
  const texts = new Map(given.map((pair) => [pair.split("=")[0].trim(), pair.slice(pair.indexOf("=") + 1)]));
  const positions = cells.flatMap((cell, position) => (isTarget(cell) ? position : []));
  let codes: string[], values: Map<string, Value>;
  try {
    const compiler = new Compiler(folder, kernel === "jslab");
    ({ cells: codes, values } = withValues(cells.map(sourceOfCell), positions, texts, compiler));
  } catch (error) {
    if (pairs.length > 0 || !(error instanceof ConfigError)) throw error;
    throw new ConfigError(
      `${error.message} The value is from its last run: give --param, or delete the cell tagged "${INJECTED}".`,
    );
  }
  const injected = new Map<NotebookCell, NotebookCell>();
  const last = [...texts].map(([name, text]) => `${name}=${text}`);
  for (const [position, cell] of cells.entries())
    if (codes[position] !== sourceOfCell(cell) || (isTarget(cell) && values.size > 0))
      injected.set(cell, injectedCell(cell, codes[position], last));
  notebook.cells = kept.flatMap((cell) => (injected.has(cell) ? [cell, injected.get(cell)!] : cell));
  record(notebook, values);
  report(values, pairs.length === 0);
  return cells.map((cell) => injected.get(cell) ?? cell).filter(isToRun);
}
