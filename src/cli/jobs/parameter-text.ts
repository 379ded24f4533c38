// What the text of a `--param` can mean, before its type is known. Nothing here evaluates it.
import { type Expression, parseExpressionAt, type SpreadElement } from "acorn";

/** A number keeps its digits, since only its type says whether it is a bigint. */
export class Digits {
  constructor(readonly text: string) {}
}

/** An object is a Map, in which `__proto__` is a key like any other. */
export type Datum = string | boolean | null | undefined | Digits | Datum[] | Map<string, Datum>;

const NUMBER = /^[+-]?(Infinity|\d+n|0x[\da-f]+|(\d+\.?\d*|\.\d+)(e[+-]?\d+)?)$/i;
const WORDS = new Map<string, Datum>([
  ["true", true],
  ["false", false],
  ["null", null],
]);

function digitsOf(text: string): Digits | undefined {
  const plain = text.replace(/(?<=\d)_(?=\d)/g, "");
  return NUMBER.test(plain) ? new Digits(plain) : undefined;
}

/** Throws at anything but a literal. */
function datumOf(node: Expression | SpreadElement | null, text: string): Datum {
  if (node?.type === "ArrayExpression") return node.elements.map((each) => datumOf(each, text));
  if (node?.type === "ObjectExpression")
    return new Map(
      node.properties.map((each) => {
        if (each.type !== "Property" || each.computed || each.shorthand) throw new SyntaxError();
        const key = each.key.type === "Literal" ? each.key.value : text.slice(each.key.start, each.key.end);
        return [String(key), datumOf(each.value, text)];
      }),
    );
  if (node?.type === "Literal" && typeof node.value === "string") return node.value;
  const word = node ? text.slice(node.start, node.end) : "";
  const datum = WORDS.has(word) ? WORDS.get(word) : digitsOf(word);
  if (datum === undefined) throw new SyntaxError();
  return datum;
}

/** JSON, or a literal as JavaScript has it. */
function literalIn(text: string): Datum[] {
  try {
    const node = parseExpressionAt(text, 0, { ecmaVersion: "latest" });
    return node.end === text.length ? [datumOf(node, text)] : [];
  } catch {
    return [];
  }
}

/** The most specific first. Quotes are part of the text, unless `unquotes`. */
export function readingsOf(text: string, unquotes: boolean): Datum[] {
  const trimmed = text.trim();
  const word = trimmed.toLowerCase();
  if (WORDS.has(word)) return [WORDS.get(word), text];
  if (trimmed === "undefined") return [text, undefined];
  const digits = digitsOf(trimmed);
  if (digits) return [digits, text];
  return [...literalIn(trimmed).filter((datum) => unquotes || typeof datum !== "string"), text];
}

/** Nothing if a number cannot hold it. */
export function numberOf({ text }: Digits): number | undefined {
  const size = Number(text.replace(/^[+-]/, ""));
  const isWhole = /^[+-]?(\d+|0x.*)$/i.test(text);
  if (!Number.isFinite(size) && !text.endsWith("Infinity")) return undefined;
  if (isWhole && BigInt(size) !== BigInt(text.replace(/^[+-]/, ""))) return undefined;
  return text.startsWith("-") ? -size : size;
}

export function bigintOf({ text }: Digits): bigint | undefined {
  const [, sign, digits] = /^([+-]?)(\d+|0x[\da-f]+)n?$/i.exec(text) ?? [];
  return digits ? BigInt(digits) * (sign === "-" ? -1n : 1n) : undefined;
}

/** ISO 8601 only, as `01/02/2024` has two meanings. `Date` itself would take 30 February for a day in March. */
export function isDate(text: string): boolean {
  const [, day] = /^(\d{4}-\d\d-\d\d)([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?$/.exec(text) ?? [];
  return day !== undefined && !Number.isNaN(Date.parse(text)) && new Date(day).toISOString().startsWith(day);
}
