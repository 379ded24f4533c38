// A notebook's runs are known by its cells, since its name may change, and be given to another.
import fs from "node:fs";
import path from "node:path";
import { remember } from "../../support/memo";
import { statOf } from "../../support/stat";
import { ownMark } from "../../support/system/process-mark";
import type { RunSource } from "./source";

export interface OpenNotebook {
  /** As a run's source has it. */
  file: string;
  /** Unless no page has told of them. */
  cellIds?: Set<string>;
}

/** The runs of one kernel are all of one notebook, also those of cells that have been deleted. */
const kernelOf = ({ process }: RunSource): string => JSON.stringify(process);

/** The ids of a notebook's runs among these, and of those that bear another name than it has now. */
export function runsOf(
  { file, cellIds }: OpenNotebook,
  sources: Map<string, RunSource>,
  dir: string,
): { own: Set<string>; renamed: string[] } {
  const kernels = new Set([kernelOf({ process: ownMark() })]);
  const texts = new Map<string, string>();
  // Then this notebook is a copy of that one.
  const isStillThere = ({ file: theirs = "", cellId }: RunSource): boolean =>
    remember(texts, theirs, () => {
      const whole = path.resolve(path.dirname(dir), theirs);
      return statOf(whole)?.isFile() ? fs.readFileSync(whole, "utf8") : "";
    }).includes(JSON.stringify(cellId));
  for (const source of sources.values())
    if (cellIds?.has(source.cellId!) && (source.file === file || !isStillThere(source)))
      kernels.add(kernelOf(source));
  const own = [...sources].filter(
    ([, source]) => kernels.has(kernelOf(source)) || (source.file === file && (!cellIds || !source.cellId)),
  );
  return {
    own: new Set(own.map(([id]) => id)),
    renamed: own.flatMap(([id, source]) => (source.file === file ? [] : id)),
  };
}
