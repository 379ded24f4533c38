import { types } from "node:util";
import { remember } from "../../support/memo";

/** Freezing leaves what these hold open to change, so a read-only one gets a prototype that refuses. */
const CHANGING: [test: (value: object) => boolean, methods: string[]][] = [
  [types.isMap, ["set", "delete", "clear"]],
  [types.isSet, ["add", "delete", "clear"]],
  [types.isDate, Object.getOwnPropertyNames(Date.prototype).filter((name) => name.startsWith("set"))],
];

const guardFor = new WeakMap<object, object>();
const guarded = new WeakMap<object, object>();

function newGuard(prototype: object, methods: string[]): object {
  const guard = Object.create(prototype) as object;
  for (const name of methods) {
    const value = (): never => {
      throw new TypeError(
        `${name}() would change a value that was shared with { readonly: true }. Change a copy of it.`,
      );
    };
    Object.defineProperty(guard, name, { value });
  }
  guarded.set(guard, prototype);
  return guard;
}

export function freeze(value: object): void {
  const prototype = Object.getPrototypeOf(value) as object | null;
  const isPlain = !prototype || prototype === Object.prototype || prototype === Array.prototype;
  const methods = isPlain ? undefined : CHANGING.find(([test]) => test(value))?.[1];
  if (methods)
    Reflect.setPrototypeOf(
      value,
      remember(guardFor, prototype!, () => newGuard(prototype!, methods)),
    );
  Object.freeze(value);
}

/** A value's prototype, as it was before any guard. */
export function prototypeOf(value: object): object | null {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === Object.prototype || !prototype ? prototype : (guarded.get(prototype) ?? prototype);
}
