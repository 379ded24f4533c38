/** From this size on, bytes are kept in a file. */
export const LARGE_BYTES = 256 * 1024;

/** Stands for large bytes, which never change. It is plain data, so that it can be sent. */
export interface Handle {
  /** Also the name of its file. */
  readonly id: string;
  readonly byteLength: number;
  /** SHA-256. Read it through `digestOf`. */
  digest?: string;
  /** None while only another machine has the bytes. */
  file?: string;
  /** In place of the file, once the engine that had it is gone. */
  bytes?: Uint8Array;
  /** If the cache has the file too, where others can reach it: its date when it was last known to be whole. */
  modifiedAt?: number;
  /** It was stored by an earlier task, and must be compared with the digest before it is believed. */
  isUnverified?: boolean;
}

export type Bytes = Uint8Array | Handle;

export const isHandle = (bytes: Bytes): bytes is Handle => !ArrayBuffer.isView(bytes);

export const isHere = (bytes: Bytes): boolean =>
  !isHandle(bytes) || (bytes.file ?? bytes.bytes) !== undefined;

export const lengthOf = (list: readonly { byteLength: number }[]): number =>
  list.reduce((sum, { byteLength }) => sum + byteLength, 0);

/** Node reads and writes at most 2 GB at a time, and an array of bytes may be no longer than 4. */
const LONGEST_PART = 2 ** 30;

export function partsOf(buffer: ArrayBufferLike, from = 0, to = buffer.byteLength): Uint8Array[] {
  const parts = [];
  for (let at = from; at < to; at += LONGEST_PART)
    parts.push(new Uint8Array(buffer, at, Math.min(LONGEST_PART, to - at)));
  return parts;
}

export function joined(parts: Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(lengthOf(parts));
  parts.reduce((at, part) => (whole.set(part, at), at + part.byteLength), 0);
  return whole;
}
