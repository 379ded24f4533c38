// The kinds of node in a snapshot, and their parts. Tags, and the order of the parts, are part of the store's format.
import type { Code, ImportRef, Slot } from "../capture";
import type { FileRole } from "../io";
import type { Bytes } from "./blobs/bytes";

/** A prototype is `null` for the usual one, `false` for none, a class, or an `inherits` node. */
const INSTANCE = { prototype: "any", props: "any" } as const;

/** What can be told of a value that is kept in bytes. See `Facts`. */
const COMPACT = { content: "node", facts: "text" } as const;

/** Each part takes one field, in this order, but a `list` takes all that are left. `entries` are keys and values in turn. */
const PARTS = {
  object: { ...INSTANCE, entries: "list" },
  map: { ...INSTANCE, entries: "list" },
  array: { ...INSTANCE, items: "list" },
  set: { ...INSTANCE, items: "list" },
  sparse: { ...INSTANCE, length: "number" },
  date: { ...INSTANCE, time: "number" },
  boxed: { ...INSTANCE, primitive: "any" },
  regexp: { ...INSTANCE, source: "text", flags: "text", lastIndex: "number" },
  error: INSTANCE,
  /** It has the last two if it covers only a part of its buffer. */
  view: { ...INSTANCE, type: "text", buffer: "any", offset: "optional", length: "optional" },
  /** `json` is of the arguments of its constructor. */
  rebuilt: { ...INSTANCE, type: "text", json: "text" },
  /** `isExtensible` is `false` for a frozen array, and `"sealed"` or `"fixed"` for another. See `Property`. */
  props: { isExtensible: "any", properties: "list" },
  /** Its payload is its `Code`, which says what each slot is. */
  function: { name: "text", props: "any", prototypeProps: "any", slots: "list" },
  bound: { target: "any", receiver: "any", args: "list" },
  /** A function that is `maker(...args)`. */
  made: { maker: "any", args: "list" },
  /** The same for an object that a serializer has taken. */
  custom: { maker: "any", args: "list" },
  /** `definition` is what its results depend on, and `null` unless the snapshot is for a key. */
  app: { name: "text", definition: "any" },
  symbol: { scope: "text", description: "any" },
  file: { path: "text", url: "url", role: "role" },
  /** The prototype of a class. */
  prototype: { owner: "any" },
  inherits: { base: "any", props: "optional" },
  /** A variable that functions share. One that has no value yet has its name. */
  box: { value: "any", uninitialised: "optional" },
  promise: { value: "any" },
  /** Its payload is the future or the promise. Once it has a value, it is that value. */
  future: { value: "optional" },
  /** See `bulk/format.ts`. */
  bulk: { ...COMPACT, ...INSTANCE, outside: "list" },
  member: { bulk: "node", index: "number" },
  text: { content: "node", encoding: "text" },
  /** See `seal.ts`. It has a `prototype` only if that is outside. */
  sealed: { ...COMPACT, prototype: "any", outside: "list" },
  /** Its payload is a `SharedValue`. */
  shared: { access: "optional" },
  /**
   * The key, among props, of a field that properties do not show. With `null` for a name, `owner` is the import of a
   * package's own table: there is no field, only entries that travel with the instance.
   */
  hidden: { owner: "any", name: "any" },
  /** An instance of which its package keeps one for each key. */
  interned: { copy: "node", pool: "node", key: "any" },
  /** `type` is "WeakMap", "WeakSet", "Map", "Set" or "Object". `key` is its name in the import that has it, or `null`. */
  weak: { type: "text", key: "any", entries: "list" },
  proxy: { target: "any", handler: "any" },
  /** Its payload is its `dispose`, as a `SharedValue`. */
  resource: { create: "any", isArgument: "any" },
  /** Stands for the value of a resource. */
  awaited: { resource: "node" },
  /** Its payload is an `ImportRef`. `tables` are its weak collections that have entries, and imports that have such. */
  import: { tables: "list" },
  /** Its payload is its `Bytes`. */
  bytes: {},
  /** The receiver has the value, and knows it by its identity. */
  known: {},
} as const;

export type Tag = keyof typeof PARTS;

interface Types {
  any: Field;
  optional: Field;
  list: Field[];
  node: Node;
  text: string;
  number: number;
  url: string | null;
  role: FileRole;
}

type Layout<T extends Tag> = (typeof PARTS)[T];
type Parts<T extends Tag> = { -readonly [Name in keyof Layout<T>]: Types[Layout<T>[Name] & keyof Types] };
type Omissible<T extends Tag> = {
  [Name in keyof Layout<T>]: Layout<T>[Name] extends "optional" | "list" ? Name : never;
}[keyof Layout<T>];
export type GivenParts<T extends Tag> = Omit<Parts<T>, Omissible<T>> & Partial<Parts<T>>;

/** Lets a function, class, symbol or constant object be recognised when it comes back. Only its own process has the value. */
export interface Identity {
  id: number;
  value?: unknown;
}

class AnyNode {
  identity: Identity | undefined = undefined;
  payload: unknown = undefined;
  /** Where a package holds the value that this is a copy of. Few nodes have one. */
  declare original?: ImportRef;
  /** What an adapter says stands for it in a key. It is not packed. */
  declare keyParts?: Field[];

  constructor(
    public tag: Tag,
    /** All its parts in order, for the code that packs, hashes or walks a node of any kind. */
    public fields: Field[],
  ) {}
}

/** Testing its `tag` gives it the parts of that kind. */
export type Node<T extends Tag = Tag> = { [Each in T]: AnyNode & { tag: Each } & Parts<Each> }[T];

export type Field = Node | string | number | boolean | bigint | null | undefined;

/** From its fields. `makeNode` is clearer, and this is for what runs for each object of a value. */
export const Node = AnyNode as new <T extends Tag>(tag: T, fields: Field[]) => Node<T>;

const layouts = Object.entries(PARTS) as [Tag, Record<string, keyof Types>][];

for (const name of new Set(layouts.flatMap(([, parts]) => Object.keys(parts)))) {
  const having = layouts.filter(([, parts]) => name in parts);
  const positions = new Map(having.map(([tag, parts]) => [tag, Object.keys(parts).indexOf(name)]));
  const isList = having[0][1][name] === "list";
  Object.defineProperty(AnyNode.prototype, name, {
    get(this: AnyNode) {
      const at = positions.get(this.tag);
      return at === undefined ? undefined : isList ? this.fields.slice(at) : this.fields[at];
    },
    set(this: AnyNode, part: Field | Field[]) {
      const at = positions.get(this.tag)!;
      if (isList) this.fields = this.fields.slice(0, at).concat(part);
      else this.fields[at] = part as Field;
    },
  });
}

/** Where the list of a kind of node begins among its fields, for loops that cannot afford a copy of it. */
const startOfList = (tag: Tag): number => Object.keys(PARTS[tag]).length - 1;
export const [FIRST_ITEM, FIRST_SLOT] = [startOfList("array"), startOfList("function")];

function fieldsFrom(tag: Tag, parts: Record<string, unknown>): Field[] {
  let fields: Field[] = [];
  for (const name in PARTS[tag]) {
    if (Array.isArray(parts[name])) fields = fields.concat(parts[name]);
    else if (name in parts) fields.push(parts[name] as Field);
  }
  return fields;
}

export function makeNode<T extends Tag>(tag: T, parts: GivenParts<T>, payload?: unknown): Node<T> {
  const node = new AnyNode(tag, fieldsFrom(tag, parts));
  node.payload = payload;
  return node as Node<T>;
}

/** Makes a node one of another kind, since others may lead to it already. */
export function become<T extends Tag>(node: Node, tag: T, parts: GivenParts<T>): Node<T> {
  (node as AnyNode).tag = tag;
  node.fields = fieldsFrom(tag, parts);
  return node as Node<T>;
}

export const isNode = (field: Field): field is Node => typeof field === "object" && field !== null;

export const hasTag = <T extends Tag>(field: Field, tag: T): field is Node & Node<T> =>
  isNode(field) && field.tag === tag;

export const withTag = <T extends Tag>(nodes: Iterable<Node>, tag: T): Node<T>[] =>
  Array.from(nodes).filter((node) => node.tag === tag) as Node<T>[];

export const codeOf = (node: Node): Code => node.payload as Code;
export const bytesIn = (node: Node): Bytes => node.payload as Bytes;
export const importOf = (node: Node): ImportRef => node.payload as ImportRef;

export const isClass = (node: Node): boolean => node.tag === "function" && /^class\b/.test(codeOf(node).text);

/** The prototype of a node of any kind, and its `props`. Nothing for a kind that has none. */
export const prototypeIn = (node: Node): Field => (node as Node<"object">).prototype;
export const propsIn = (node: Node): Field => (node as Node<"object">).props;

/** The name of a function or an app. Nothing for any other node. */
export const nameIn = (node: Node): string | undefined =>
  node.tag === "function" || node.tag === "app" ? node.name : undefined;

/** A future that has been given its value is that value. */
export function settled(field: Field): Field {
  while (isNode(field) && field.tag === "future" && field.fields.length > 0) field = field.fields[0];
  return field;
}

/** Each variable that a function captures, with what it holds. */
export const capturesOf = (node: Node<"function">): [slot: Slot, value: Field][] =>
  codeOf(node).slots.map((slot, index) => [slot, node.fields[FIRST_SLOT + index]]);

/** What a variable holds, whether or not it is shared. */
export function unboxed(field: Field): Field {
  const held = settled(field);
  return hasTag(held, "box") ? settled(held.value) : held;
}

/** An ordinary array. Its fields are of exactly this size, where a list that has been pushed to has room for many more. */
export const listOf = (items: Field[]): Node<"array"> =>
  new Node("array", ([null, null] as Field[]).concat(items));

/** Fields that are hashed or packed together, and never made into a value. */
export const tupleOf = (fields: Field[]): Node => new Node("array", fields);

export const partsOfTuple = (tuple: Field): Field[] => (tuple as Node).fields;

/** Bits of a property's flags. */
export const PROP = { enumerable: 1, writable: 2, configurable: 4, accessor: 8 };

/** One of a `props` node's properties. The `value` of an accessor is its getter. */
export interface Property {
  key: Field;
  flags: number;
  value: Field;
  setter: Field;
}

export function propertiesOf(props: Field): Property[] {
  const properties: Property[] = [];
  const fields = hasTag(props, "props") ? props.fields : [];
  for (let at = 1; at < fields.length; at += 4)
    properties.push({
      key: fields[at],
      flags: fields[at + 1] as number,
      value: fields[at + 2],
      setter: fields[at + 3],
    });
  return properties;
}

export function fieldsOfProperty({ key, flags, value, setter }: Property): Field[] {
  return [key, flags, value, setter];
}

/** The `entries` of an object, a map or a weak collection, up to a number. */
export function pairsOf(
  { fields }: Node<"object" | "map" | "weak">,
  most = Infinity,
): [key: Field, value: Field][] {
  const pairs: [Field, Field][] = [];
  for (let at = FIRST_ITEM; at < fields.length && pairs.length < most; at += 2)
    pairs.push([fields[at], fields[at + 1]]);
  return pairs;
}
