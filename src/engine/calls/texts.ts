import path from "node:path";
import { LARGE_BYTES } from "../../codec/blobs/bytes";
import { stringsInBulk } from "../../codec/bulk/read";
import { byteLengthOf } from "../../codec/bytes";
import { isCompact } from "../../codec/compact";
import { reachable } from "../../codec/digest";
import { codeOf, type Graph, type Node } from "../../codec/graph";
import { looksLikePath, piecesOf } from "../../io/files/named";
import { isPackageFile } from "../../support/places";
import { statOf } from "../../support/stat";

const [MOST_TEXTS, LONGEST_TEXT] = [1000, 20_000];

/** The source of the user's own functions in a snapshot. */
export function usersCode({ named }: Graph): string[] {
  const codes = named.filter(({ tag }) => tag === "function").map(codeOf);
  return codes.filter(({ script }) => !isPackageFile(script)).map(({ text }) => text);
}

export const literalsIn = (code: string): string[] =>
  Array.from(
    code.matchAll(/"((?:\\.|[^"\\\n])*)"|'((?:\\.|[^'\\\n])*)'|`([^`]*)`/g),
    (match) => match[1] ?? match[2] ?? match[3],
  );

/** The first strings among a call's arguments and captures. */
export function stringsIn({ root }: Graph): string[] {
  const strings: string[] = [];
  let left = 10 * MOST_TEXTS;
  reachable([root], (node) => {
    const { tag, fields } = node;
    if (tag === "file" || fields.length > left) return false;
    left -= fields.length;
    const isOpened =
      tag === "bulk" && strings.length < MOST_TEXTS && byteLengthOf(fields[0] as Node) < LARGE_BYTES;
    for (const field of isOpened ? stringsInBulk(node, MOST_TEXTS) : isCompact(node) ? [] : fields)
      if (typeof field === "string" && field.length <= LONGEST_TEXT) strings.push(field);
    return true;
  });
  return strings.slice(0, MOST_TEXTS);
}

export function wordsLikePaths(graph: Graph): string[] {
  const words = new Set([...usersCode(graph).flatMap(literalsIn), ...stringsIn(graph)].flatMap(piecesOf));
  // A lone "." or "/" is far more often a separator.
  return [...words].filter((word) => /\w/.test(word) && looksLikePath(word)).slice(0, MOST_TEXTS);
}

/** The words of a call that look like paths, and are files or patterns. */
export function pathsIn(graph: Graph, cwd: string): string[] {
  const isThere = (word: string): boolean =>
    /\*.*\.\w+$/.test(word) || statOf(path.resolve(cwd, word)) !== undefined;
  return wordsLikePaths(graph).filter(isThere);
}
