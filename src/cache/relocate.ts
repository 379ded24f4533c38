import { lstatSync } from "node:fs";
import path from "node:path";
import { someChunk } from "../codec/blobs/read";
import type { Packed } from "../codec/graph";
import { contentOf } from "../io/files/databases";
import { MISSING, namesMatching } from "../io/files/observe";
import { HOME_DIR, isInside } from "../support/places";
import { statOf } from "../support/stat";
import type { Entry, FileRecord } from "./entry";

const LARGEST_SEARCHED = 16e6;

const inJson = (text: string): string => JSON.stringify(text).slice(1, -1);
/** How a packed `DataFile` in that folder begins. */
const fileIn = (home: string): string => `["file",0,"${inJson(home + path.sep)}`;

const SPELLINGS = [...new Set([HOME_DIR, inJson(HOME_DIR), encodeURI(HOME_DIR)])];
const LONGEST_SPELLING = Math.max(...SPELLINGS.map((spelling) => Buffer.byteLength(spelling)));
const hasHome = (text: string | Buffer): boolean => SPELLINGS.some((spelling) => text.includes(spelling));

function outputHasHome({ path: file, role }: FileRecord): boolean {
  const stats = role === "output" ? statOf(file) : undefined;
  if (stats?.isDirectory())
    return namesMatching(file).some(
      (name) =>
        !lstatSync(path.join(file, name)).isSymbolicLink() &&
        outputHasHome({ path: path.join(file, name), role, digest: "" }),
    );
  return stats?.isFile() === true && stats.size < LARGEST_SEARCHED && hasHome(contentOf(file));
}

/** What an entry must remember of the project's folder, to be of use in a copy. */
export function placeOfEntry({ text, blobs }: Packed, files: FileRecord[]): Pick<Entry, "home" | "isPinned"> {
  const mentionsHome = hasHome(text);
  // Such blobs hold strings, any of which may be a path.
  const searched = /\["(bulk|text|sealed)",/.test(text) ? Infinity : LARGEST_SEARCHED;
  const isPinned =
    (mentionsHome && hasHome(text.replaceAll(fileIn(HOME_DIR), ""))) ||
    blobs.some((blob) => someChunk(blob, hasHome, LONGEST_SPELLING, searched)) ||
    files.some(outputHasHome);
  return isPinned || mentionsHome || files.length > 0
    ? { home: HOME_DIR, isPinned: isPinned || undefined }
    : {};
}

/** A file to compare with its record. `mayBeGone`: it counts only if it is there. */
export interface Check {
  record: FileRecord;
  mayBeGone: boolean;
}

/**
 * An entry as it holds in this copy of the project, with what must be checked for a hit. Its first
 * `keyed` files are in the key, and `declared` are the outputs of this very call.
 */
export function relocate(
  entry: Entry,
  keyed: number,
  declared: string[],
): { entry: Entry; checks: Check[] } | undefined {
  const { home = HOME_DIR } = entry;
  if (home === HOME_DIR) {
    return {
      entry,
      checks: entry.files.slice(keyed).map((record) => ({ record, mayBeGone: false })),
    };
  }
  if (entry.isPinned) return undefined;
  const checks: Check[] = [];
  const files = entry.files.map((record, position) => {
    if (record.look === "variable") return (checks.push({ record, mayBeGone: false }), record);
    const moved = { ...record, path: path.resolve(HOME_DIR, path.relative(home, record.path)) };
    const [own, other] = record.isRelative || isInside(home, record.path) ? [moved, record] : [record, moved];
    if (position < keyed) return own;
    checks.push({ record: own, mayBeGone: false });
    // A whole path may have been written out, or made from the folder: either file may be the one that is meant.
    if (!record.isRelative && !record.url && !declared.includes(own.path) && record.digest !== MISSING)
      checks.push({ record: other, mayBeGone: true });
    return own;
  });
  const result = {
    ...entry.result,
    text: entry.result.text.replaceAll(fileIn(home), () => fileIn(HOME_DIR)),
  };
  return { entry: { ...entry, files, result }, checks };
}
