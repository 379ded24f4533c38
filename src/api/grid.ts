import { ConfigError } from "../support/errors";
import { preview } from "../support/text";
import { formatCount } from "../views/format";

/** Past this, the list alone would fill the heap. */
const MOST_COMBINATIONS = 10_000_000;

/**
 * Every combination of some values, as objects. The last key varies fastest.
 *
 * @example grid({ depth: [2, 4], kind: ["a", "b"] }) // [{ depth: 2, kind: "a" }, { depth: 2, kind: "b" }, …]
 */
export function grid<Axes extends Record<string, Iterable<unknown> & object>>(
  axes: Axes,
): { -readonly [Key in keyof Axes]: Axes[Key] extends Iterable<infer Value> ? Value : never }[] {
  if (typeof axes !== "object" || axes === null || Symbol.iterator in axes)
    throw new ConfigError(
      `grid() takes an object of arrays, such as { a: [1, 2] }, and not ${preview(axes)}.`,
    );
  const lists = Object.entries(axes).map(([key, values]): [string, unknown[]] => {
    if (typeof values === "object" && values !== null && Symbol.iterator in values) return [key, [...values]];
    throw new ConfigError(`grid(): "${key}" is ${preview(values)}. Give an array, even for one value.`);
  });
  const size = lists.reduce((product, [, values]) => product * values.length, 1);
  if (size > MOST_COMBINATIONS)
    throw new ConfigError(
      `grid() would have ${formatCount(size)} combinations, and can have ${formatCount(MOST_COMBINATIONS)}. Sweep fewer values at a time.`,
    );
  let combinations: object[] = size > 0 ? [{}] : [];
  for (const [key, values] of lists)
    combinations = combinations.flatMap((each) => values.map((value) => ({ ...each, [key]: value })));
  return combinations as never;
}
