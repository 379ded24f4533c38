import { lstatSync } from "node:fs";
import path from "node:path";
import { type Packed, packedFileAt, someChunk } from "../codec";
import { contentOfFile, MISSING, namesMatching } from "../io";
import { isInside, PROJECT_DIR } from "../support/paths";
import { statOf } from "../support/stat";
import type { Entry, FileRecord } from "./entry";

/** A larger output is taken to name the project. */
const LARGEST_SEARCHED = 256e6;

const inJson = (text: string): string => JSON.stringify(text).slice(1, -1);
const fileIn = (projectDir: string): string => packedFileAt(projectDir + path.sep);

const SPELLINGS = [...new Set([PROJECT_DIR, inJson(PROJECT_DIR), encodeURI(PROJECT_DIR)])];
const LONGEST_SPELLING = Math.max(...SPELLINGS.map((spelling) => Buffer.byteLength(spelling)));
const namesProject = (text: string | Buffer): boolean =>
  SPELLINGS.some((spelling) => text.includes(spelling));

function outputNamesProject({ path: file, role }: FileRecord): boolean {
  const stats = role === "output" ? statOf(file) : undefined;
  if (stats?.isDirectory())
    return namesMatching(file).some(
      (name) =>
        !lstatSync(path.join(file, name)).isSymbolicLink() &&
        outputNamesProject({ path: path.join(file, name), role, digest: "" }),
    );
  return stats?.isFile() === true && (stats.size > LARGEST_SEARCHED || namesProject(contentOfFile(file)));
}

/** What an entry must remember of the project's folder, to be of use in a copy. */
export function placeOfEntry(
  { text, blobs }: Packed,
  files: FileRecord[],
): Pick<Entry, "projectDir" | "isPinned"> {
  const mentionsProject = namesProject(text);
  const isPinned =
    (mentionsProject && namesProject(text.replaceAll(fileIn(PROJECT_DIR), ""))) ||
    blobs.some((blob) => someChunk(blob, namesProject, LONGEST_SPELLING)) ||
    files.some(outputNamesProject);
  return isPinned || mentionsProject || files.length > 0
    ? { projectDir: PROJECT_DIR, isPinned: isPinned || undefined }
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
  const { projectDir = PROJECT_DIR } = entry;
  if (projectDir === PROJECT_DIR)
    return { entry, checks: entry.files.slice(keyed).map((record) => ({ record, mayBeGone: false })) };
  if (entry.isPinned) return undefined;
  const checks: Check[] = [];
  const files = entry.files.map((record, position) => {
    if (record.look === "variable") return (checks.push({ record, mayBeGone: false }), record);
    const moved = { ...record, path: path.resolve(PROJECT_DIR, path.relative(projectDir, record.path)) };
    const [own, other] =
      record.isRelative || isInside(projectDir, record.path) ? [moved, record] : [record, moved];
    if (position < keyed) return own;
    checks.push({ record: own, mayBeGone: false });
    // A whole path may have been written out, or made from the folder: either file may be the one that is meant.
    if (!record.isRelative && !record.url && !declared.includes(own.path) && record.digest !== MISSING)
      checks.push({ record: other, mayBeGone: true });
    return own;
  });
  const text = entry.result.text.replaceAll(fileIn(projectDir), () => fileIn(PROJECT_DIR));
  return { entry: { ...entry, files, result: { ...entry.result, text } }, checks };
}
