import { createHash, randomUUID } from "node:crypto";
import { type BigIntStats, createReadStream } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import path from "node:path";
import pLimit from "p-limit";
import { sha256 } from "../support/hash";
import { log } from "../support/log";
import { errorCode } from "../support/text";

/** Remembers the hash of a file for as long as its stamp (size, times and inode) stays the same. */
export interface HashMemory {
  /** The library's own folder, which is never part of an input. */
  dir: string;
  recallHash(file: string, stamp: string): string | undefined;
  rememberHash(file: string, stamp: string, hash: string): void;
}

export const MISSING = "missing";

const inTurn = pLimit(8);
/** Readings that have not begun. Joining one that has could miss a write. */
const waiting = new Map<string, Promise<string>>();

const stampOf = (stats: BigIntStats): string =>
  `${stats.size} ${stats.mtimeNs} ${stats.ctimeNs} ${stats.ino}`;

/** A file's times move in ticks. Until the tick of its last write is over, another write can leave them as they are. */
function isStampFinal(stats: BigIntStats): boolean {
  const hasWholeSeconds = stats.ctimeNs % 1_000_000_000n === 0n;
  return Date.now() - Number(stats.ctimeMs) > (hasWholeSeconds ? 3000 : 100);
}

async function hashContent(file: string, memory: HashMemory): Promise<string> {
  const before = await stat(file, { bigint: true });
  const known = memory.recallHash(file, stampOf(before));
  if (known) return known;
  const isFinal = isStampFinal(before);
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(file, { highWaterMark: 1 << 20 })) hash.update(chunk as Buffer);
  const digest = hash.digest("hex");
  log("debug", "hashed a file", { file, bytes: Number(before.size) });
  const isUnchanged = stampOf(await stat(file, { bigint: true })) === stampOf(before);
  if (isFinal && isUnchanged) memory.rememberHash(file, stampOf(before), digest);
  return isUnchanged ? digest : randomUUID();
}

async function examine(file: string, memory: HashMemory, ancestors: string[]): Promise<string> {
  try {
    const stats = await stat(file, { bigint: true });
    if (stats.isFile()) return await inTurn(() => hashContent(file, memory));
    // A pipe or a device gives something new each time.
    if (!stats.isDirectory()) return randomUUID();
    const identity = `${stats.dev} ${stats.ino}`;
    if (ancestors.includes(identity)) return "loop";
    const names = (await readdir(file)).filter((name) => path.join(file, name) !== memory.dir).sort();
    const hashes = await Promise.all(
      names.map((name) => examine(path.join(file, name), memory, [...ancestors, identity])),
    );
    return sha256(JSON.stringify(["folder", names, hashes]));
  } catch (error) {
    if (errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR") return MISSING;
    // What cannot be read cannot be shown to be unchanged.
    return randomUUID();
  }
}

/** A hash of the content of a file, or of the names and content of all that is in a folder. */
export function fingerprint(file: string, memory: HashMemory): Promise<string> {
  let reading = waiting.get(file);
  if (!reading) {
    reading = new Promise(setImmediate).then(() => (waiting.delete(file), examine(file, memory, [])));
    waiting.set(file, reading);
  }
  return reading;
}
