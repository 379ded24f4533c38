import type { AnyFunction } from "../../capture";

/** How one kind of value is copied. */
export interface Serializer {
  /** `shown` is the value or, for a proxy, its target, which can be looked at with no code run. */
  matches(value: object, shown: object): boolean;
  /** The function that makes the value again, and its arguments. An adapter may throw a `Refusal`. */
  recipe(value: object): [unpack: AnyFunction, ...args: unknown[]];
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
