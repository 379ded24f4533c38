import type { Code } from "../capture/closures/code";
import type { ImportRef } from "../capture/modules/imports";
import { remember } from "../support/memo";
import { type Bytes, type Handle, isHandle, lengthOf } from "./blobs/bytes";

/**
 * A snapshot of a value is a graph of nodes. The fields of each kind of node:
 *
 * | tag | fields |
 * | --- | --- |
 * | object, map | prototype, props, then key and value in turn |
 * | array, set | prototype, props, items |
 * | sparse | prototype, props, length |
 * | date, boxed | prototype, props, the primitive |
 * | regexp | prototype, props, source, flags, lastIndex |
 * | error | prototype, props |
 * | view | prototype, props, type, bytes; offset and length if it covers only a part |
 * | rebuilt | prototype, props, type, JSON of the constructor's arguments |
 * | props | whether extensible (for an array, `false` is frozen, else `"sealed"` or `"fixed"`), then key, flags, value or getter, setter |
 * | function | name, props, props of its prototype, one field a slot |
 * | bound | target, receiver, arguments |
 * | made | factory, arguments |
 * | app | name, what its results depend on |
 * | symbol | scope, description |
 * | file | path, URL, role |
 * | prototype, inherits, box, promise, future | the one thing that it stands for or holds; a box of a variable that has no value yet, its name too |
 * | bulk | bytes (see `bulk/format.ts`), facts, then outside references: its prototype, its props, any others |
 * | member | bulk, the number of an object in it |
 * | text | bytes, their encoding |
 * | sealed | bytes (see `seal.ts`), facts, then outside references: its class or `null`, any others |
 * | shared | `READONLY`, if it is |
 * | hidden | class, name: the key, among props, of a field that properties do not show |
 * | | or the import of a package's own table, and `null`: no field, but entries that travel with the instance |
 * | interned | the object, the import of its package's pool, its key there |
 * | weak | "WeakMap", "WeakSet", "Map", "Set" or "Object", its key in the import that has it, if any, then key and value in turn |
 * | proxy | target, handler |
 * | custom | a serializer's `unpack`, its arguments |
 * | resource | its `create`, whether it is among the arguments; its payload is its `dispose` |
 * | awaited | a resource, which stands for its value here |
 * | import | its weak collections that have entries, and imports of its package that have such |
 * | bytes, known | none |
 *
 * A prototype is `null` for the usual one, `false` for none, a class, or an `inherits` node.
 * Tags and fields are part of the store's format.
 */
export type Tag =
  | (
      | "object"
      | "map"
      | "array"
      | "set"
      | "sparse"
      | "date"
      | "boxed"
      | "regexp"
      | "error"
      | "view"
      | "rebuilt"
    )
  | ("bulk" | "member" | "text" | "sealed")
  | ("hidden" | "interned" | "weak" | "proxy" | "custom" | "resource" | "awaited")
  | ("props" | "function" | "bound" | "made" | "app" | "symbol" | "file")
  | ("prototype" | "inherits" | "box" | "promise" | "future" | "bytes" | "import" | "known" | "shared");

export type Field = Node | string | number | boolean | bigint | null | undefined;

/** Bits of the flags in a `props` node. */
export const PROP = { enumerable: 1, writable: 2, configurable: 4, accessor: 8 };

export const READONLY = "readonly";

/** Where a function node's slots begin among its fields. */
export const FIRST_SLOT = 3;

/** Lets a function, class, symbol or constant object be recognised when it comes back. Only its own process has the value. */
export interface Identity {
  id: number;
  value?: unknown;
}

export class Node {
  identity: Identity | undefined = undefined;
  /** By tag: `Bytes`, a `Code`, an `ImportRef`, a `SharedValue`, or what a future stands for. */
  payload: unknown = undefined;
  /** Where a package holds the value that this is a copy of. Few nodes have one. */
  declare home?: ImportRef;
  /** What an adapter says stands for it in a key. It is not packed. */
  declare essence?: Field[];

  constructor(
    public tag: Tag,
    public fields: Field[],
  ) {}
}

export const codeOf = (node: Node): Code => node.payload as Code;
export const bytesIn = (node: Node): Bytes => node.payload as Bytes;
export const importOf = (node: Node): ImportRef => node.payload as ImportRef;

export const isNode = (field: Field): field is Node => typeof field === "object" && field !== null;

/** A future that has been given its value is that value. */
export function settled(field: Field): Field {
  while (isNode(field) && field.tag === "future" && field.fields.length > 0) field = field.fields[0];
  return field;
}

/** A root, and the nodes under it that others need to find. */
export interface Graph {
  root: Field;
  futures: Node[];
  files: Node[];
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

export function isAllText({ blobs, codes, imports, identities }: Packed): boolean {
  return blobs.length + codes.length + imports.length + identities.length === 0;
}

let lastShared = 0;

export function newSharedValue(packed: Packed): SharedValue {
  return { id: ++lastShared, packed };
}
