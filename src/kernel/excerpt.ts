import { readFileSync } from "node:fs";
import { redact } from "../support/text";
import type { Diagnostic } from "./tslab";

const [WIDEST, BEFORE] = [160, 60];

/** The line that the compiler complains of, with the place marked under it. */
export function excerptOf({ start, end, fileName }: Diagnostic, typed: string): string | undefined {
  let source = typed;
  try {
    if (fileName) source = readFileSync(fileName, "utf8");
  } catch {
    // A module that a cell has defined has no file.
    return undefined;
  }
  const line = source.split(/\r\n?|\n/)[start.line];
  if (line === undefined) return undefined;
  const from = line.length > WIDEST ? Math.max(0, start.character - BEFORE) : 0;
  const shown = redact(line).slice(from, from + WIDEST);
  const length =
    Math.min(end.line === start.line ? end.character : Infinity, from + shown.length) - start.character;
  const number = String(start.line + 1);
  const indent = shown.slice(0, start.character - from).replace(/[^\t]/gu, " ");
  return `  ${number} | ${shown}\n  ${" ".repeat(number.length)} | ${indent}${"^".repeat(Math.max(1, length))}\n`;
}
