import type { Position } from "../capture/scripts";

interface Token extends Position {
  text: string;
}

/** What turning a module into CommonJS adds to it or takes from it. */
const MODULE_PLUMBING = [
  /^var __\w+ = \(this && this\.__\w+\) \|\|[\s\S]*?^\}\)*;$/gm,
  /^Object\.defineProperty\(exports, .*$/gm,
  /^(exports\.[\w$]+ = )+void 0;$/gm,
  /^ *exports\.([\w$]+) = (\1|[\w$]+_\d+\.default);$/gm,
  /, \{\} = \((exports\.[\w$]+ = [\w$]+, )*0\)/g,
  /^import .*;$|^export \{.*\};$/gm,
  /^const [\w$]+ = (__import\w+\()?require\("[^"]*"\)\)?;$/gm,
  /^exports\.tsLastExpr\d* = |^export (default )?|\bexports\./gm,
];

const blank = (text: string): string => text.replace(/[^\n]/g, " ");

function tokenLines(text: string): Token[][] {
  const bare = MODULE_PLUMBING.reduce((rest, pattern) => rest.replace(pattern, blank), text)
    // `(0, path_1.join)(…)` is `join(…)`.
    .replace(
      /(\(0, (?:[\w$]+_\d+\.| +))([\w$]+)\)/g,
      (_all, lead: string, name: string) => `${blank(lead)}${name} `,
    );
  return bare
    .split(/\r\n?|[\n\u2028\u2029]/)
    .map((row, line) =>
      Array.from(row.matchAll(/[\p{ID_Continue}$]+|\S/gu), (m) => ({ text: m[0], line, column: m.index })),
    )
    .filter((tokens) => tokens.length > 0);
}

/** Calls back with each run that two lists share, and with each pair of runs in which they differ. */
function compare<T>(
  a: T[],
  b: T[],
  spell: (item: T) => string,
  same: (a: T, b: T) => void,
  differ?: (a: T[], b: T[]) => void,
): void {
  const { diffArrays } = require("diff") as typeof import("diff");
  let [i, j, fromI, fromJ] = [0, 0, 0, 0];
  const closeGap = (): void =>
    void (i > fromI && j > fromJ && differ?.(a.slice(fromI, i), b.slice(fromJ, j)));
  for (const { added, removed, count } of diffArrays(a.map(spell), b.map(spell), { maxEditLength: 5000 }) ??
    []) {
    if (added) j += count;
    else if (removed) i += count;
    else {
      closeGap();
      for (let n = 0; n < count; n++) same(a[i++], b[j++]);
      [fromI, fromJ] = [i, j];
    }
  }
  closeGap();
}

/**
 * Matches two compilations of one source, token by token: the one that ran, which has no source map,
 * and one of our own, which has. Returns the function from a position in the first to one in the second.
 */
export function align(ran: string, reference: string): (position: Position) => Position | undefined {
  const partners = new Map<Token, Token>();
  const pair = (a: Token, b: Token): void => void partners.set(a, b);
  const lines = tokenLines(ran);
  compare(
    lines,
    tokenLines(reference),
    (tokens) => tokens.map(({ text }) => text).join(" "),
    (a, b) => a.forEach((token, index) => pair(token, b[index])),
    (a, b) => compare(a.flat(), b.flat(), ({ text }) => text, pair),
  );
  return ({ line, column }) => {
    const tokens = (lines.find(([first]) => first.line === line) ?? []).filter((token) =>
      partners.has(token),
    );
    let index = tokens.findIndex((token) => token.column + token.text.length > column);
    if (index < 0) index = tokens.length - 1;
    // V8 points at the parenthesis of a call whose callee is not a plain name; the user wrote a plain name.
    const [before, token] = [tokens[index - 1], tokens[index]];
    const isIndirectCall = token?.text === "(" && before && before.column + before.text.length < token.column;
    return token && partners.get(isIndirectCall ? before : token);
  };
}
