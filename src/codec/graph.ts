import { type Code, type ImportRef, type WatchedModule, watchImport, watchLoads } from "../capture";
import { remember } from "../support/memo";
import { type Bytes, type Handle, isHandle, lengthOf } from "./blobs/bytes";
import { codeOf, type Field, type Identity, importOf, makeNode, type Node, withTag } from "./nodes";

/** The snapshot of a value: a root, and the nodes under it that others need to find. */
export interface Graph {
  root: Field;
  futures: Node<"future">[];
  files: Node<"file">[];
  /** Functions, classes, symbols, constant objects and imports. */
  named: Node[];
  /** Roughly the memory that it takes, if it was made by encoding. */
  bytes?: number;
  /** It was made by encoding, and holds a buffer. */
  hasBytes?: boolean;
}

/** A graph as text and bytes: compact, and never changed once made. */
export interface Packed {
  text: string;
  blobs: Bytes[];
  codes: Code[];
  imports: ImportRef[];
  identities: Identity[];
  shared: SharedValue[];
}

/** A value that is hashed once and sent to each worker once. */
export interface SharedValue {
  id: number;
  packed: Packed;
}

const identities = new WeakMap<WeakKey, Identity>();
let lastIdentity = 0;

export function identityOf(value: unknown): Identity {
  return remember(identities, value as WeakKey, () => ({ id: ++lastIdentity, value }));
}

export function sizeOf(packed: Packed): number {
  let bytes = packed.text.length;
  // Iterating over `NONE`, which is frozen, is slow.
  if (packed.blobs.length > 0) for (const blob of packed.blobs) bytes += blob.byteLength;
  return bytes;
}

/** The same without what is in files. */
export function sizeInMessage(packed: Packed): number {
  return sizeOf(packed) - (packed.blobs.length > 0 ? lengthOf(packed.blobs.filter(isHandle)) : 0);
}

export function handlesIn(packed: Packed | undefined): Handle[] {
  return packed
    ? packed.blobs.filter(isHandle).concat(...packed.shared.map((value) => handlesIn(value.packed)))
    : [];
}

/** Stands for every empty list of a snapshot. Nothing is ever added to it. */
export const NONE: never[] = Object.freeze([]) as never;

export function packedText(text: string): Packed {
  return { text, blobs: NONE, codes: NONE, imports: NONE, identities: NONE, shared: NONE };
}

export function isAllText({ blobs, codes, imports, identities, shared }: Packed): boolean {
  return blobs.length + codes.length + imports.length + identities.length + shared.length === 0;
}

let lastShared = 0;

export function newSharedValue(packed: Packed): SharedValue {
  return { id: ++lastShared, packed };
}

export const READONLY = "readonly";

export const sharedNode = (shared: SharedValue, isReadonly = false): Node =>
  makeNode("shared", isReadonly ? { access: READONLY } : {}, shared);

export const sharedIn = (node: Node<"shared" | "resource">): SharedValue => node.payload as SharedValue;

/** The future or the promise that a node stands for. */
export const awaitableIn = (future: Node<"future">): unknown => future.payload;

export function setAwaitable(future: Node<"future">, awaitable: unknown): void {
  future.payload = awaitable;
}

/** A packed value, and the shared ones that it holds. */
export const withShared = (packed: Packed | undefined): Packed[] =>
  packed ? [packed].concat(...packed.shared.map((value) => withShared(value.packed))) : [];

/** The code and the modules in a snapshot. */
export type UsedCode = Pick<Packed, "codes" | "imports">;

const usedCodes = new WeakMap<Node[], UsedCode>();

export function usedCodeOf({ named }: Pick<Graph, "named">): UsedCode {
  let used = usedCodes.get(named);
  if (!used) {
    used = { codes: withTag(named, "function").map(codeOf), imports: withTag(named, "import").map(importOf) };
    usedCodes.set(named, used);
  }
  return used;
}

/** The modules that some code loads or is given. Asking notes the version that each has now. */
export function modulesIn({ codes, imports }: UsedCode): WatchedModule[] {
  const modules: WatchedModule[] = [];
  for (const code of codes) modules.push(...watchLoads(code));
  for (const ref of imports) modules.push(...[watchImport(ref) ?? []].flat());
  return modules;
}
