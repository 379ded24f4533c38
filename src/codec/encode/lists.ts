import { inspect } from "node:util";

/** Up to this length, listing every index costs less than asking whether there is anything else. */
const LONGEST_LISTED = 30;
const INDEX = /^(0|[1-9]\d*)$/;
const ONLY_BUILT_INS =
  /more items(, (\[(BYTES_PER_ELEMENT|length|byteLength|byteOffset)\]: \d+|\[buffer\]: (\[\w+\]|\w+ \{[^}]*\})|(parent|offset): \[Getter\]))* \]$/;
const SHALLOW = {
  showHidden: true,
  maxArrayLength: 0,
  depth: 0,
  customInspect: false,
  breakLength: Infinity,
  compact: true,
};

/** As `Reflect.ownKeys`, which takes three times as long on a small object. Not for a proxy. */
export function ownKeys(value: object): (string | symbol)[] {
  const names: (string | symbol)[] = Object.getOwnPropertyNames(value);
  const symbols = Object.getOwnPropertySymbols(value);
  return symbols.length > 0 ? names.concat(symbols) : names;
}

/** The keys of an array or a view that are not its items. Only `inspect` can list them without making a string of every index. */
export function extraKeys(list: ArrayLike<unknown>): (string | symbol)[] {
  if (list.length > LONGEST_LISTED && ONLY_BUILT_INS.test(inspect(list, SHALLOW))) return [];
  const keys = Reflect.ownKeys(list);
  if (keys.at(-1) === "length" && Array.isArray(list)) return [];
  const lastItem = keys.findLastIndex(
    (key) => typeof key === "string" && INDEX.test(key) && Number(key) < list.length,
  );
  return keys.slice(lastItem + 1).filter((key) => key !== "length" || !Array.isArray(list));
}

export function hasHoles(array: unknown[]): boolean {
  // The built-in is quick, and does not make V8 box the numbers of an array.
  if (!Array.prototype.includes.call(array, undefined)) return false;
  for (let index = 0; index < array.length; index++)
    if (array[index] === undefined && !(index in array)) return true;
  return false;
}
