import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import {
  type Bytes,
  dateOf,
  digestOf,
  type Handle,
  hashOfFile,
  isAbandoned,
  isHandle,
  lengthOf,
  linkOrCopy,
  ownStem,
  writeParts,
} from "../../codec";
import { statOf } from "../../support/stat";
import { bodyOf, checksumOf, type Entry, readBody } from "../entry";
import { concealed, revealed } from "./secret-references";

/** Larger bodies are files beside the database, which would otherwise be locked while they are written. */
const LARGEST_IN_ROW = 128 * 1024;

/** A value file with no row may be about to get one from another process. */
export const ORPHAN_AGE_MS = 3_600_000;

/** An entry's body, once its files are written. `body` is what goes into its row. */
export interface StoredBody {
  checksum: string;
  bytes: number;
  body: Buffer | null;
  hasSecrets: boolean;
}

/** A file with the size and date that it was stored with is not read until somebody needs it. */
function requireWhole(blob: Bytes): void {
  if (!isHandle(blob)) return;
  const stats = fs.statSync(blob.file!);
  if (stats.size === blob.byteLength && dateOf(stats) === blob.modifiedAt) return;
  if (hashOfFile(blob) !== blob.digest) throw new Error("its checksum is wrong");
  try {
    // A copy of the folder has new dates, and should be read through only once.
    fs.utimesSync(blob.file!, new Date(), blob.modifiedAt! / 1000);
  } catch {
    // It is somebody else's.
  }
  [blob.modifiedAt, blob.isUnverified] = [dateOf(fs.statSync(blob.file!)), false];
}

/** The files of large entries: `KEY-CHECKSUM` for a body, and `KEY-CHECKSUM.N` for its Nth blob if that is large. */
export class ValueFiles {
  private readonly folder: string;

  constructor(dir: string) {
    this.folder = path.join(dir, "cache", "values");
  }

  read(key: string, checksum: string, files: string, inRow: Buffer | null): Pick<Entry, "result" | "links"> {
    const file = this.fileOf(key, checksum);
    const body = inRow ?? fs.readFileSync(file);
    if (checksumOf(key, files, [body]) !== checksum) throw new Error("its checksum is wrong");
    const read = readBody(revealed(body), file);
    read.result.blobs.forEach(requireWhole);
    return read;
  }

  /** Each file is complete before it has its name. Those that are new are noted in `added`. */
  write(entry: Entry, files: string, added: string[]): StoredBody {
    const partials = new Map<string, string>();
    const begin = (suffix: string): string => {
      if (partials.size === 0) fs.mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      const partial = path.join(this.folder, `${ownStem()}${randomBytes(8).toString("hex")}.part`);
      partials.set(suffix, partial);
      return partial;
    };
    try {
      const handles = entry.result.blobs.flatMap((blob, at) => (isHandle(blob) ? [[at, blob] as const] : []));
      const apart = handles.map(([at, handle]) => [at, takeOver(handle, begin(`.${at}`))]);
      const plain = bodyOf(entry, apart.length > 0 ? Object.fromEntries(apart) : undefined);
      const body = concealed(plain) ?? plain;
      const hasSecrets = body !== plain;
      const checksum = checksumOf(entry.key, files, body);
      const bytes = lengthOf(body) + lengthOf(handles.map(([, handle]) => handle));
      if (bytes <= LARGEST_IN_ROW) return { checksum, bytes, hasSecrets, body: Buffer.concat(body) };
      writeParts(begin(""), body, 0o600);
      for (const [suffix, partial] of partials) {
        const file = this.fileOf(entry.key, checksum) + suffix;
        if (!fs.existsSync(file)) added.push(file);
        fs.renameSync(partial, file);
      }
      return { checksum, bytes, hasSecrets, body: null };
    } finally {
      for (const partial of partials.values()) fs.rmSync(partial, { force: true });
    }
  }

  /** Removes the files that `isDoomed` picks by their entry's `KEY-CHECKSUM`, and by their age if it asks. */
  remove(isDoomed: (stem: string, ageMs: () => number) => boolean): void {
    for (const name of fs.existsSync(this.folder) ? fs.readdirSync(this.folder) : []) {
      const file = path.join(this.folder, name);
      const ageMs = (): number => Date.now() - (statOf(file)?.mtimeMs ?? 0);
      if (isDoomed(name.replace(/\.\d+$/, ""), ageMs)) fs.rmSync(file, { force: true });
    }
  }

  /** Removes what writers left when they were killed. Of one on another machine, only its age can tell. */
  removeUnfinished(): void {
    this.remove((name, ageMs) => name.endsWith(".part") && (isAbandoned(name) || ageMs() > ORPHAN_AGE_MS));
  }

  /** The checksum comes from the database, which may be damaged or somebody else's. */
  private fileOf(key: string, checksum: string): string {
    return path.join(this.folder, `${key}-${checksum.replace(/\W/g, "")}`);
  }
}

/** Gives the cache the very file of a value where that can be done. */
function takeOver(handle: Handle, file: string): Pick<Handle, "digest" | "modifiedAt"> {
  const digest = digestOf(handle);
  if (handle.bytes) writeParts(file, [handle.bytes]);
  else linkOrCopy(handle.file!, file);
  const stats = fs.statSync(file);
  if (stats.nlink > 1) handle.modifiedAt ??= dateOf(stats);
  return { digest, modifiedAt: dateOf(stats) };
}
