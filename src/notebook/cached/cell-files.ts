import path from "node:path";
import { explainFile, type FileRecord } from "../../cache";
import { type Aspect, hashNow, namesMatching, observe, type Reading } from "../../io";
import { sha256 } from "../../support/hash";
import { warnOnce } from "../../support/log";
import { isInside } from "../../support/paths";
import { formatCount } from "../../views/format";

/** So much of a cell's files is hashed, so that writing the same again is no change. Of the rest, sizes and times count. */
const MOST_HASHED = 2e6;
const MOST_FOLLOWED = 20_000;

interface Seen extends Pick<Reading, "path" | "look" | "pattern" | "found"> {
  hash?: string;
}

function hashOf(file: string): string | undefined {
  try {
    return hashNow(file);
  } catch {
    return undefined;
  }
}

/** The files that one run of a cell and its tasks have used, as they were then. */
export class CellFiles {
  readonly written = new Set<string>();
  private readonly seen = new Map<string, Seen>();
  private hasWarned = false;
  private bytesToHash = MOST_HASHED;

  /** `ownFolder` is the library's. */
  constructor(private readonly ownFolder: string) {}

  get read(): string[] {
    return [...this.seen.values()].map((each) => each.path);
  }

  noteReadings(readings: Reading[]): void {
    for (const { path: file, look, pattern, found, isUnstable } of readings)
      this.note(file, look, pattern, isUnstable && look === "content" ? "" : found);
  }

  noteDeclared(files: Omit<FileRecord, "digest">[]): void {
    for (const { path: file, url, role, look = "content", pattern } of files) {
      if (role === "output") this.noteWritten(file);
      else if (url === undefined && look !== "variable") this.note(file, look, pattern);
    }
  }

  /** What a cell has written is no input of it. */
  noteWritten(file: string): void {
    if (this.written.size < MOST_FOLLOWED) this.written.add(file);
    else if (!this.written.has(file)) this.warnOfLimit("writes");
    for (const look of ["content", "presence", "size", "link", "target"]) this.seen.delete(`${look} ${file}`);
  }

  /** The same for the same content. */
  digest(): string {
    const all = [...this.seen].map(([key, { hash, found }]) => `${key} ${hash ?? found}`);
    return all.length > 0 ? sha256(all.sort().join("\n")) : "";
  }

  /** Says which file is no longer as it was. */
  change(): string | undefined {
    for (const seen of this.seen.values()) {
      const found = observe(seen.path, seen.look, seen.pattern);
      if (found === seen.found) continue;
      if (seen.hash && parseInt(found) === parseInt(seen.found) && hashOf(seen.path) === seen.hash)
        seen.found = found;
      else return explainFile({ path: seen.path, role: "input", digest: seen.found }, found).detail;
    }
    return undefined;
  }

  private warnOfLimit(verb: string): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    warnOnce(
      `this cell ${verb} more than ${formatCount(MOST_FOLLOWED)} files, and a change to the rest marks no cell as outdated. ` +
        "Run cells again yourself after such a change, or split the work over several. The cache is not affected.",
    );
  }

  private note(file: string, look: Aspect, pattern?: string, given?: string): void {
    const key = `${look}${pattern ?? ""} ${file}`;
    if (this.seen.has(key) || this.written.has(file) || isInside(this.ownFolder, file)) return;
    if (this.seen.size >= MOST_FOLLOWED) return this.warnOfLimit("reads");
    const found = given ?? observe(file, look, pattern);
    const seen: Seen = { path: file, look, pattern, found };
    this.seen.set(key, seen);
    if (look !== "content") return;
    if (found === "folder") {
      this.note(file, "listing");
      for (const name of namesMatching(file)) this.note(path.join(file, name), "content");
    }
    // A small file costs as much to open as a large one.
    const cost = parseInt(found) + 20_000;
    if (!(cost <= this.bytesToHash)) return;
    this.bytesToHash -= cost;
    const hash = hashOf(file);
    if (observe(file, "content") === found) seen.hash = hash;
  }
}
