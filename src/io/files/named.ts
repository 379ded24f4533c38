import os from "node:os";
import path from "node:path";
import type { EnvVars } from "../../support/env-vars";
import { isInside, isPackageFile } from "../../support/paths";
import { statOf } from "../../support/stat";
import { foldersUnder, linkAt, namesMatching } from "./observe";

const [MOST_WORDS, LONGEST_WORD] = [5000, 1024];
/** Of a larger folder only the names count, since hashing it could take far longer than the task. */
const [MOST_IN_FOLDER, LARGEST_FOLDER] = [2000, 1e9];

const TOKEN = /(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^\s'"\\;|&()<>`])+|>+[|&]?|[;|&(\n`]/gs;
const unquote = (word: string): string => word.replace(/'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.)/gs, "$1$2$3");

/** A text, and each piece of it that could be a path: `--in=a.csv` and `FROM 'a.csv'` both give `a.csv`. */
export function piecesOf(text: string): string[] {
  const quoted = Array.from(text.matchAll(/'([^'\n]+)'|"([^"\n]+)"/g), (match) => match[1] ?? match[2]);
  return [text, ...quoted, ...text.split(/[\s'"`=,:;()@<>|]+/)].filter(
    (word) => word && word.length <= LONGEST_WORD,
  );
}

/** The words of a line for the shell that may name what it reads, each as a path from the folder where the line starts. */
export function wordsOfCommand(line: string, env: EnvVars = {}): string[] {
  const variables = { ...env, PWD: "." } as Record<string, string | undefined>;
  // Part of a path that only the running shell knows may be anything.
  const expand = (word: string): string =>
    word.replace(
      /\$\{?(\w+)\}?/g,
      (whole, name: string) => variables[name] ?? (word.includes("/") ? "*" : whole),
    );
  const [words, written, folders] = [new Set<string>(), new Set<string>(), ["."]];
  let [previous, program] = [";", ""];
  for (const [token] of line.matchAll(TOKEN)) {
    const word = expand(unquote(token)).replace(/^~(?=\/)/, os.homedir());
    const [, name, value] = /^(\w+)=(.*)/s.exec(word) ?? [];
    if (name) variables[name] = value;
    const isFirst = /^[;|&(\n`]$/.test(previous);
    if (isFirst) program = word;
    if (previous.startsWith(">") || (program === "tee" && !isFirst)) written.add(word);
    else if (previous === "cd") folders.push(path.isAbsolute(word) ? word : path.join(folders.at(-1)!, word));
    // A bare first word is looked for on PATH.
    else if (!/^[;|&(\n`>]/.test(token) && (!isFirst || /[/=]/.test(word)))
      piecesOf(word).forEach((piece) => words.add(piece));
    previous = token;
    if (words.size > MOST_WORDS) break;
  }
  const read = [...words].filter((word) => !written.has(word));
  return folders.flatMap((folder) =>
    read.map((word) => (path.isAbsolute(word) ? word : `${folder}/${word}`)),
  );
}

export interface Named {
  path: string;
  look: "content" | "listing" | "link";
  pattern?: string;
  isRelative: boolean;
}

function filesUnder(root: string): string[] | undefined {
  const files: string[] = [];
  let bytes = 0;
  for (const folder of foldersUnder(root, MOST_IN_FOLDER)) {
    for (const file of namesMatching(folder).map((name) => path.join(folder, name))) {
      if (files.push(file) > MOST_IN_FOLDER || (bytes += statOf(file)?.size ?? 0) > LARGEST_FOLDER)
        return undefined;
    }
  }
  return files;
}

const PATTERN = /[*?]|\[.*\]|\{.*,.*\}/;

/** The folders that a path with patterns in it may stand for. Their listings go to `listed`. */
function foldersMatching(folder: string, listed: [string, string][]): string[] {
  if (statOf(folder) || !PATTERN.test(folder)) return statOf(folder)?.isDirectory() ? [folder] : [];
  const last = path.basename(folder);
  const found = foldersMatching(path.dirname(folder), listed).flatMap((parent) => {
    if (last === "**")
      return foldersUnder(parent, MOST_IN_FOLDER).filter(
        (each) =>
          !isPackageFile(`${each}/`) &&
          !/[\\/]\./.test(each.slice(parent.length)) &&
          listed.push([each, "*"]),
      );
    if (PATTERN.test(last)) listed.push([parent, last]);
    return (PATTERN.test(last) ? namesMatching(parent, last) : [last]).map((name) => path.join(parent, name));
  });
  return found.filter((each) => statOf(each)?.isDirectory()).slice(0, MOST_IN_FOLDER);
}

/** The files and folders that are there for some words, as names or as patterns. */
export function* namedBy(words: string[], cwd: string): Generator<Named> {
  for (const word of new Set(words.slice(0, MOST_WORDS))) {
    if (word.includes("\0")) continue;
    const [file, isRelative] = [path.resolve(cwd, word), !path.isAbsolute(word)];
    const [stats, folder, pattern] = [statOf(file), path.dirname(file), path.basename(file)];
    if (linkAt(file) !== undefined) yield { path: file, look: "link", isRelative };
    let found = stats ? [file] : [];
    // A pattern from the root down, such as `/*`, is more often a comment or an expression.
    if (!stats && PATTERN.test(word) && !/^\/[^/]*[*?]/.test(word)) {
      const listed: [string, string][] = [];
      const folders = foldersMatching(folder, listed);
      for (const each of folders) listed.push([each, pattern]);
      for (const [each, names] of listed) yield { path: each, look: "listing", pattern: names, isRelative };
      found = folders
        .flatMap((each) => namesMatching(each, pattern).map((name) => path.join(each, name)))
        .filter((each) => statOf(each)?.isFile());
    } else if (stats?.isDirectory()) {
      // `.` and its like are in many commands that read nothing of it.
      if (isInside(file, cwd) || file === os.tmpdir()) continue;
      found = [file, ...(filesUnder(file) ?? [])];
    }
    for (const each of found) {
      const kind = statOf(each);
      if (kind?.isFile() || kind?.isDirectory())
        yield { path: each, look: kind.isFile() ? "content" : "listing", isRelative };
    }
  }
}

/** Whether a file is a program's text, which no command rewrites as it runs it. */
export const isScript = (file: string): boolean =>
  /\.(py|ipynb|r|jl|[cm]?[jt]s|sh|bash|pl|rb|awk|sql|lua|m)$/i.test(file);

/** Whether a word is a path or a pattern by its looks, where most words are neither. */
export const looksLikePath = (word: string): boolean =>
  /\w\.\w|\*\.\w|[\w.*]\/|\/\w/.test(word) && !word.includes("://");
