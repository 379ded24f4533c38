import path from "node:path";
import { type Graph, stringsUnder, usedCodeOf } from "../../codec";
import { looksLikePath, piecesOf } from "../../io";
import { isPackageFile } from "../../support/paths";
import { statOf } from "../../support/stat";

const [MOST_TEXTS, LONGEST_TEXT] = [1000, 20_000];

/** The source of the user's own functions in a snapshot. */
export const usersCode = (graph: Graph): string[] =>
  usedCodeOf(graph).codes.flatMap(({ script, text }) => (isPackageFile(script) ? [] : text));

export const literalsIn = (code: string): string[] =>
  Array.from(
    code.matchAll(/"((?:\\.|[^"\\\n])*)"|'((?:\\.|[^'\\\n])*)'|`([^`]*)`/g),
    (match) => match[1] ?? match[2] ?? match[3],
  );

/** The first strings among a call's arguments and captures. */
export const stringsIn = ({ root }: Graph): string[] => stringsUnder(root, MOST_TEXTS, LONGEST_TEXT);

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
