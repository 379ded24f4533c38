import { shorten } from "./format";

const CLOSERS: Record<string, string> = { "[": "]", "{": "}", "(": ")" };
const TOKEN = /"(?:\\.|[^"\\])*"|[[\]{}()]|, /g;
const HOLDER = /^([^"[{]*[[{])(.*)([\]}])$/s;
const CALL = /^([^"[{(]*\()(.*)\)$/s;

/** The items of a list such as `[1, 2], "a, b"`. */
function itemsOf(list: string): string[] {
  const items: string[] = [];
  let [depth, from] = [0, 0];
  for (const { 0: token, index } of list.matchAll(TOKEN)) {
    if (token in CLOSERS) depth++;
    else if (token.length === 1) depth--;
    else if (token === ", " && depth === 0) from = items.push(list.slice(from, index)) && index + 2;
  }
  return [...items, list.slice(from)];
}

/** An object or an array without its last item, or a long string without its end. Anything else stays. */
function shrunk(value: string): string {
  if (/^".{14,}"$/s.test(value))
    return `${shorten(value.slice(0, -1), Math.max(value.length >> 1, 10)).replace(/\\+…$/, "…")}"`;
  const [, head, inside, tail] = HOLDER.exec(value) ?? [];
  if (!inside) return value;
  const kept = itemsOf(inside).filter((item) => item !== "…");
  return head + [...kept.slice(0, -1), "…"].join(", ") + tail;
}

/**
 * Makes arguments, or a call with them, fit by taking from the longest. Cutting their end would lose
 * the small ones after a large one, which are often all that tells two calls apart.
 */
export function squeeze(text: string, fits: (text: string) => boolean): string {
  if (fits(text)) return text;
  const call = itemsOf(text).length === 1 ? CALL.exec(text) : null;
  const items = itemsOf(call?.[2] ?? text);
  const whole = (): string => (call ? `${call[1]}${items.join(", ")})` : items.join(", "));
  while (items.length > 1 && !fits(whole())) {
    const options = items.map((item, at) => ({ at, item, less: shrunk(item) }));
    const [longest] = options
      .filter(({ item, less }) => less !== item)
      .sort((a, b) => b.item.length - a.item.length);
    if (!longest) break;
    items[longest.at] = longest.less;
  }
  return whole();
}

export const shortenCall = (text: string, length: number): string =>
  shorten(
    squeeze(text, (each) => each.length <= length),
    length,
  );

/** Whether a sketch of arguments may have left something out. */
export const isAbridged = (args: string): boolean => /…|\w\(\d/.test(args);
