import type { AnyFunction } from "../../capture";
import { isWorker } from "../../support/role";
import { partsOf } from "../blobs/bytes";
import { resetMapping } from "../blobs/mappings";
import { isEqual } from "../blobs/read";
import type { SharedValue } from "../graph";
import { bytesIn, codeOf, type Field, isClass, type Node } from "../nodes";
import { unpack } from "../pack";
import { isOriginal } from "../packages/originals";
import { watchSurfaces } from "../template";
import type { Decoded } from "./decode-parts";
import { freeze } from "./guards";

type Decode = (root: Field, options: { revived: Map<number, unknown>; into: Decoded }) => unknown;

interface Frozen {
  value: unknown;
  /** Its functions and classes, by their sender's ids. */
  revived: Map<number, unknown>;
  /** Undoes what a task did to the parts that cannot be frozen, or returns false. */
  renew(): boolean;
}

const DATA = /^(object|array|sparse|map|set|date|boxed|error|bulk)$/;

const kept = new WeakMap<SharedValue, Frozen>();

/** A check for a part that freezing cannot protect. */
function renewalOf(node: Node, part: unknown): (() => boolean) | undefined {
  if (/^(hidden|weak|proxy|custom)$/.test(node.tag)) return () => false;
  if (node.tag === "regexp") return () => Reflect.set(part as RegExp, "lastIndex", node.lastIndex);
  if (node.tag === "view") return void Object.preventExtensions(part);
  if (node.tag === "rebuilt" && (part instanceof URL || part instanceof URLSearchParams)) {
    const text = String(part);
    return () => String(part) === text;
  }
  if (node.tag === "bytes") {
    const [buffer, bytes] = [part as ArrayBuffer, bytesIn(node)];
    Object.preventExtensions(buffer);
    // Tasks in the kernel run side by side, and would see each other's writes.
    return () =>
      isWorker() &&
      buffer.byteLength === bytes.byteLength &&
      (resetMapping(buffer) || isEqual(bytes, partsOf(buffer)));
  }
  if (node.tag !== "function") return undefined;
  const { slots } = codeOf(node);
  if (slots.some(({ isWritten, kind }) => isWritten || kind === "private")) return () => false;
  return watchSurfaces([[part as AnyFunction, isClass(node)]]);
}

function makeFrozen({ packed }: SharedValue, revived: Map<number, unknown>, decode: Decode): Frozen {
  const into: Decoded = { made: new Map(), functions: new Map() };
  const value = decode(unpack(packed).root, { revived, into });
  const renewals: (() => boolean)[] = [];
  for (const { members } of into.bulks?.values() ?? []) members.forEach(freeze);
  for (const [node, part] of into.made) {
    if (node.original && isOriginal(part)) continue;
    const renewal = DATA.test(node.tag) ? freeze(part as object) : renewalOf(node, part);
    if (renewal) renewals.push(renewal);
  }
  return { value, revived, renew: () => renewals.every((renew) => renew()) };
}

/** The value of a read-only share: the one that was made before, if no task can tell. `revived` is the task's own. */
export function readonlyValue(
  shared: SharedValue,
  revived: Map<number, unknown> | undefined,
  decode: Decode,
): unknown {
  let frozen = kept.get(shared);
  const ids = shared.packed.identities.map(({ id }) => id);
  // The task has brought its own copy of a class, and the objects must be of that one.
  if (revived && ids.some((id) => revived.has(id) && revived.get(id) !== frozen?.revived.get(id)))
    return makeFrozen(shared, revived, decode).value;
  if (!frozen?.renew()) kept.set(shared, (frozen = makeFrozen(shared, new Map(), decode)));
  frozen.revived.forEach((value, id) => revived?.set(id, value));
  return frozen.value;
}
