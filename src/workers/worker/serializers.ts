import type { AnyFunction } from "../../capture";
import { classesOf, decode, type Serializer, testOf, unpackRoot } from "../../codec";
import { remember } from "../../support/memo";
import type { ShippedSerializer } from "../protocol/environment";

/**
 * The serializers for one job's result. `revived` has the job's own classes, which they must share.
 * Each part is made only when it is needed, since it may load a package.
 */
export function serializersOf(shipped: ShippedSerializer[], revived: Map<number, unknown>): Serializer[] {
  return shipped.map(({ className, parts }) => {
    const made: AnyFunction[] = [];
    const part = (at: number): AnyFunction =>
      (made[at] ??= decode(unpackRoot(parts[at].packed), { revived }) as AnyFunction);
    const verdicts = new Map<unknown, boolean>();
    const mayMatch = (value: object): boolean =>
      className === undefined ||
      remember(verdicts, Object.getPrototypeOf(value), () =>
        classesOf(value).some(({ name }) => name === className),
      );
    return {
      matches: (value) => mayMatch(value) && testOf(part(0), className !== undefined, value),
      recipe: (value) => [part(2), part(1)(value)],
    };
  });
}
