import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { statOf } from "../../support/stat";
import { IS_WINDOWS } from "../../support/system/windows";

const SIDE_FILES = ["-wal", "-journal", ".wal"];

/** Any database is a whole number of pages long, which spares most files a search for side files. */
const mayBeDatabase = (size: number): boolean => size > 0 && size % 512 === 0;

/** The files in which SQLite or DuckDB has a part of a database. A reader makes an empty one, which does not count. */
export function sideFilesOf(file: string, size: number): [file: string, stats: fs.Stats][] {
  return (mayBeDatabase(size) ? SIDE_FILES : []).flatMap((ending) => {
    const stats = statOf(file + ending);
    return stats?.isFile() && stats.size > 0 ? [[file + ending, stats] as [string, fs.Stats]] : [];
  });
}

/**
 * Whether this process may have a database's locks on a file. Closing it would give them all up, and the
 * next program to leave the database would delete the log that we still write to. So another process reads it.
 */
export function mayBeLocked(file: string, size: number): boolean {
  if (IS_WINDOWS || !mayBeDatabase(size)) return false;
  return file.endsWith("-shm") || SIDE_FILES.some((ending) => statOf(file + ending));
}

export async function readLocked(file: string, take: (chunk: Buffer) => void): Promise<void> {
  const child = spawn("cat", ["--", file], { stdio: ["ignore", "pipe", "ignore"] });
  child.stdout?.on("data", take);
  const [code] = await once(child, "close");
  if (code !== 0) throw new Error(`${file} could not be read.`);
}

/** The content of any file, with no lock lost. */
export function contentOfFile(file: string): Buffer {
  return mayBeLocked(file, statOf(file)?.size ?? 0)
    ? execFileSync("cat", ["--", file], { maxBuffer: Infinity, stdio: ["ignore", "pipe", "ignore"] })
    : fs.readFileSync(file);
}
