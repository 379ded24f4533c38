import type { AnyFunction } from "./closure";
import { runUntil } from "./inspector";
import { withStandIns } from "./revive";

/** Can be read, called, made and counted with, and does nothing. */
const anything: unknown = new Proxy(function () {}.bind(undefined), {
  get: (_, key) =>
    key === Symbol.toPrimitive ? () => 0 : key === Symbol.iterator ? function* () {} : anything,
  set: () => true,
  apply: () => anything,
  construct: () => anything as object,
});

const MOST_STEPS = 1000;

function construct(owner: AnyFunction): () => void {
  const args = new Array<unknown>(8).fill(anything);
  return () => {
    // eslint-disable-next-line no-debugger -- where `runUntil` takes over
    debugger;
    Reflect.construct(owner, args);
  };
}

/**
 * An object that a class has begun to construct, taken as soon as it `isComplete`, which is before the
 * constructor's body has it. Only the initialisers of the class's own fields have run.
 */
export function withSampleInstance(
  owner: AnyFunction,
  isComplete: (sample: object) => boolean,
): object | undefined {
  const base = Object.getPrototypeOf(owner) as object;
  const statics = Object.getOwnPropertyDescriptors(owner);
  let sample = base === Function.prototype ? undefined : (Object.create(owner.prototype as object) as object);
  const standInBase = function (): object | undefined {
    return sample;
  };
  if (sample && !Reflect.setPrototypeOf(owner, Object.setPrototypeOf(standInBase, base))) return undefined;
  let steps = 0;
  try {
    withStandIns(owner, anything, () =>
      runUntil(construct(owner), (receiver) => {
        if (receiver instanceof Object) sample ??= receiver;
        return ++steps > MOST_STEPS || (sample !== undefined && isComplete(sample));
      }),
    );
  } finally {
    Reflect.setPrototypeOf(owner, base);
    // An initialiser may have counted the sample.
    for (const [key, property] of Object.entries(statics)) Reflect.defineProperty(owner, key, property);
  }
  return sample && isComplete(sample) ? sample : undefined;
}
