import path from "node:path";
import type { Owner } from "../../engine";
import { notebookFile } from "../../support/notebook";
import { displayPath } from "../../support/paths";
import { redact } from "../../support/secrets";
import { isRunning, ownMark, type ProcessMark } from "../../support/system/process-mark";
import { firstLineOf, type RunSummary } from "../../views/model";

/** A run that is under way is written every few seconds. Of another machine's, that is all that can be known. */
const SILENCE_MS = 30_000;

/** Where a run came from. It is stored in the run's view, where releases that do not know it pass it over. */
export interface RunSource {
  /** The notebook or script, from the folder that holds the library's, so that a project can be moved. */
  file?: string;
  cellId?: string;
  firstLine?: string;
  process?: ProcessMark;
}

export const storedNameOf = (file: string | undefined, dir: string): string | undefined =>
  file && path.relative(path.dirname(dir), file);

/** `dir` is the library's folder. */
export function runSourceOf(owner: Owner & { source?: { typed?: string } }, dir: string): RunSource {
  const file = owner.label === undefined ? process.argv[1] : notebookFile();
  const typed = owner.source?.typed;
  return {
    file: storedNameOf(file, dir),
    cellId: owner.id,
    firstLine: typed && firstLineOf(redact(typed)),
    process: ownMark(),
  };
}

export function describeSource(
  { file, cellId, firstLine }: RunSource,
  dir: string,
): Pick<RunSummary, "file" | "cellId" | "firstLine"> {
  return { file: file && displayPath(path.resolve(path.dirname(dir), file)), cellId, firstLine };
}

/** Whether the kernel or script of a run, which was last written at `heardAt`, is still there. */
export function isLiving({ process: its }: RunSource, heardAt: number): boolean {
  return its !== undefined && (isRunning(its) ?? Date.now() - heardAt < SILENCE_MS);
}
