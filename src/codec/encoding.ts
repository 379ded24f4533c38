import { types } from "node:util";
import type { AnyFunction } from "../capture";
import type { SharedValue } from "./graph";

/** The property by which the library's own objects tell the codec how to treat them. */
export const ENCODING = Symbol("encoding");

export type Encoding =
  /** Replaced by its value once there is one. */
  | { as: "future" }
  /** A worker gets a stand-in that cannot be called; a cache key gets the `definition`. */
  | { as: "app"; name: string; definition: unknown }
  /** Made again on the other side by calling `factory`. */
  | { as: "made"; factory: AnyFunction; args: unknown[] }
  /** Made on each worker by `create`. `dispose` is a snapshot, since it counts in no key. */
  | { as: "resource"; create: AnyFunction; dispose: () => SharedValue; isReadonly: boolean }
  /** Stays where it is. */
  | { as: "resident"; what: string; remedy: string };

export function encodingOf(value: object): Encoding | undefined {
  return (value as { [ENCODING]?: Encoding })[ENCODING];
}

export function isAwaitable(value: object): boolean {
  return types.isPromise(value) || (!types.isProxy(value) && encodingOf(value)?.as === "future");
}

export function setEncoding(value: object, encoding: Encoding): void {
  Object.defineProperty(value, ENCODING, { value: encoding });
}
