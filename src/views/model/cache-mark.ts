/** `// @cache`, or the same as a doc comment. */
const MARK = String.raw`(?://[ \t]*@cache(?![\w-]).*|/\*\*?[\s*]*@cache[\s*]*\*/[ \t]*)(?:\r?\n)?`;
const COMMENT = String.raw`//.*(?!.)|/\*(?:[^*]|\*(?!/))*\*/`;
const AT_THE_TOP = new RegExp(String.raw`^((?:\s|${COMMENT})*?)(${MARK})`);

export const CACHE_MARK = "// @cache\n";

/** Where the mark is, among the comments that come before a cell's code. */
export function markIn(typed: string): [start: number, end: number] | undefined {
  const found = AT_THE_TOP.exec(typed);
  return found ? [found[1].length, found[0].length] : undefined;
}

export const isMarked = (typed: string): boolean => markIn(typed) !== undefined;

/** For a cell that is not marked: whether a line of it looks as if that was meant. */
export const hasStrayMark = (typed: string): boolean => /^[ \t]*\/\/[ \t]*@cache[ \t]*$/m.test(typed);

export const withoutMark = (typed: string): string => typed.replace(AT_THE_TOP, "$1").trim();

/** The mark does not change what a cell gives. */
export const isSameCode = (a: string, b: string): boolean => withoutMark(a) === withoutMark(b);

/** Of the line in which a cached cell says what became of it. */
export const NOTE_CLASS = "tf-CellNote";
