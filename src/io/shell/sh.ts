import { inspect } from "node:util";
import { ConfigError } from "../../support/errors";
import { preview } from "../../support/text";
import { DataFile } from "../files/data-file";
import { QuoteTracker } from "./quote-tracker";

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

/**
 * Builds a shell command in which every value is quoted, so that it stays one word whatever it holds.
 * An array becomes several words.
 *
 * @example bashApp((from, to) => sh`sort ${from} > ${to}`)
 */
export function sh(pieces: TemplateStringsArray, ...values: ShellValue[]): Command {
  if (!Array.isArray(pieces?.raw))
    throw new ConfigError("sh is a template tag: write sh`ls ${folder}`, with no parentheses.");
  const tracker = new QuoteTracker();
  pieces.raw.forEach((piece, position) => {
    // Backslashes are the shell's, apart from those that a template cannot do without.
    tracker.add(piece.replace(/\\([\\`$])/g, "$1"));
    if (position === values.length) return;
    const value = values[position];
    if (value instanceof Command) return tracker.add(String(value));
    const words = wordsOf(value, position);
    const context = tracker.context();
    if (context === "'" || context === '"') {
      tracker.add(context + quote(words.join(" ")) + context);
    } else if (context === "plain") {
      tracker.add(words.map((word) => (word instanceof Command ? word : quote(word))).join(" "));
    } else if (words.every((word) => /^-?\d+(\.\d+)?$/.test(String(word))) && context !== "an escape") {
      tracker.add(words.join(" "));
    } else {
      throw new ConfigError(
        `sh: value ${position + 1} stands in ${context}, where quoting cannot keep it text.\n` +
          'Assign it to a shell variable first (name=${value}) and use "$name" there.',
      );
    }
  });
  return new Command(tracker.text);
}
