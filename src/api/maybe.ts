import { setEncoding } from "../codec";
import { Fail, skipFor } from "../engine";
import { isThenable } from "../support/later";
import { requireFunction } from "../support/validate";
import { type App, appFrom } from "./app";
import { specOf } from "./future";

/* eslint-disable @typescript-eslint/no-explicit-any -- so that parameters with no annotation are `any`, as in a cell */

type OrFail<Parameters extends any[]> = { [K in keyof Parameters]: Parameters[K] | Fail };

/**
 * Makes failures values. The function or app that it returns gives a `Fail` instead of throwing, and
 * is skipped, giving a longer `Fail`, if one of its arguments is a `Fail`.
 */
export function maybe<Parameters extends any[], Result, Options>(
  anApp: App<Parameters, Result, Options>,
): App<OrFail<Parameters>, Result | Fail, Options>;
export function maybe<Parameters extends any[], Result>(
  fn: (...args: Parameters) => Result,
): (
  ...args: OrFail<Parameters>
) => 0 extends 1 & Result
  ? any
  : Result extends PromiseLike<infer Value>
    ? Promise<Value | Fail> | Fail
    : Result | Fail;
export function maybe(fn: (...args: unknown[]) => unknown): unknown {
  requireFunction(fn, "maybe()");
  const spec = specOf(fn);
  if (spec) return appFrom({ ...spec, base: spec.base ?? spec, isMaybe: true });

  const name = fn.name || "(anonymous)";
  function guarded(this: unknown, ...args: unknown[]): unknown {
    try {
      const value = skipFor(name, args) ?? fn.apply(this, args);
      return isThenable(value) ? Promise.resolve(value).catch((error) => new Fail(name, error)) : value;
    } catch (error) {
      return new Fail(name, error);
    }
  }
  setEncoding(guarded, { as: "made", factory: maybe, args: [fn] });
  return Object.defineProperty(guarded, "name", { value: fn.name });
}
