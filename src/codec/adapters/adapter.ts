import { definingScript } from "../../capture";

/**
 * All that decides how an object of a package behaves, or nothing for any other object. It stands for the object in a
 * key, so what the object merely remembers is no change.
 */
export type KeyAdapter = (value: object) => unknown[] | undefined;

export const isFrom = (fn: unknown, script: RegExp): boolean =>
  typeof fn === "function" && script.test(definingScript(fn) ?? "");

export const hasAll = (value: object, keys: string[]): boolean =>
  keys.every((key) => Object.hasOwn(value, key));

/** Its class, and its fields apart from some. */
export const fieldsWithout = (value: object, memos: RegExp): unknown[] => [
  value.constructor,
  ...Object.entries(value).flatMap((entry) => (memos.test(entry[0]) ? [] : entry)),
];
