import { createHash } from "node:crypto";
import { type Bytes, type Handle, isHandle, NONE, type Packed, packedText } from "../codec";
import type { Aspect, FileRole } from "../io";
import { sha256 } from "../support/hash";

/** A file that a task read or wrote, and its content at the time. */
export interface FileRecord {
  path: string;
  url?: string;
  role: FileRole;
  digest: string;
  /** For a file that was not declared: how much of it was looked at. See `Reading`. A variable has its name for a path. */
  look?: Aspect | "variable";
  pattern?: string;
  isRelative?: boolean;
}

/** What tells one call of an app from another, kept to explain later misses. */
export interface CallIdentity {
  app: string;
  closure: string;
  args: string;
  files: FileRecord[];
}

export interface Entry extends CallIdentity {
  key: string;
  createdAt: number;
  /** How long the result took to compute. */
  ms: number;
  result: Pick<Packed, "text" | "blobs" | "codes" | "imports">;
  /** In place of the result's identities. */
  links: string[];
  /** The project's folder at the time, if the entry has any path. */
  projectDir?: string;
  /** Its result or an output has that folder's path in its text, so it holds for no other. */
  isPinned?: boolean;
  /** It is of format 1, which knew nothing of files that were not declared. */
  isLegacy?: boolean;
  /** Its code could see the environment, and every read of that is among its files. Earlier releases left some out. */
  hasAllReads?: boolean;
  /** A hash of the files of its packages, if it has any and they count. */
  packages?: string;
}

type Places = Pick<Entry, "files" | "projectDir" | "isPinned" | "isLegacy" | "hasAllReads" | "packages">;

/** The `files` column: a list in format 1, and an object since. */
export function placesText({ files, projectDir: home, isPinned, hasAllReads, packages }: Places): string {
  return JSON.stringify({
    files: files.length > 0 ? files : undefined,
    home,
    isPinned,
    hasAllReads,
    packages,
  });
}

export function readPlaces(text: string): Places {
  if (text === "{}") return { files: NONE };
  const places = JSON.parse(text) as (Places & { home?: string }) | FileRecord[];
  if (Array.isArray(places)) return { files: places, isLegacy: true };
  const { home: projectDir, files = NONE, isPinned, hasAllReads, packages } = places;
  return { files, projectDir, isPinned, hasAllReads, packages };
}

interface Header extends Pick<Entry, "links">, Pick<Packed, "codes" | "imports"> {
  /** In bytes: the text, then each blob. */
  lengths: number[];
  /** The blobs that are not in the body but in files of their own, by position. */
  apart?: Record<number, Pick<Handle, "digest" | "modifiedAt">>;
}

/** A result as it is stored: a line of JSON, the text, the blobs that are not `apart`. */
export function bodyOf({ result, links }: Entry, apart?: Header["apart"]): Uint8Array[] {
  const { text, blobs, codes, imports } = result;
  const parts = [Buffer.from(text), ...blobs];
  const header: Header = { links, codes, imports, lengths: parts.map((part) => part.byteLength), apart };
  return [
    Buffer.from(`${JSON.stringify(header)}\n`),
    ...parts.filter((part): part is Uint8Array => !isHandle(part)),
  ];
}

/** The blobs that are apart lie beside the body's `file`. */
export function readBody(body: Buffer, file = ""): Pick<Entry, "result" | "links"> {
  let at = body.indexOf("\n") + 1;
  const { links, codes, imports, lengths, apart } = JSON.parse(body.toString("utf8", 0, at)) as Header;
  const text = body.toString("utf8", at, (at += lengths[0]));
  const blobs = lengths.slice(1).map((byteLength, position): Bytes => {
    if (apart?.[position])
      return { ...apart[position], id: "", byteLength, file: `${file}.${position}`, isUnverified: true };
    // A copy, since a view would keep the whole body alive and take it along to every worker.
    return new Uint8Array(body.subarray(at, (at += byteLength)));
  });
  return { links, result: { text, blobs, codes, imports } };
}

const ALL_TEXT_HEADER = /^\{"links":\[\],"codes":\[\],"imports":\[\],"lengths":\[\d+\]\}\n/;

/** The result in a body that has nothing but its text. */
export function readTextBody(body: string): Packed | undefined {
  return ALL_TEXT_HEADER.test(body) ? packedText(body.slice(body.indexOf("\n") + 1)) : undefined;
}

/** Covers the key and the files too, so that neither can be damaged into serving a wrong result. */
export function checksumOf(key: string, files: string, body: Uint8Array[] | string): string {
  if (typeof body === "string") return sha256(key + files + body).slice(0, 32);
  const hash = createHash("sha256").update(key).update(files);
  for (const part of body) hash.update(part);
  return hash.digest("hex").slice(0, 32);
}

/** Roughly what an entry takes, in memory or on disk. */
export function weightOf({ result, files }: Entry): number {
  return result.blobs.reduce(
    (sum, blob) => sum + blob.byteLength,
    result.text.length + 400 + 200 * files.length,
  );
}
