import { printable, shorten } from "../format";
import { withoutMark } from "./cache-mark";

const LONGEST = 80;
/** Only the start of a cell is searched, since one may hold megabytes of data. */
const MOST_SEARCHED = 5000;
const IMPORT = /^\s*import\b(?!\s*[(.])[^"']*["'][^"'\n]*["'];?/;

/** The line that a person knows a cell by. The cache mark and imports are passed over, since many cells start with them. */
export function firstLineOf(typed: string): string {
  const start = typed.slice(0, MOST_SEARCHED);
  let rest = withoutMark(start);
  while (IMPORT.test(rest)) rest = rest.replace(IMPORT, "");
  const lines = (rest.trim() || start).split("\n");
  return shorten(printable((lines.find((line) => /[\p{L}\p{N}]/u.test(line)) ?? "").trim()), LONGEST);
}
