import type { AnyFunction } from "../capture/closure";
import { definingScript } from "../capture/closure";
import { findExport } from "../capture/exports-index";
import { loadImport } from "../capture/imports";
import { partsOfProxy } from "../capture/internals";

/** How one kind of value is copied. */
export interface Serializer {
  /** `shown` is the value or, for a proxy, its target, which can be looked at with no code run. */
  matches(value: object, shown: object): boolean;
  /** The function that makes the value again, and its arguments. */
  recipe(value: object): [unpack: AnyFunction, ...args: unknown[]];
  /** What the value is and what to do, if it is of a kind that must not be copied. */
  obstacle?(value: object): [what: string, remedy: string] | undefined;
}

let registered: () => readonly Serializer[] = () => [];

/** Says where the serializers of this thread's own snapshots come from. */
export function useSerializers(source: typeof registered): void {
  registered = source;
}

export const registeredSerializers = (): readonly Serializer[] => registered();

/** A test is shown every object, and need not be written with that in mind. */
export function testOf(classOrTest: AnyFunction, isClass: boolean, value: object): boolean {
  try {
    return isClass ? value instanceof classOrTest : Boolean(classOrTest(value));
  } catch {
    return false;
  }
}

const isFrom = (fn: unknown, pattern: RegExp): boolean =>
  typeof fn === "function" && pattern.test(definingScript(fn) ?? "");

type Polars = { serialize(format: string): Buffer };
const POLARS_KINDS = Object.entries({ _df: "DataFrame", _s: "Series", _ldf: "LazyDataFrame", _expr: "Expr" });
const POLARS_FOLDER = /^.*node_modules[\\/]nodejs-polars(?=[\\/])/;
const polarsKindOf = (shown: object): string | undefined =>
  POLARS_KINDS.find(([key]) => Object.hasOwn(shown, key))?.[1];

const polars: Serializer = {
  matches: (_, shown) =>
    Object.hasOwn(shown, "serialize") &&
    polarsKindOf(shown) !== undefined &&
    isFrom((shown as Polars).serialize, POLARS_FOLDER),
  recipe(value) {
    const { serialize } = value as Polars;
    const kind = polarsKindOf(partsOfProxy(value)?.[0] ?? value)!;
    const library = require(POLARS_FOLDER.exec(definingScript(serialize)!)![0]) as Record<
      string,
      { deserialize: AnyFunction }
    >;
    return [library[kind].deserialize, serialize("bincode"), "bincode"];
  },
};

type Tensor = { dataSync(): unknown; shape: number[]; dtype: string };

/** Its numbers are in a backend, and the object holds only a key to them. */
const tensorFlow: Serializer = {
  matches: (_, shown) =>
    Object.hasOwn(shown, "dataId") && isFrom((shown as Tensor).dataSync, /@tensorflow[\\/]/),
  obstacle: (value) =>
    "trainable" in value && "assign" in value
      ? [
          "a tf.Variable, whose name and updates belong to one process",
          "Send its present value, `variable.clone()`, and call tf.variable() on that where it is used. " +
            "Or have each worker make its own, or the model that has it: `resource(() => /* the code that made it */)`.",
        ]
      : undefined,
  recipe(value) {
    const tensor = value as Tensor;
    // The first module to export the class is the one that was imported, which brings a backend.
    const library = loadImport({ ...findExport(value.constructor)!, path: [] }) as Record<
      string,
      AnyFunction
    >;
    return [library.tensor, tensor.dataSync(), tensor.shape, tensor.dtype];
  },
};

/** The popular kinds whose content is out of JavaScript's sight. Each is told by its shape, with no package loaded. */
export const BUILT_IN: readonly Serializer[] = [polars, tensorFlow];

/** Keys that only what a built-in serializer takes, or WebAssembly keeps, is likely to have. */
export const TELLING_KEYS = ["dataId", "__wbg_ptr", "$$"];

type Zod = { _zod?: { constr?: new (definition: unknown) => unknown; def: unknown } };

const primed = new WeakSet<object>();

/** zod gives a class its methods when its first instance is constructed, and a copy never is. */
export function primeClassOf(copy: unknown): void {
  const { constr, def } = Object.hasOwn(copy as object, "_zod") ? ((copy as Zod)._zod ?? {}) : {};
  if (typeof constr !== "function" || primed.has(constr)) return;
  primed.add(constr);
  new constr(def);
}
