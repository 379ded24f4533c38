import { displayPath } from "../../support/paths";
import { redact } from "../../support/secrets";
import type { Diagnostic } from "../compiler/diagnostics";

const [WIDEST, BEFORE] = [160, 60];

/** What the compiler says, and then the line with the place marked under it. */
export function diagnosticText({ file, line, column, messages, text, length }: Diagnostic): string {
  const place = `${file ? `${displayPath(file)} ` : ""}${line + 1}:${column + 1}`;
  const from = text.length > WIDEST ? Math.max(0, column - BEFORE) : 0;
  const shown = redact(text).slice(from, from + WIDEST);
  const marks = "^".repeat(Math.max(1, Math.min(length, from + shown.length - column)));
  const number = String(line + 1);
  const indent = shown.slice(0, column - from).replace(/[^\t]/gu, " ");
  const said = messages.map((message) => `${place} - ${message}\n`).join("");
  return `${said}  ${number} | ${shown}\n  ${" ".repeat(number.length)} | ${indent}${marks}\n`;
}
