// The steps of decoding that need only the values of a node's fields.
import { isDeepStrictEqual, types } from "node:util";
import { isObject, loadImport, type Revived } from "../../capture";
import { SerializationError } from "../../support/errors";
import { builtinNamed } from "../builtins";
import type { OpenBulk, Outside } from "../bulk/read";
import { HiddenField } from "../encode/hidden-fields";
import { type Field, hasTag, importOf, type Node, pairsOf, PROP, propertiesOf } from "../nodes";
import { sideTableOf } from "../packages/side-tables";

/** What each node was made into. */
export interface Decoded {
  made: Map<Node, unknown>;
  functions: Map<Node, Revived>;
  /** The objects inside each bulk. */
  bulks?: Map<Node, OpenBulk<object>>;
}

type Decoder = Pick<Outside, "value">;

export function emptyBuiltin(node: Node, decoder: Decoder): object {
  switch (node.tag) {
    case "array":
      return [];
    case "sparse":
      return new Array(node.length);
    case "map":
      return new Map();
    case "set":
      return new Set();
    case "date":
      return new Date(node.time);
    case "boxed":
      return Object(node.primitive);
    case "regexp":
      return Object.assign(new RegExp(node.source, node.flags), { lastIndex: node.lastIndex });
    case "error": {
      const error = new Error();
      delete error.stack;
      return error;
    }
    case "view": {
      const buffer = decoder.value(node.buffer) as ArrayBuffer;
      const part = [node.offset, node.length] as [offset?: number, length?: number];
      return node.type === "Buffer"
        ? Buffer.from(buffer, ...part)
        : Reflect.construct(builtinNamed(node.type), [buffer, ...part]);
    }
    case "rebuilt":
      return Reflect.construct(builtinNamed(node.type), JSON.parse(node.json));
    default:
      throw new Error(`A snapshot holds a "${node.tag}" that cannot be read here.`);
  }
}

export function fillWeak(node: Node<"weak">, table: unknown, decoder: Decoder): void {
  for (const [key, value] of pairsOf(node)) {
    if (table instanceof WeakMap) table.set(decoder.value(key) as object, decoder.value(value));
    else (table as WeakSet<object>).add(decoder.value(key) as object);
  }
}

const NO_FIELD = new HiddenField(Object, "");

/** Tells a package's own table of the copies. What it knows of an object that was here before is in use, and stays. */
export function fillTableOfModule(imported: Node<"import">, decoder: Decoder): HiddenField {
  const ref = importOf(imported);
  const table = loadImport(ref);
  const fail = (problem: string): never => {
    throw new SerializationError(
      `A copy of a value depends on \`${ref.variable ?? ref.route!.at(-1)?.[1]}\` in ${ref.module}, which ${problem}.\n` +
        "Pass or return plain data, such as its entries, and make the value from that where it is used.",
      "",
    );
  };
  if (!isObject(table)) return ref.mayBeUnmade ? NO_FIELD : fail("has not been made in this process");
  const entries = imported.tables[0] as Node<"weak">;
  for (const pair of pairsOf(entries)) {
    const [key, value] = pair.map((field) => decoder.value(field)) as [object & symbol, unknown];
    const isMap = types.isWeakMap(table) || types.isMap(table);
    const own: unknown = isMap
      ? table.get(key)
      : entries.type === "Object"
        ? Reflect.get(table, key)
        : undefined;
    if (own === undefined) addEntry(table, key, value);
    else if (own !== value && own !== Object(own))
      fail(
        `already has another entry for ${typeof key === "symbol" ? String(key) : "a function or constant that it holds"}`,
      );
  }
  return NO_FIELD;
}

function addEntry(table: object, key: object & symbol, value: unknown): void {
  if (types.isWeakSet(table)) table.add(key);
  else if (types.isWeakMap(table)) table.set(key, value);
  else if (!types.isMap(table) && !types.isSet(table)) Reflect.set(table, key, value);
  else if (!table.has(key)) sideTableOf(table).set(key, value);
}

/** The package's own instance for a key, if that is the same as the copy. If it has none, the copy becomes it. */
export function intern(copy: object, pool: unknown, key: unknown): unknown {
  if (!types.isMap(pool)) return copy;
  if (!pool.has(key)) pool.set(key, copy);
  return isDeepStrictEqual(pool.get(key), copy) ? pool.get(key) : copy;
}

export function defineProperties(target: object, props: Field, decoder: Decoder): void {
  if (!hasTag(props, "props")) return;
  for (const { flags, ...property } of propertiesOf(props)) {
    const [first, second] = [decoder.value(property.value), decoder.value(property.setter)];
    const key = decoder.value(property.key);
    if (key instanceof HiddenField) key.set(target, first);
    else
      Object.defineProperty(target, key as PropertyKey, {
        enumerable: (flags & PROP.enumerable) !== 0,
        configurable: (flags & PROP.configurable) !== 0,
        ...(flags & PROP.accessor
          ? ({ get: first, set: second } as PropertyDescriptor)
          : { value: first, writable: (flags & PROP.writable) !== 0 }),
      });
  }
  const { isExtensible } = props;
  if (isExtensible === true) return;
  if (isExtensible === "sealed") Object.seal(target);
  else if (isExtensible === false && Array.isArray(target)) Object.freeze(target);
  else Object.preventExtensions(target);
}
