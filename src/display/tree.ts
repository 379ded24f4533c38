// A nested value as HTML that opens with no script.
import { inspect, types } from "node:util";
import { masked, redact } from "../support/secrets";
import { preview } from "../support/text";
import { escapeMarkup, formatCount, plural, shorten } from "../views/format";

const [MOST_NODES, MOST_CHILDREN, LONGEST_LINE] = [400, 50, 100];

/** Not for one that prints in a way of its own. */
export function isBranch(value: unknown): value is object {
  if (typeof value !== "object" || value === null || types.isProxy(value) || inspect.custom in value)
    return false;
  return (
    Array.isArray(value) ||
    types.isMap(value) ||
    types.isSet(value) ||
    Object.prototype.toString.call(value) === "[object Object]"
  );
}

const GETTER = { [inspect.custom]: () => "[Getter]" };

/** Its first members, and how many it has. */
export function membersOf(value: object): [members: [key: string, value: unknown][], count: number] {
  if (types.isMap(value) || types.isSet(value)) {
    const members: [string, unknown][] = [];
    for (const [key, member] of value.entries())
      if (
        members.push([
          types.isSet(value) ? String(members.length) : typeof key === "string" ? key : preview(key),
          member,
        ]) === MOST_CHILDREN
      )
        break;
    return [members, value.size];
  }
  const keys = Array.isArray(value)
    ? Array.from({ length: Math.min(value.length, MOST_CHILDREN) }, (_, at) => String(at))
    : Object.keys(value);
  const members = keys.slice(0, MOST_CHILDREN).map((key): [string, unknown] => {
    const property = Object.getOwnPropertyDescriptor(value, key);
    return [key, property?.get ? GETTER : masked(key, property?.value)];
  });
  return [members, Array.isArray(value) ? value.length : keys.length];
}

function titleOf(value: object, count: number): string {
  const name = (Object.getPrototypeOf(value)?.constructor?.name as string | undefined) ?? "Object";
  return Symbol.iterator in value
    ? `${name}(${formatCount(count)})`
    : `${name === "Object" ? "" : `${name} `}{${plural(count, "key")}}`;
}

export function treeHtml(root: object): string {
  // Breadth first, so that one deep branch does not use up the room.
  const opened = new Map([[root, membersOf(root)]]);
  let nodes = 0;
  for (const [members] of opened.values())
    for (const [, member] of members)
      if (nodes < MOST_NODES && isBranch(member) && !opened.has(member))
        nodes += opened.set(member, membersOf(member)).get(member)![0].length;

  const draw = (key: string | undefined, value: unknown): string => {
    const label = key === undefined ? "" : `<b>${escapeMarkup(shorten(redact(key), LONGEST_LINE))}</b>: `;
    const [members = [], count = 0] = opened.get(value as object) ?? [];
    if (count === 0)
      return `<div>${label}${escapeMarkup(preview(value, isBranch(value) ? LONGEST_LINE : 3 * LONGEST_LINE))}</div>`;
    // A cycle ends here.
    opened.delete(value as object);
    const glimpse = key === undefined ? "" : ` <small>${escapeMarkup(preview(value, 60))}</small>`;
    const rest =
      count > members.length ? `<div><i>and ${formatCount(count - members.length)} more</i></div>` : "";
    const inner = members.map((member) => draw(...member)).join("");
    return `<details${key === undefined ? " open" : ""}><summary>${label}${escapeMarkup(titleOf(value as object, count))}${glimpse}</summary><div style="margin-left:1.5em">${inner}${rest}</div></details>`;
  };
  return `<div class="tf-Tree tex2jax_ignore mathjax_ignore" style="font-family:monospace">${draw(undefined, root)}</div>`;
}
