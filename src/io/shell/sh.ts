import { inspect } from "node:util";
import { ConfigError } from "../../support/errors";
import { preview } from "../../support/text";
import { DataFile } from "../files/data-file";
import { contextAfter } from "./quote-tracker";

/** A shell command made by `` sh`…` ``. Inside another `` sh`…` `` it stays a command and is not quoted. */
export class Command {
  /** @internal */
  constructor(private readonly text: string) {}

  toString(): string {
    return this.text;
  }

  /** @internal */
  [inspect.custom](): string {
    return `sh\`${this.text}\``;
  }
}

export type ShellValue =
  string | number | bigint | boolean | URL | DataFile | Command | readonly ShellValue[];

/** One word that bash reads as exactly this text. */
export function quote(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

function wordsOf(value: unknown, position: number): (string | Command)[] {
  if (Array.isArray(value)) return value.flatMap((item) => wordsOf(item, position));
  if (value instanceof Command) return [value];
  const isText =
    /^(string|number|bigint|boolean)$/.test(typeof value) ||
    value instanceof DataFile ||
    value instanceof URL;
  if (isText && !String(value).includes("\0")) return [String(value)];
  throw new ConfigError(
    `sh: value ${position + 1} is ${preview(value)}, which cannot be a word of a command.\n` +
      "Give a string with no NUL, a number, a file, or an array of them; an empty array gives no word.",
  );
}

/** A value as it must be written after `text`. */
function spell(value: unknown, position: number, text: string): string {
  if (value instanceof Command) return String(value);
  const [words, context] = [wordsOf(value, position), contextAfter(text)];
  if (context === "'" || context === '"') return context + quote(words.join(" ")) + context;
  if (context === "plain")
    return words.map((word) => (word instanceof Command ? word : quote(word))).join(" ");
  const areNumbers = words.every((word) => /^-?\d+(\.\d+)?$/.test(String(word)));
  if (areNumbers && context !== "an escape") return words.join(" ");
  throw new ConfigError(
    `sh: value ${position + 1} stands in ${context}, where quoting cannot keep it text.\n` +
      'Assign it to a shell variable first (name=${value}) and use "$name" there.',
  );
}

/**
 * Builds a shell command in which every value is quoted, so that it stays one word whatever it holds.
 * An array becomes several words.
 *
 * @example bashApp((from, to) => sh`sort ${from} > ${to}`)
 */
export function sh(pieces: TemplateStringsArray, ...values: ShellValue[]): Command {
  if (!Array.isArray(pieces?.raw))
    throw new ConfigError("sh is a template tag: write sh`ls ${folder}`, with no parentheses.");
  let text = "";
  pieces.raw.forEach((piece, position) => {
    // Backslashes are the shell's, apart from those that a template cannot do without.
    text += piece.replace(/\\([\\`$])/g, "$1");
    if (position !== values.length) text += spell(values[position], position, text);
  });
  return new Command(text);
}
