// The steps of decoding that need only the values of a node's fields.
import { builtinNamed } from "./builtins";
import { type Field, type Node, PROP } from "./graph";
import { HiddenField } from "./hidden-fields";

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
