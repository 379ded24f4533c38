import { isUtf8 } from "node:buffer";
import { createHash, randomUUID } from "node:crypto";
import { type BigIntStats } from "node:fs";
import { open, readdir, stat } from "node:fs/promises";
import path from "node:path";
import pLimit from "p-limit";
import { sha256 } from "../../support/hash";
import { log } from "../../support/log";
import { errorCode } from "../../support/text";
import { mayBeLocked, readLocked, sideFilesOf } from "./databases";
import { MISSING } from "./observe";

/** Remembers the hash of a file for as long as its stamp (size, times and inode) stays the same. */
export interface HashMemory {
  /** The library's own folder, which is never part of an input. */
  dir: string;
  recallHash(file: string, stamp: string): string | undefined;
  rememberHash(file: string, stamp: string, hash: string): void;
}

export interface Fingerprint {
  digest: string;
  /** Changes with every write, even one that puts the old content back. */
  stamp: string;
}

const inTurn = pLimit(8);
/** Readings that have not begun. Joining one that has could miss a write. */
const waiting = new Map<string, Promise<Fingerprint>>();

const stampOf = (stats: BigIntStats): string =>
  `${stats.size} ${stats.mtimeNs} ${stats.ctimeNs} ${stats.ino}`;

/** A file's times move in ticks. Until the tick of its last write is over, another write can leave them as they are. */
function isStampFinal(stats: BigIntStats): boolean {
  const hasWholeSeconds = stats.ctimeNs % 1_000_000_000n === 0n;
  return Date.now() - Number(stats.ctimeMs) > (hasWholeSeconds ? 3000 : 100);
}

/** A path is bytes where it is not UTF-8. */
type Path = string | Buffer;

/** Not by a stream, whose reading could not be told from that of a task. */
async function hashBytes(file: Path, size: number): Promise<string> {
  const hash = createHash("sha256");
  if (mayBeLocked(String(file), size)) {
    await readLocked(String(file), (bytes) => hash.update(bytes));
    return hash.digest("hex");
  }
  const [chunk, handle] = [Buffer.allocUnsafe(Math.min(size + 4096, 1 << 20)), await open(file)];
  try {
    for (let read; (read = (await handle.read(chunk)).bytesRead) > 0;) hash.update(chunk.subarray(0, read));
    return hash.digest("hex");
  } finally {
    await handle.close();
  }
}

async function hashContent(file: Path, memory: HashMemory): Promise<Fingerprint> {
  const before = await stat(file, { bigint: true });
  const [name, stamp] = [String(file), stampOf(before)];
  const known = memory.recallHash(name, stamp);
  if (known) return { digest: known, stamp };
  const isFinal = isStampFinal(before);
  const digest = await hashBytes(file, Number(before.size));
  log("debug", "hashed a file", { file: name, bytes: Number(before.size) });
  const isUnchanged = stampOf(await stat(file, { bigint: true })) === stamp;
  if (isFinal && isUnchanged) memory.rememberHash(name, stamp, digest);
  return { digest: isUnchanged ? digest : randomUUID(), stamp };
}

async function hashWithSideFiles(file: Path, size: number, memory: HashMemory): Promise<Fingerprint> {
  const sides = sideFilesOf(String(file), size);
  const main = await hashContent(file, memory);
  if (sides.length === 0) return main;
  for (const [side, stats] of sides) {
    // If it has gone since, its content has moved to the database.
    const { digest } = await hashContent(side, memory).catch(() => ({ digest: randomUUID() }));
    main.digest = sha256(main.digest + digest);
    main.stamp += ` ${stats.size} ${stats.mtimeMs}`;
  }
  return main;
}

async function entriesOf(folder: Path): Promise<{ name: string; file: Path }[]> {
  const entries = (await readdir(folder, { encoding: "buffer" })).map((bytes) => ({
    // No name has a slash, so this is no other file's.
    name: isUtf8(bytes) ? String(bytes) : `/${bytes.toString("hex")}`,
    file:
      isUtf8(bytes) && typeof folder === "string"
        ? path.join(folder, String(bytes))
        : Buffer.concat([Buffer.from(folder), Buffer.from(path.sep), bytes]),
  }));
  return entries.sort((a, b) => (a.name < b.name ? -1 : 1));
}

async function examine(file: Path, memory: HashMemory, ancestors: string[]): Promise<Fingerprint> {
  try {
    const stats = await stat(file, { bigint: true });
    if (stats.isFile()) return await inTurn(() => hashWithSideFiles(file, Number(stats.size), memory));
    // A pipe or a device gives something new each time.
    if (!stats.isDirectory()) return { digest: randomUUID(), stamp: "" };
    const identity = `${stats.dev} ${stats.ino}`;
    if (ancestors.includes(identity)) return { digest: "loop", stamp: "" };
    const entries = (await entriesOf(file)).filter((entry) => entry.file !== memory.dir);
    const parts = await Promise.all(
      entries.map((entry) => examine(entry.file, memory, [...ancestors, identity])),
    );
    // A folder's own times tell of a file that came and went. They also move when ours is made in it.
    const own = path.dirname(memory.dir) === file ? "" : stampOf(stats);
    return {
      digest: sha256(
        JSON.stringify(["folder", entries.map(({ name }) => name), parts.map(({ digest }) => digest)]),
      ),
      stamp: sha256(own + parts.map(({ stamp }) => stamp).join()),
    };
  } catch (error) {
    const isMissing = errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR";
    // What cannot be read cannot be shown to be unchanged.
    return { digest: isMissing ? MISSING : randomUUID(), stamp: "" };
  }
}

/** A hash of the content of a file, or of the names and content of all that is in a folder. */
export function fingerprint(file: string, memory: HashMemory): Promise<Fingerprint> {
  let reading = waiting.get(file);
  if (!reading) {
    reading = new Promise(setImmediate).then(() => (waiting.delete(file), examine(file, memory, [])));
    waiting.set(file, reading);
  }
  return reading;
}
