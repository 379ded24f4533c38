/** `// @cache`, or the same as a doc comment, on a cell's first line. */
const MARK = /^\s*(\/\/[ \t]*@cache(?![\w-])[^\n]*|\/\*\*?[\s*]*@cache[\s*]*\*\/[ \t]*)(\r?\n)?/;

export const CACHE_MARK = "// @cache\n";

/** How many characters the mark takes at the start of a cell; 0 if it has none. */
export const lengthOfMark = (typed: string): number => MARK.exec(typed)?.[0].length ?? 0;

/** The mark does not change what a cell gives. */
export const isSameCode = (a: string, b: string): boolean =>
  a.slice(lengthOfMark(a)).trim() === b.slice(lengthOfMark(b)).trim();

/** Of the line in which a cached cell says what became of it. */
export const NOTE_CLASS = "tf-CellNote";
