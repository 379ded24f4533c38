import { createHash } from "node:crypto";
import fs from "node:fs";
import { SerializationError } from "../../support/errors";
import { sha256 } from "../../support/hash";
import { remember } from "../../support/memo";
import { isWorker } from "../../support/role";
import { messageOf } from "../../support/text";
import { formatBytes } from "../../views/format";
import { type Bytes, type Handle, isHandle, partsOf } from "./bytes";
import { isInMemory } from "./folders";
import { mapCopy } from "./mappings";
import { remoteOf } from "./remote";

const CHUNK_BYTES = 1 << 20;
const MOST_VERIFIED = 10_000;

/** The handle that each buffer was last known to equal. */
export const origins = new WeakMap<ArrayBufferLike, WeakRef<Handle>>();
const verified = new Set<string>();
const digests = new WeakMap<Uint8Array, string>();

/** In whole milliseconds, which can be set again exactly. */
export const dateOf = ({ mtimeMs }: fs.Stats): number => Math.round(mtimeMs);

function withFile<T>({ file, byteLength }: Handle, use: (fd: number, stats: fs.Stats) => T): T {
  let fd: number | undefined;
  let stats: fs.Stats;
  try {
    try {
      fd = fs.openSync(file!, "r");
      stats = fs.fstatSync(fd);
      if (stats.size !== byteLength) throw new Error(`${file} has been changed`);
    } catch (error) {
      throw new SerializationError(
        `A value of ${formatBytes(byteLength)} can no longer be read: ${messageOf(error)}.\n` +
          "Its file must stay while the kernel runs. Call the app that made it again.",
        "",
      );
    }
    return use(fd, stats);
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

function fill(fd: number, part: Uint8Array, position: number): void {
  for (let at = 0, count; at < part.length; at += count)
    if ((count = fs.readSync(fd, part, at, part.length - at, position + at)) === 0)
      throw new Error("A value's file was cut short.");
}

/** Whether `test` holds for any piece of the first `most` bytes. Each piece runs `overlap` bytes into the next. */
export function someChunk(
  bytes: Bytes,
  test: (chunk: Buffer, position: number) => boolean,
  overlap = 0,
  most = Infinity,
): boolean {
  const whole = isHandle(bytes) ? bytes.bytes : bytes;
  if (whole) return test(Buffer.from(whole.buffer, whole.byteOffset, Math.min(whole.byteLength, most)), 0);
  const scratch = Buffer.allocUnsafeSlow(CHUNK_BYTES + overlap);
  return withFile(bytes as Handle, (fd) => {
    for (let position = 0; position < Math.min(bytes.byteLength, most); position += CHUNK_BYTES) {
      const chunk = scratch.subarray(0, bytes.byteLength - position);
      fill(fd, chunk, position);
      if (test(chunk, position)) return true;
    }
    return false;
  });
}

export function hashOfFile(handle: Handle): string {
  const hash = createHash("sha256");
  someChunk(handle, (chunk) => !hash.update(chunk));
  return hash.digest("hex");
}

export function digestOf(bytes: Bytes): string {
  if (!isHandle(bytes)) return remember(digests, bytes, () => sha256(bytes));
  remoteOf(bytes)?.noteSeen();
  return (bytes.digest ??= hashOfFile(bytes));
}

function verify(handle: Handle, modifiedAt = handle.modifiedAt): void {
  const version = `${handle.id} ${handle.digest} ${modifiedAt}`;
  const isSuspect = handle.isUnverified || modifiedAt !== (handle.modifiedAt ?? modifiedAt);
  if (!isSuspect || verified.has(version)) return;
  if (verified.size > MOST_VERIFIED) verified.clear();
  if (hashOfFile(handle) === handle.digest) return void verified.add(version);
  // The cache reads a file whose date has changed before it gives a hit.
  if (handle.file) fs.utimes(handle.file, new Date(), new Date(), () => {});
  throw new SerializationError(
    `A cached value of ${formatBytes(handle.byteLength)} is damaged on disk.\nCall the app that made it again, which will compute it afresh.`,
    "",
  );
}

/** A buffer with these bytes that the caller may change. If `isOwned`, they are used nowhere else. */
export function copyOf(bytes: Bytes, isOwned = false): ArrayBufferLike {
  if (!isHandle(bytes)) {
    if (isOwned && bytes.byteLength === bytes.buffer.byteLength) return bytes.buffer;
    return bytes.buffer.slice(bytes.byteOffset, bytes.byteOffset + bytes.byteLength);
  }
  if (bytes.bytes) return (verify(bytes), copyOf(bytes.bytes));
  const buffer = withFile(bytes, (fd, stats) => {
    verify(bytes, dateOf(stats));
    // A mapped file that is cut short ends the process that touches it. So the kernel maps only what nobody else has a reason to write to.
    const mapped = isWorker() || isInMemory(bytes.file!) ? mapCopy(fd, bytes) : undefined;
    if (mapped) return mapped;
    const copy = new ArrayBuffer(bytes.byteLength);
    for (const part of partsOf(copy)) fill(fd, part, part.byteOffset);
    return copy;
  });
  origins.set(buffer, new WeakRef(bytes));
  return buffer;
}

/** Gives a handle its bytes in place of its file, which is about to go. */
export function detach(handle: Handle): void {
  try {
    handle.bytes = withFile(handle, (fd, { nlink }) => {
      // A file that the cache has too may be written over, which a mapping would not survive.
      const mapped = nlink === 1 && mapCopy(fd, handle);
      return mapped ? new Uint8Array(mapped) : fs.readFileSync(fd);
    });
    handle.file = undefined;
  } catch {
    // Whoever reads it is told that it is gone.
  }
}

/** The bytes, for a caller who will not change them. */
export function viewOf(bytes: Bytes): Uint8Array {
  return isHandle(bytes) ? new Uint8Array(copyOf(bytes)) : bytes;
}

/** False too if the file cannot be read. */
export function isEqual(handle: Bytes, parts: Uint8Array[]): boolean {
  const differs = (chunk: Buffer, position: number): boolean => {
    let start = -position;
    return parts.some((part) => {
      const [from, to] = [Math.max(start, 0), Math.min(start + part.length, chunk.length)];
      const own = from < to && part.subarray(from - start, to - start);
      start += part.length;
      return own && !chunk.subarray(from, to).equals(own);
    });
  };
  try {
    return !someChunk(handle, differs);
  } catch {
    return false;
  }
}
