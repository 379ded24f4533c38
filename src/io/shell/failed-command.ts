// Says which command of a script has failed, from what bash's ERR trap reports.
import { redact } from "../../support/secrets";
import { shorten } from "../../views/format";
import { contextAfter } from "./quote-tracker";

/** Each report has the exit code, the line, the codes of the pipeline's parts, and the text of its last part. */
export const REPORTING =
  'set -eE; trap \'__codes="$? ${PIPESTATUS[*]}"; [[ $- != *e* ]] || printf "%s\\0%s\\0%s\\0" "$__codes" $LINENO "$BASH_COMMAND" >&19\' ERR';

export const BROKEN_PIPE = 141;

/** The parts of a line that is one pipeline and no more. */
function partsOf(line: string): string[] {
  const parts = [""];
  for (let at = 0; line.length < 2000 && at < line.length; at++) {
    const [char, isPlain] = [line[at], contextAfter(line.slice(0, at)) === "plain"];
    if (isPlain && /[;(`]/.test(char)) return [];
    if (isPlain && char === "|") parts.push("");
    else parts[parts.length - 1] += char;
  }
  return parts.some((part) => part.includes("&&")) ? [] : parts.map((part) => part.trim());
}

/** Nothing, if the script is that one command, or has ended by itself with `exit`. */
export function describeFailed(script: string, exitCode: number, reports: string): string | undefined {
  const all = Array.from(reports.matchAll(/(\d+) ([\d ]+)\0(\d+)\0([^\0]*)\0/g));
  // The others are of the shell around the script.
  const report = all.find(
    ([, code, , , text]) => Number(code) === exitCode && !/\b__(command|run)\b/.test(text),
  );
  if (!report) return undefined;
  const [codes, number, last] = [report[2].split(" ").map(Number), Number(report[3]), report[4]];
  const lines = script.split("\n");
  const where = script.trim().includes("\n") ? `, on line ${number},` : "";
  if (codes.length === 1)
    return last === script.trim() ? undefined : `\`${shorten(redact(last), 200)}\`${where} failed.`;
  // The parts after one that fails may fail for want of input, and those before it for want of a reader.
  const first = codes.findIndex((code) => code !== 0 && code !== BROKEN_PIPE);
  const [at, parts] = [first < 0 ? codes.lastIndexOf(BROKEN_PIPE) : first, partsOf(lines[number - 1] ?? "")];
  const text = at === codes.length - 1 ? last : parts.length === codes.length ? parts[at] : undefined;
  const part = `part ${at + 1} of ${codes.length} in its pipeline`;
  return text
    ? `\`${shorten(redact(text), 200)}\`${where} failed, as ${part}.`
    : `A command${where} failed, as ${part}.`;
}
