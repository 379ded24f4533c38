// What the packages of a class know about its instances, such as the one instance for each key.
import { types } from "node:util";
import {
  type AnyFunction,
  definingScript,
  findKnownExport,
  type ImportRef,
  packageDirOf,
  variablesOfScript,
} from "../../capture";
import { remember } from "../../support/memo";
import { isPackageFile } from "../../support/paths";
import { ownValue } from "../../support/text";
import { seesWebAssembly } from "../adapters/web-assembly";
import { makerOf } from "../builtins";

/** A `Map` in which a class keeps the one instance for each key. */
class Pool {
  private keys = new WeakMap<object, unknown>();
  private size = 0;

  constructor(
    private readonly map: Map<unknown, unknown>,
    readonly ref: ImportRef,
  ) {}

  keyOf(instance: object): unknown {
    if (this.size !== this.map.size) {
      this.size = this.map.size;
      for (const [key, value] of this.map)
        if (value === Object(value) && isPrimitive(key)) this.keys.set(value as object, key);
    }
    const key = this.keys.get(instance);
    return this.map.get(key) === instance ? key : undefined;
  }
}

const isPrimitive = (value: unknown): boolean => value !== Object(value) && typeof value !== "symbol";

const mapsOfScripts = new Map<string, { value: unknown; ref: ImportRef }[]>();

function poolsOf(owner: AnyFunction, script: string): Pool[] {
  const ref = findKnownExport(owner);
  const statics = Object.keys(ref ? owner : {}).map((key) => ({
    value: ownValue(owner, key),
    ref: { ...ref!, path: [...ref!.path, key] },
  }));
  const variables = remember(mapsOfScripts, script, () =>
    variablesOfScript(script).filter(({ value }) => types.isMap(value)),
  );
  return [...variables, ...statics].flatMap((each) =>
    types.isMap(each.value) ? new Pool(each.value, each.ref) : [],
  );
}

/** What the packages of a class and of its bases know about its instances. */
export interface ClassState {
  /** Their folders. */
  packages: string[];
  pools: Pool[];
  isBesideWebAssembly: boolean;
}

const classes = new WeakMap<object, ClassState | undefined>();

/** Nothing, unless a package has had a hand in the class. */
export function stateOfClass(
  prototype: object | null,
  encoder: { isKnown(value: unknown): boolean },
): ClassState | undefined {
  if (prototype === null || prototype === Object.prototype || types.isProxy(prototype)) return undefined;
  return remember(classes, prototype, () => {
    const base = stateOfClass(Object.getPrototypeOf(prototype), encoder);
    const owner = makerOf(prototype);
    const script = owner && !encoder.isKnown(owner) && definingScript(owner);
    if (!script || !isPackageFile(script)) return base;
    return {
      packages: [...new Set([...(base?.packages ?? []), packageDirOf(script)])],
      pools: [...(base?.pools ?? []), ...poolsOf(owner, script)],
      isBesideWebAssembly: base?.isBesideWebAssembly || seesWebAssembly(owner),
    };
  });
}

/** The pool and key of an interned instance. Only one that holds nothing but primitives is taken for such. */
export function placeInPool(
  instance: object,
  state: ClassState | undefined,
): [pool: ImportRef, key: unknown] | undefined {
  for (const pool of state?.pools ?? []) {
    const key = pool.keyOf(instance);
    if (key !== undefined && isFlat(instance)) return [pool.ref, key];
  }
  return undefined;
}

const isFlat = (instance: object): boolean =>
  Reflect.ownKeys(instance).every((key) => {
    const property = Object.getOwnPropertyDescriptor(instance, key)!;
    return typeof key === "string" && !property.get && isPrimitive(property.value);
  });
