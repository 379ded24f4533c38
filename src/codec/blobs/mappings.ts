import { constants } from "node:buffer";
import { discardWrites, mapPrivate, remap, tryLock } from "../../support/system/libc";
import type { Handle } from "./bytes";
import { type Holder, noteHeld } from "./collector";
import { isInMemory } from "./folders";
import { MappingTable } from "./mapping-table";

interface Mapping {
  /** Cleared only during a collection. */
  buffer: ArrayBuffer | undefined;
  readonly watch: WeakRef<ArrayBuffer>;
  readonly place: number;
}

let table: MappingTable | undefined;
let mappings: Mapping[] = [];
/** Mappings that their last task cannot have kept, by the id of their handle. */
const spares = new Map<string, ArrayBuffer>();
const addresses = new WeakMap<ArrayBuffer, bigint>();

export function shareMappingTable(memory: SharedArrayBuffer): void {
  table = new MappingTable(memory);
}

/**
 * A buffer that is transferred dies while its memory lives on in another. So each is held until we
 * have seen that it is still whole, and one that is not stays mapped for good.
 */
const holder: Holder = {
  before() {
    spares.clear();
    mappings = mappings.filter(({ buffer }) => buffer!.byteLength > 0);
    for (const mapping of mappings) mapping.buffer = undefined;
  },
  after() {
    for (const mapping of mappings) mapping.buffer = mapping.watch.deref();
    table!.inNativeCode(() => mappings.forEach(({ buffer, place }) => buffer ?? table!.release(place)));
    mappings = mappings.filter(({ buffer }) => buffer);
    return mappings.length > 0;
  },
};

/** A file as a buffer whose changes stay its own, at the cost of the pages that are touched. Nothing where that is not to be had. */
export function mapCopy(fd: number, { file, byteLength: length }: Handle): ArrayBuffer | undefined {
  table ??= new MappingTable();
  if (table.isFull || length > constants.MAX_LENGTH) return undefined;
  return table.inNativeCode(() => {
    // The lock lasts as long as the mapping, and keeps the file from being used again.
    if (isInMemory(file!) && !tryLock(fd, "shared")) return undefined;
    const [id] = [...spares].find(([, each]) => each.byteLength === length) ?? [];
    const spare = id && takeKeptMapping({ id, byteLength: length });
    if (spare && remap(addresses.get(spare)!, fd, length)) return (noteHeld(holder, 0), spare);
    const mapped = mapPrivate(fd, length);
    if (!mapped) return undefined;
    // Newer Nodes refuse to post an addon's buffer, but not the one that it is moved to.
    const buffer = (mapped.memory as { transfer?(): ArrayBuffer }).transfer?.() ?? mapped.memory;
    mappings.push({ buffer, watch: new WeakRef(buffer), place: table!.add(mapped.address, length) });
    addresses.set(buffer, mapped.address);
    noteHeld(holder, length, mappings.length % 512 === 0);
    return buffer;
  });
}

/** Makes a buffer as it was when it was mapped. Returns false if it is no mapping, or that cannot be done. */
export function resetMapping(buffer: ArrayBuffer): boolean {
  const address = addresses.get(buffer);
  return (
    address !== undefined && table!.inNativeCode(() => discardWrites(address, buffer.byteLength)) === true
  );
}

/** Whether no process has this file mapped. */
export function isUnmapped(fd: number): boolean {
  return (table ??= new MappingTable()).inNativeCode(() => tryLock(fd, "exclusive")) === true;
}

/** V8 collects garbage for every new buffer of 64 MB, which costs far more than mapping it. So one is lent to task after task, and for file after file. */
export function keepForNextTask({ id }: Handle, buffer: ArrayBuffer): void {
  if (buffer.byteLength > 0 && resetMapping(buffer)) spares.set(id, buffer);
}

export function takeKeptMapping({ id, byteLength }: Handle): ArrayBuffer | undefined {
  const buffer = spares.get(id);
  spares.delete(id);
  const isAsMade =
    buffer?.byteLength === byteLength && Object.isExtensible(buffer) && Reflect.ownKeys(buffer).length === 0;
  return isAsMade ? buffer : undefined;
}
