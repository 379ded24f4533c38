import fs from "node:fs";
import path from "node:path";
import { ConfigError } from "../../support/errors";
import { privateFolder } from "../../support/folders";
import { sha256 } from "../../support/hash";
import { displayPath, portablePath } from "../../support/paths";

const VERSION = 1;
/** Larger files are known again only by their size and time. */
const [LARGEST_HASHED, MOST_HASHED] = [4e6, 64e6];
export const FOLDER = "folder";

/** What is at an output, by each part's path from it, which is "" for the output itself. The values are stamps. */
export type Listing = Map<string, string>;

/** A part of an output, as a task left it. */
export interface OutputPart {
  stamp: string;
  hash?: string;
  /** `left`: made by an attempt that failed. `spoiled`: it was there before such an attempt, which changed it. */
  state: "good" | "left" | "spoiled";
  /** It may hold what the user wrote, and so is never removed. */
  isUsers?: boolean;
  /** A task that a join app called wrote it. */
  isChilds?: boolean;
}

/** What our tasks have left at one output. */
export interface OutputRecord {
  parts: Record<string, OutputPart>;
  /** While an attempt runs: what it started from, and what was put aside for it. */
  attempt?: {
    /** By the file system's clock. */
    begunAt: number;
    mayMove: boolean;
    pid: number;
    before: [string, string][];
    aside: string;
    moved: string[];
    copied: string[];
  };
}

/** Links are parts in themselves, and are not followed. */
export function list(root: string): Listing {
  const listing: Listing = new Map();
  const names = [""];
  for (const name of names) {
    try {
      const stats = fs.lstatSync(path.join(root, name), { bigint: true, throwIfNoEntry: false });
      if (stats) listing.set(name, stats.isDirectory() ? FOLDER : `${stats.size} ${stats.mtimeNs}`);
      if (stats?.isDirectory())
        for (const inner of fs.readdirSync(path.join(root, name)))
          if (inner !== ".tslab-flow") names.push(path.join(name, inner));
    } catch {
      // What cannot be looked at is left alone.
    }
  }
  return listing;
}

/** Hashes small files, so that they are known again in a copy of the project, where their times differ. */
export function hasher(): (file: string, stamp: string) => string | undefined {
  let left = MOST_HASHED;
  return (file, stamp) => {
    const size = parseInt(stamp);
    try {
      return size <= LARGEST_HASHED && (left -= size) >= 0 && fs.lstatSync(file).isFile()
        ? sha256(fs.readFileSync(file))
        : undefined;
    } catch {
      return undefined;
    }
  };
}

export function recordFile(dir: string, output: string): string {
  return path.join(dir, "outputs", `${sha256(portablePath(output)).slice(0, 32)}.json`);
}

/** With no record that can be read, nothing at the output is ours. */
export function readRecord(file: string): OutputRecord {
  let stored: (OutputRecord & { version: number }) | undefined;
  try {
    stored = JSON.parse(fs.readFileSync(file, "utf8")) as typeof stored;
  } catch {
    return { parts: {} };
  }
  if (stored!.version > VERSION)
    throw new ConfigError(
      `${displayPath(file)} has format ${stored!.version}, and this tslab-flow reads formats up to ${VERSION}.\nUpgrade tslab-flow, or choose another folder with configure({ dir }).`,
    );
  return { parts: stored?.parts ?? {}, attempt: stored?.attempt };
}

/** Returns false if it cannot be written, as on a full disk. */
export function writeOutputRecord(file: string, record: OutputRecord): boolean {
  try {
    privateFolder(path.dirname(path.dirname(file)), "outputs");
    fs.writeFileSync(`${file}.${process.pid}`, JSON.stringify({ version: VERSION, ...record }));
    fs.renameSync(`${file}.${process.pid}`, file);
    return true;
  } catch {
    return false;
  }
}
