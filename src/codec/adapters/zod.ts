import { types } from "node:util";
import { type Essence, hasAll } from "./adapter";

interface Internals {
  constr?: new (definition: unknown) => unknown;
  def: { shape?: unknown; check?: unknown };
  check?: unknown;
  onattach?: unknown;
}

type Schema = { _zod?: Internals; _def?: unknown; meta?(): unknown };

export const zod: Essence = (value) => {
  const schema = value as Schema;
  // Version 3.
  if (hasAll(value, ["_def", "spa"])) return [value.constructor, schema._def];
  const { constr, def, check, onattach } = (Object.hasOwn(value, "_zod") && schema._zod) || ({} as Internals);
  if (typeof constr !== "function" || value instanceof Error) return undefined;
  // An object's `shape` is a getter until it is first read.
  void def.shape;
  // A refinement is put on its check after that has been constructed.
  const added = /^(custom|describe|meta)$/.test(String(def.check)) ? [check, onattach] : [];
  return [constr, def, schema.meta?.(), ...added];
};

const primed = new WeakSet<object>();

/** zod gives a class its methods when its first instance is constructed, and a copy never is. */
export function primeClassOf(copy: unknown): void {
  const { constr, def } = Object.hasOwn(copy as object, "_zod") ? ((copy as Schema)._zod ?? {}) : {};
  if (typeof constr !== "function" || primed.has(constr)) return;
  primed.add(constr);
  new constr(def);
}

/** All that zod keeps for a value, beyond memos, is a schema's description. */
export const hasMetadata = (value: unknown): boolean =>
  typeof value === "object" &&
  value !== null &&
  !types.isProxy(value) &&
  Object.hasOwn(value, "_zod") &&
  (value as Schema).meta?.() !== undefined;
