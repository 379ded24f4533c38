import { types } from "node:util";
import type { AnyFunction } from "../../capture";
import { remember } from "../../support/memo";
import { hasAll, isFrom, type KeyAdapter } from "./adapter";
import type { Serializer } from "./serializers";

interface Internals {
  constr?: new (definition: unknown) => unknown;
  def: { type?: string; shape?: unknown; check?: unknown };
  parent?: Schema;
  check?: unknown;
  onattach?: unknown;
}

type Schema = { _zod?: Internals; _def?: unknown; meta?(): unknown };

/** A refinement is put on its check after that has been constructed. */
const ADDED_LATER = /^(custom|describe|meta)$/;

export const zod: KeyAdapter = (value) => {
  const schema = value as Schema;
  // Version 3.
  if (hasAll(value, ["_def", "spa"])) return [value.constructor, schema._def];
  const { constr, def, check, onattach } = (Object.hasOwn(value, "_zod") && schema._zod) || ({} as Internals);
  if (typeof constr !== "function" || value instanceof Error) return undefined;
  // An object's `shape` is a getter until it is first read.
  void def.shape;
  const added = ADDED_LATER.test(String(def.check)) ? [check, onattach] : [];
  // A lazy one keeps what its getter gave in its definition.
  const own = def.type === "lazy" ? Object.entries(def).filter(([key]) => key[0] !== "_") : def;
  return [constr, own, schema.meta?.(), ...added];
};

const isOfZod = (value: unknown): value is Required<Schema> =>
  typeof value === "object" &&
  value !== null &&
  !types.isProxy(value) &&
  Object.hasOwn(value, "_zod") &&
  typeof (value as Schema)._zod?.constr === "function" &&
  !(value instanceof Error);

const areData = new WeakMap<object, boolean>();

/** Whether a part of a definition has none of the user's code, through which it could lead back to its schema. */
function isData(part: unknown, key = ""): boolean {
  if (typeof part === "function")
    return /^(when|error|tx)$/.test(key) && isFrom(part, /node_modules[\\/]zod[\\/]/);
  if (typeof part !== "object" || part === null || types.isRegExp(part)) return true;
  return remember(areData, part, () => {
    // One that is met again inside itself is recursive.
    areData.set(part, false);
    if (isOfZod(part)) return isMadeByDefinition(part) && isData(part._zod.def) && isData(part._zod.parent);
    return (
      (Array.isArray(part) || Object.getPrototypeOf(part) === Object.prototype) &&
      Object.entries(Object.getOwnPropertyDescriptors(part)).every(
        ([name, { get }]) => (!get || name === "shape") && isData(Reflect.get(part, name), name),
      )
    );
  });
}

function isMadeByDefinition(schema: Required<Schema>): boolean {
  const { constr, def } = schema._zod;
  if (ADDED_LATER.test(String(def.check))) return false;
  const fresh = new constr!({ ...def }) as object;
  return Object.keys(schema).every((key) => key in fresh);
}

function construct(constr: new (def: object) => Required<Schema>, def: object, parent?: Schema): unknown {
  const schema = new constr(def);
  if (parent) schema._zod.parent = parent;
  return schema;
}

/** Most schemas are made again from their definitions, which is far less to copy than their closures. */
export const zodDefinition: Serializer = {
  matches: (value) => isOfZod(value) && isData(value),
  recipe(value) {
    const { constr, def, parent } = (value as Required<Schema>)._zod;
    return [construct as AnyFunction, constr, { ...def }, parent];
  },
};

const primed = new WeakSet<object>();

/** zod gives a class its methods when its first instance is constructed, and a copy never is. */
export function primeClassOf(copy: unknown): void {
  const { constr, def } = Object.hasOwn(copy as object, "_zod") ? ((copy as Schema)._zod ?? {}) : {};
  if (typeof constr !== "function" || primed.has(constr)) return;
  primed.add(constr);
  new constr(def);
}
