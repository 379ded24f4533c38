// Which of TypeScript's diagnostics keep a cell from running, and how they are worded.
import ts from "typescript";

export interface Diagnostic {
  /** Unset for the cell itself. */
  file?: string;
  /** From 0. */
  line: number;
  column: number;
  /** The first says it all, and the others explain it. */
  messages: string[];
  /** The line, and how much of it is meant. */
  text: string;
  length: number;
}

/** About code that is odd and right: a test that always gives the same, or a pattern that Node judges for itself. */
const isLint = (code: number): boolean =>
  (code >= 2869 && code <= 2873) || code === 2881 || (code >= 1499 && code <= 1538);

/** The types of a package cannot be read, so its exports are `any`. */
const UNREADABLE = 2306;

/** Right for every array that is not in shared memory, and most packages' types leave that open. */
const OF_BUFFERS =
  /'(ArrayBufferLike|SharedArrayBuffer)' is not assignable to .*type '(\w+ \| )*ArrayBuffer\b/;

const messagesOf = (text: string | ts.DiagnosticMessageChain): string[] =>
  typeof text === "string" ? [text] : [text.messageText, ...(text.next ?? []).flatMap(messagesOf)];

export const isErrorDiagnostic = ({ category, code, messageText }: ts.Diagnostic): boolean =>
  category === ts.DiagnosticCategory.Error &&
  !isLint(code) &&
  code !== UNREADABLE &&
  !messagesOf(messageText).some((message) => OF_BUFFERS.test(message));

/** A decorator does not fit what it decorates. */
export const isOfDecorator = ({ code }: ts.Diagnostic): boolean =>
  [1238, 1240, 1241, 1270, 1271].includes(code);

/** TypeScript advises its own options, which are not what is lacking here. */
const reworded = (message: string): string =>
  message
    .replace(/(import\("[^"]*\/__cell\d*"[^)]*\)\.)?\$(value|type)_/g, "")
    .replace(
      /Do you need to change your target library\? Try changing the 'lib' compiler option to '?es\w+'? or later\./,
      `Node ${process.versions.node} does not have it. Use a newer Node.`,
    )
    .replace(
      /Do you need to change your target library\? .* 'dom'\./,
      "It is of browsers, and cells run in Node.",
    );

export function diagnosticAt(text: string, start: number, length: number, messages: string[]): Diagnostic {
  const before = text.slice(0, start).split(/\r\n?|\n/);
  const line = before.length - 1;
  return { line, column: before[line].length, messages, text: text.split(/\r\n?|\n/)[line], length };
}

/** `cell` is the file of the cell, which is not named. */
export function diagnosticOf(
  { file, start = 0, length = 0, messageText }: ts.Diagnostic,
  cell?: string,
): Diagnostic {
  const diagnostic = diagnosticAt(file?.text ?? "", start, length, messagesOf(messageText).map(reworded));
  return file?.fileName === cell ? diagnostic : { ...diagnostic, file: file?.fileName };
}
