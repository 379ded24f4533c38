import { ownValue } from "../../support/text";
import type { Node } from "../nodes";
import { type Column, type Group, OpenBulk, type Outside } from "./read";

/** Stands for an outside value that was not made with the bulk, and so cannot be compared. */
export const ANYTHING = Symbol("anything");

const fits = (now: unknown, before: unknown): boolean => before === ANYTHING || Object.is(now, before);

/** What an object holds now, in the columns of its kind. */
function contentOf(kind: string, value: object): unknown[][] {
  if (kind === "array") return [value as unknown[]];
  if (kind === "set") return [[...Set.prototype.values.call(value)]];
  if (kind === "map") return [[...Map.prototype.keys.call(value)], [...Map.prototype.values.call(value)]];
  const keys = Reflect.ownKeys(value);
  return [keys, keys.map((key) => ownValue(value, key))];
}

function isGroupSame({ shape: { kind, keys }, objects, sizes }: Group<object>, columns: Column[]): boolean {
  let from = 0;
  return objects.every((value, index) => {
    if (kind === "date") return Object.is(Date.prototype.getTime.call(value), sizes[index]);
    if (kind === "record")
      return (
        Reflect.ownKeys(value).length === keys.length &&
        keys.every((key, at) => fits(ownValue(value, key), columns[at][index]))
      );
    const start = from;
    from += sizes[index];
    return contentOf(kind, value).every(
      (now, part) =>
        now.length === sizes[index] &&
        now.findIndex((item, at) => !fits(item, columns[part][start + at])) < 0,
    );
  });
}

/** Whether the objects that a bulk was made into still hold what they were given. */
export function isBulkAsMade(node: Node, root: object, members: object[], outside: Outside): boolean {
  let isSame = true;
  new OpenBulk(node, root, {
    maker: () => (_, member) => members[member],
    fill: (group, columns) => void (isSame &&= isGroupSame(group, columns)),
  }).link(outside);
  return isSame;
}
