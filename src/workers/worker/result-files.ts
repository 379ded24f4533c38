import { type Handle, isHandle, lengthOf } from "../../codec/blobs/bytes";
import { isInMemory } from "../../codec/blobs/folders";
import { isEqual, origins } from "../../codec/blobs/read";
import { digestOfParts, removeFile, setKeeper, writeBytes } from "../../codec/blobs/write";
import { handlesIn, type Packed } from "../../codec/graph";
import type { Batch, JobHead } from "../protocol/protocol";

let place: Batch["place"];
let room = 0;
let count = 0;

export function notePlace(batch: Batch): void {
  place = batch.place ?? place;
  room = batch.room;
}

/** Packs a job's result, with its large bytes in files. Those that it was given, and has not changed, are not written again. */
export function packToFiles({ fn, call, isHashed, isTracked }: JobHead, pack: () => Packed): Packed {
  const written: Handle[] = [];
  let given: Set<Handle> | undefined;
  setKeeper((parts, source) => {
    const byteLength = lengthOf(parts);
    const origin = source && origins.get(source)?.deref();
    given ??= new Set([...handlesIn(fn?.packed), ...handlesIn(call)]);
    const isGiven =
      origin?.file && given.has(origin) && origin.byteLength === byteLength && isEqual(origin, parts);
    // On disk, the cache can take the very file.
    const bytes = isGiven
      ? origin
      : writeBytes(place!.folders, `${place!.prefix}${++count}`, parts, byteLength <= room, isTracked);
    if (!isHandle(bytes)) return bytes;
    if (!isGiven) written.push(bytes);
    if (!isGiven && isInMemory(bytes.file!)) room -= byteLength;
    if (isHashed) bytes.digest ??= digestOfParts(parts);
    return bytes;
  });
  try {
    return pack();
  } catch (error) {
    written.forEach(removeFile);
    throw error;
  } finally {
    setKeeper(undefined);
  }
}
