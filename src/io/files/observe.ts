import fs from "node:fs";
import { sha256 } from "../../support/hash";
import { portablePath } from "../../support/paths";
import { statOf } from "../../support/stat";
import { contentOfFile, sideFilesOf } from "./databases";

/** How much of a path a task has looked at. `link` is the size without following a link, `target` where it all leads, and `module` the file with all that it imports. */
export type Aspect = "content" | "module" | "listing" | "size" | "presence" | "link" | "target";

export const MISSING = "missing";

/**
 * A pattern of the shell for one name. Classes and ranges match anything, which errs towards more files. Stored entries
 * have the hashes of just these listings, so a library's exact matching would cost them their hits.
 */
export function namesMatching(folder: string, pattern = "*"): string[] {
  const source = pattern
    .replace(/\[[^\]]*\]|\{[^},]*\}/g, "*")
    .replace(/[^\w*?]/g, "\\$&")
    .replace(/\\\{([^}]*)\\\}/g, (_, choices: string) => `(${choices.replaceAll("\\,", "|")})`);
  const test = new RegExp(`^${source.replace(/\*+/g, ".*").replaceAll("?", ".")}$`, "s");
  try {
    return fs
      .readdirSync(folder)
      .filter((name) => name !== ".tslab-flow" && test.test(name))
      .sort();
  } catch {
    return [];
  }
}

/** A hash of a small file's content, with that of its side files. */
export function hashNow(file: string): string {
  const content = contentOfFile(file);
  const parts = [content, ...sideFilesOf(file, content.length).map(([side]) => fs.readFileSync(side))];
  return parts.map((part) => sha256(part)).join();
}

/** What a link holds, if the path is one. */
export function linkAt(file: string): string | undefined {
  try {
    return fs.lstatSync(file, { throwIfNoEntry: false })?.isSymbolicLink()
      ? fs.readlinkSync(file)
      : undefined;
  } catch {
    return undefined;
  }
}

function targetOf(file: string): string {
  try {
    return portablePath(fs.realpathSync.native(file));
  } catch {
    return MISSING;
  }
}

/** What such a look finds now. For content it is only a stamp, which changes with every write. */
export function observe(file: string, look: Aspect, pattern?: string): string {
  if (look === "target") return targetOf(file);
  const link = look === "link" ? linkAt(file) : undefined;
  if (link !== undefined) return `link to ${link}`;
  const stats = statOf(file);
  if (!stats) return MISSING;
  if (look === "listing") return sha256(JSON.stringify(namesMatching(file, pattern)));
  if (stats.isDirectory()) return "folder";
  if (look === "presence") return "file";
  if (look !== "content" && look !== "module") return String(stats.size);
  // Merely opening a side file may move its other time.
  const sides = sideFilesOf(file, stats.size).map(([, { size, mtimeMs }]) => ` ${size} ${mtimeMs}`);
  return `${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}${sides.join("")}`;
}

/** One thing that a task has learned from the file system without declaring it. */
export interface Reading {
  path: string;
  look: Aspect;
  /** For a listing of only some names. */
  pattern?: string;
  /** What `observe` gave. */
  found: string;
  /** The task named it from its working folder. */
  isRelative?: boolean;
  /** Someone else changed it while the task ran. */
  isUnstable?: boolean;
}

/** None, if the folder cannot be read. */
export function entriesOf(folder: string): fs.Dirent[] {
  try {
    return fs.readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

/** A folder and those under it, up to a number. */
export function foldersUnder(root: string, most: number): string[] {
  const folders = [root];
  for (const folder of folders)
    for (const entry of entriesOf(folder))
      if (entry.isDirectory() && entry.name !== ".tslab-flow" && folders.length < most)
        folders.push(`${folder}/${entry.name}`);
  return folders;
}
