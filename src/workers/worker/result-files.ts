import {
  digestOfParts,
  type Handle,
  handlesIn,
  isEqual,
  isHandle,
  isInMemory,
  lengthOf,
  origins,
  type Packed,
  removeFile,
  setBlobWriter,
  writeBytes,
} from "../../codec";
import type { Batch, Job } from "../protocol/protocol";

/** Where a worker writes the large bytes of its results. */
export class ResultFiles {
  private place: Batch["place"];
  private room = 0;
  private count = 0;

  notePlace(batch: Batch): void {
    this.place = batch.place ?? this.place;
    this.room = batch.room;
  }

  /** Packs a job's result, with its large bytes in files. Those that it was given, and has not changed, are not written again. */
  pack({ head: { fn, isHashed, mayBeStored }, call }: Job, pack: () => Packed): Packed {
    const written: Handle[] = [];
    let given: Set<Handle> | undefined;
    setBlobWriter((parts, source) => {
      const byteLength = lengthOf(parts);
      const origin = source && origins.get(source)?.deref();
      given ??= new Set([...handlesIn(fn?.packed), ...handlesIn(call)]);
      const isGiven =
        origin?.file && given.has(origin) && origin.byteLength === byteLength && isEqual(origin, parts);
      const { folders, prefix } = this.place!;
      // On disk, the cache can take the very file.
      const bytes = isGiven
        ? origin
        : writeBytes(folders, `${prefix}${++this.count}`, parts, byteLength <= this.room, mayBeStored);
      if (!isHandle(bytes)) return bytes;
      if (!isGiven) written.push(bytes);
      if (!isGiven && isInMemory(bytes.file!)) this.room -= byteLength;
      if (isHashed) bytes.digest ??= digestOfParts(parts);
      return bytes;
    });
    try {
      return pack();
    } catch (error) {
      written.forEach(removeFile);
      throw error;
    } finally {
      setBlobWriter(undefined);
    }
  }
}
