// The steps of decoding that need only the values of a node's fields.
import { isDeepStrictEqual, types } from "node:util";
import { loadImport } from "../../capture/modules/imports";
import { isObject } from "../../capture/modules/routes";
import { SerializationError } from "../../support/errors";
import { builtinNamed } from "../builtins";
import { HiddenField } from "../encode/hidden-fields";
import { type Field, importOf, type Node, PROP } from "../graph";
import { guestsOf } from "../packages/guests";

export function emptyBuiltin(
  { tag, fields: [, , first, second, third, fourth] }: Node,
  valueOf: (field: Field) => unknown,
): object {
  switch (tag) {
    case "array":
      return [];
    case "sparse":
      return new Array(first as number);
    case "map":
      return new Map();
    case "set":
      return new Set();
    case "date":
      return new Date(first as number);
    case "boxed":
      return Object(first);
    case "regexp":
      return Object.assign(new RegExp(first as string, second as string), { lastIndex: third });
    case "error": {
      const error = new Error();
      delete error.stack;
      return error;
    }
    case "view": {
      const buffer = valueOf(second) as ArrayBuffer;
      const part = [third, fourth] as [offset?: number, length?: number];
      return first === "Buffer"
        ? Buffer.from(buffer, ...part)
        : Reflect.construct(builtinNamed(first as string), [buffer, ...part]);
    }
    case "rebuilt":
      return Reflect.construct(builtinNamed(first as string), JSON.parse(second as string));
    default:
      throw new Error(`A snapshot holds a "${tag}" that cannot be read here.`);
  }
}

export function fillWeak({ fields }: Node, table: unknown, valueOf: (field: Field) => unknown): void {
  for (let i = 2; i < fields.length; i += 2) {
    const key = valueOf(fields[i]) as object;
    if (table instanceof WeakMap) table.set(key, valueOf(fields[i + 1]));
    else (table as WeakSet<object>).add(key);
  }
}

const NO_FIELD = new HiddenField(
  Object,
  "",
  () => false,
  () => undefined,
  () => {},
);

/** Tells a package's own table of the copies. What it knows of an object that was here before is in use, and stays. */
export function fillTableOfModule(imported: Node, valueOf: (field: Field) => unknown): HiddenField {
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
  const { fields } = imported.fields[0] as Node;
  for (let i = 2; i < fields.length; i += 2) {
    const [key, value] = [valueOf(fields[i]), valueOf(fields[i + 1])] as [object & symbol, unknown];
    const isMap = types.isWeakMap(table) || types.isMap(table);
    const own: unknown = isMap
      ? table.get(key)
      : fields[0] === "Object"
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
  else if (!table.has(key)) guestsOf(table).set(key, value);
}

/** The package's own instance for a key, if that is the same as the copy. If it has none, the copy becomes it. */
export function intern(copy: object, pool: unknown, key: unknown): unknown {
  if (!types.isMap(pool)) return copy;
  if (!pool.has(key)) pool.set(key, copy);
  return isDeepStrictEqual(pool.get(key), copy) ? pool.get(key) : copy;
}

export function defineProperties(target: object, { fields }: Node, valueOf: (field: Field) => unknown): void {
  for (let i = 1; i < fields.length; i += 4) {
    const flags = fields[i + 1] as number;
    const [first, second] = [valueOf(fields[i + 2]), valueOf(fields[i + 3])];
    const key = valueOf(fields[i]);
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
  if (fields[0] === true) return;
  if (fields[0] === "sealed") Object.seal(target);
  else if (fields[0] === false && Array.isArray(target)) Object.freeze(target);
  else Object.preventExtensions(target);
}
