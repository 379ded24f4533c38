import type { AnyFunction } from "../capture/closure";

/** The property by which the library's own objects tell the codec how to treat them. */
export const TRAVEL = Symbol("travel");

export type Travel =
  /** Replaced by its value once there is one. */
  | { as: "future" }
  /** A worker gets a stand-in that cannot be called; a cache key gets the `essence`. */
  | { as: "app"; name: string; essence: unknown }
  /** Made again on the other side by calling `factory`. */
  | { as: "made"; factory: AnyFunction; args: unknown[] }
  /** Stays where it is. */
  | { as: "resident"; what: string; remedy: string };

export function travelOf(value: object): Travel | undefined {
  return (value as { [TRAVEL]?: Travel })[TRAVEL];
}

export function setTravel(value: object, travel: Travel): void {
  Object.defineProperty(value, TRAVEL, { value: travel });
}
