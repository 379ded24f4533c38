import { SHORTEST_TEXT } from "./text";

/** A value that JSON carries unchanged, and that nobody can change. */
export type Plain = string | number | boolean | null;

/** Longer strings are quicker to leave out of JSON's way. */
const LONGEST_IN_JSON = 1 << 20;

export const isJsonNumber = (value: unknown): boolean => Number.isFinite(value) && !Object.is(value, -0);

export function bytesOfArgs(args: unknown[] | string): number {
  if (typeof args === "string") return args.length;
  let bytes = 0;
  for (let at = 0; at < args.length; at++) {
    const arg = args[at];
    bytes += typeof arg === "string" ? arg.length : 8;
  }
  return bytes;
}

export function arePlain(args: unknown[]): args is Plain[] {
  for (let at = 0; at < args.length; at++) {
    const arg = args[at];
    const isPlain =
      typeof arg === "number"
        ? isJsonNumber(arg)
        : (typeof arg === "string" && arg.length < SHORTEST_TEXT) || typeof arg === "boolean" || arg === null;
    if (!isPlain) return false;
  }
  return bytesOfArgs(args) < LONGEST_IN_JSON;
}
