import path from "node:path";
import { LRUCache } from "lru-cache";
import { explainFile, type FileRecord } from "../../cache";
import { type Aspect, hashNow, namesMatching, observe, type Reading } from "../../io";
import { isInside } from "../../support/paths";

/** So much of a cell's files is hashed, so that writing the same again is no change. Of the rest, sizes and times count. */
const MOST_HASHED = 2e6;
/** A small file costs as much to open as a large one. */
const COST_OF_OPENING = 20_000;

export interface SeenFile extends Pick<Reading, "path" | "look" | "pattern" | "found"> {
  /** For content, what `versionOfFile` gave. */
  token: string;
}

const tokens = new LRUCache<string, string>({ max: 50_000 });

/** A hash of a small file, and the stamp of any other. Whoever asks first about a stamp decides which, so that all agree. */
export function versionOfFile(
  file: string,
  stamp = observe(file, "content"),
  budget = { left: MOST_HASHED },
): string {
  const [key, cost] = [`${stamp} ${file}`, parseInt(stamp) + COST_OF_OPENING];
  let token = tokens.get(key);
  if (token !== undefined) return token;
  try {
    const hash = cost <= budget.left ? hashNow(file) : undefined;
    if (hash !== undefined) budget.left -= cost;
    token = hash !== undefined && observe(file, "content") === stamp ? hash : stamp;
  } catch {
    token = stamp;
  }
  tokens.set(key, token);
  return token;
}

/** The files that one run of a cell and its tasks have used, as they were then. */
export class CellFiles {
  /** With the version that each was left in. */
  readonly written = new Map<string, string>();
  private readonly byLook = new Map<string, SeenFile>();
  private readonly unstamped = new Set<string>();
  private readonly budget = { left: MOST_HASHED };

  /** `ownFolder` is the library's. */
  constructor(private readonly ownFolder: string) {}

  get seen(): SeenFile[] {
    return [...this.byLook.values()];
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
    if (isInside(this.ownFolder, file)) return;
    this.written.set(file, "");
    this.unstamped.add(file);
    for (const look of ["content", "presence", "size", "link", "target"])
      this.byLook.delete(`${look} ${file}`);
  }

  /** To be called before another cell can write them. */
  stampWritten(): void {
    const budget = { left: MOST_HASHED };
    for (const file of this.unstamped) this.written.set(file, versionOfFile(file, undefined, budget));
    this.unstamped.clear();
  }

  /** Says which file is no longer as it was. */
  change(isExcused: (seen: SeenFile) => boolean = () => false): string | undefined {
    for (const seen of this.byLook.values()) {
      const found = observe(seen.path, seen.look, seen.pattern);
      if (found === seen.found || isExcused(seen)) continue;
      if (seen.look === "content" && versionOfFile(seen.path, found) === seen.token) seen.found = found;
      else return explainFile({ path: seen.path, role: "input", digest: seen.found }, found).detail;
    }
    return undefined;
  }

  private note(file: string, look: Aspect, pattern?: string, given?: string): void {
    const key = `${look}${pattern ?? ""} ${file}`;
    if (this.byLook.has(key) || this.written.has(file) || isInside(this.ownFolder, file)) return;
    const found = given ?? observe(file, look, pattern);
    const token = look === "content" ? versionOfFile(file, found, this.budget) : found;
    this.byLook.set(key, { path: file, look, pattern, found, token });
    if (look !== "content" || found !== "folder") return;
    this.note(file, "listing");
    for (const name of namesMatching(file)) this.note(path.join(file, name), "content");
  }
}
