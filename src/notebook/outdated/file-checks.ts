import path from "node:path";
import { remember } from "../../support/memo";
import { type SeenFile, versionOfFile } from "./cell-files";
import { type CellRecord, FILE, type Version } from "./runs";

/** The files of all cells' last runs. One that a cell writes is a slot like a name. Any other is compared with the disk. */
export class FileChecks {
  /** For each file that is written: by how many cells, and the last of those. */
  private readonly writers = new Map<string, { count: number; last: number; token: string }>();
  /** For each folder in which files are written, the last cell that does so. */
  private readonly folders = new Map<string, number>();
  private readonly changes = new Map<CellRecord, string | undefined>();

  constructor(private readonly cells: CellRecord[]) {
    cells.forEach(({ run }, at) => {
      for (const [file, token] of run?.files.written ?? []) {
        this.writers.set(file, { count: (this.writers.get(file)?.count ?? 0) + 1, last: at, token });
        this.folders.set(path.dirname(file), at);
      }
    });
  }

  writesOf({ run }: CellRecord): [string, Version][] {
    return Array.from(run?.files.written ?? [], ([file, token]) => [FILE + file, { token, run }]);
  }

  /** Of the files that cells write. */
  readsOf({ run }: CellRecord): [string, Version][] {
    if (!run || this.writers.size === 0) return [];
    return run.files.seen
      .filter(({ look, path }) => look === "content" && this.writers.has(path))
      .map(({ path, token }) => [FILE + path, { token }]);
  }

  /** A file with one writer may have been moved or deleted since, as results are. */
  isRewritten(slot: string): boolean {
    return this.writers.get(slot.slice(FILE.length))!.count > 1;
  }

  /** Says which file that a cell has read has been changed by something other than the cells below it. */
  changeFor(cell: CellRecord): string | undefined {
    const position = this.cells.indexOf(cell);
    const isOfCells = ({ path: file, look }: SeenFile): boolean => {
      const writer = this.writers.get(file);
      if (look === "listing") return (this.folders.get(file) ?? -1) >= position;
      if (!writer) return false;
      return writer.count > 1 || (writer.last >= position && writer.token === versionOfFile(file));
    };
    return remember(this.changes, cell, () => cell.run!.files.change(isOfCells));
  }
}
