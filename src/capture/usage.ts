// What a text does with names. A walk finds what a package holds, and this tells what that is for.
import { readFileSync } from "node:fs";
import { remember } from "../support/memo";

const NAME = String.raw`([\w$]+)`;
const LITERAL = String.raw`(?:undefined\b|null\b|void\b|true\b|false\b|typeof\b|["'\x60\d-])`;
/** Looking behind an operator is far quicker than trying each name in turn. */
const before = (operator: string): string => String.raw`${operator}(?<=(?<![\w$])${NAME}\s*${operator})`;

const PATTERNS = {
  /** Compared with something that is no literal. */
  compared: [
    before("[=!]==?(?!=)") + String.raw`(?!\s*${LITERAL})`,
    String.raw`(?:[=!]==?|\bcase\b|\.is\([\w$.]+,)\s*(?:[\w$]+\.#?)*${NAME}(?![\w$.([])`,
  ],
  /** The same, on the left of such a comparison. */
  paired: [String.raw`([\w$\])])\s*[=!]==?(?!=|\s*${LITERAL})`],
  /** A list or a set that is added to. */
  grown: [before(String.raw`\.(?:push|unshift|add)\(`)],
  /** A `Map` or a `Set` that is asked about a key. */
  asked: [before(String.raw`\.(?:has|get|delete)\(`)],
  /** A list that is searched for an item. */
  searched: [before(String.raw`\.(?:includes|indexOf|lastIndexOf|some|findIndex)\(`)],
  /** A variable that starts with no value. */
  unset: [
    String.raw`(?:\b(?:let|var)\s|,)\s*${NAME}\s*(?:=\s*(?:null|undefined|void 0)\s*)?;`,
    String.raw`\b(?:let|var)\s+${NAME}\s*(?:,|=\s*(?:null|undefined)\b|$)`,
  ],
  /** Given the value of another name, or a literal that starts with one, outside a declaration. */
  assigned: [
    String.raw`=(?![=>])(?<=(?<![\w$]|\b(?:const|let|var)\s+)${NAME}\s*(?:\?\?|\|\|)?=)\s*(?!${LITERAL}|new\b|function\b)(?:[\w$]+\s*(?:[;,)}?|&]|$)|[{[]\s*[\w$])`,
  ],
  /** A table whose entries are asked about a key in their turn. */
  nested: [before(String.raw`\.get\([^()]*\)\??\.(?:has|get)\(`)],
  /** It is given to another variable, or to `Object.is`. */
  passed: [String.raw`(?:\b(?:const|let|var)\s+[\w$]+\s*=|\.is\()\s*(?:[\w$]+\.#?)*${NAME}\s*[;,]`],
  /** What a function gives. */
  returned: [
    String.raw`(?:\breturn\b|=>)\s*(?:[\w$]+\.#?)*${NAME}\s*(?:[;,)}|?]|$)`,
    String.raw`(?:\|\||\?\?|:)\s*(?:[\w$]+\.#?)*${NAME}\s*[;}]`,
  ],
  /** A member of it is compared, or is what a function gives. */
  opened: [
    String.raw`[=!]==?(?<=(?<![\w$])${NAME}(?:\??\.[\w$]+|\[\w+\])\s*[=!]==?)(?!=|\s*${LITERAL})`,
    String.raw`(?:[=!]==?|\breturn\b|=>)\s*${NAME}(?:\??\.[\w$]+|\[\w+\])(?![\w$.([])`,
  ],
  /** Given a new table outside a declaration, whether or not it has one. */
  renewed: [
    String.raw`=(?=\s*new (?:Weak)?(?:Map|Set)\b)(?<=(?<![\w$]|(?:\b(?:const|let|var)\s|,)\s*)${NAME}\s*=)`,
  ],
  /** A table that is asked for an entry, and soon after given one. */
  filled: [String.raw`\.(?:has|get)\((?<=(?<![\w$])${NAME}\.\w+\()(?=[^]{0,2000}?\1\.set\()`],
  /** Given what looks like a parameter of the function around it. */
  given: [
    String.raw`=(?![=>])(?<=(?<![\w$])${NAME}\s*=)\s*${NAME}\s*[;,)}](?<=[(,]\s*\2\s*(?:[,=][^()]*)?\)\s*(?:=>|\{)[^]{0,200})`,
  ],
  /** A collection that gets items or entries. */
  stored: [before(String.raw`(?:\.(?:push|unshift|add|set)\(|\[[^[\]]{1,40}\]\s*(?:\?\?|\|\|)?=(?!=))`)],
  /** Given a new table somewhere. */
  tables: [before(String.raw`(?:\?\?|\|\|)?=\s*(?:/\*[^*]*\*/\s*)?new (?:Weak)?(?:Map|Set)\b`)],
  /** Given a new symbol somewhere. */
  symbols: [before(String.raw`=\s*(?:/\*[^*]*\*/\s*)?Symbol\(`)],
};

export type Use = keyof typeof PATTERNS;

export const READS: Use[] = ["compared", "returned", "opened", "passed"];

export function namesIn(text: string, use: Use): Set<string> {
  const names = new Set<string>();
  for (const pattern of PATTERNS[use])
    for (const match of text.matchAll(new RegExp(pattern, "gm"))) names.add(match[1]);
  return names;
}

function textOf(file: string): string {
  try {
    return readFileSync(file, "utf8");
  } catch {
    return "";
  }
}

const ofFiles = new Map<string, { text: string; names: Map<Use, Set<string>> }>();

const entryOf = (file: string) => remember(ofFiles, file, () => ({ text: textOf(file), names: new Map() }));

export const textOfFile = (file: string): string => entryOf(file).text;

export function namesInFile(file: string, use: Use): Set<string> {
  const { text, names } = entryOf(file);
  return remember(names, use, () => namesIn(text, use));
}

const assignedMembers = new Map<string, Map<string, Set<string>>>();

/** For each name, the members of it that a file assigns. */
export function membersAssignedIn(file: string): Map<string, Set<string>> {
  return remember(assignedMembers, file, () => {
    const found = new Map<string, Set<string>>();
    const pattern = new RegExp(String.raw`=(?!=)(?<=(?<![\w$])${NAME}\.${NAME}\s*=)`, "g");
    for (const [, holder, member] of textOfFile(file).matchAll(pattern))
      remember(found, holder, () => new Set()).add(member);
    return found;
  });
}

const BINDING =
  /\b(?:(?:async\s+)?function[\s*]+|class\s+)([\w$]+)|\b(?:const|let|var)\s*(?:([\w$]+)|[{[]([^=;]*)[}\]])\s*=\s*/g;

/** For each name, where its functions and classes are declared, and where its variables' first values begin. */
const bindings = new Map<string, Map<string, { declared: number[]; given: number[] }>>();

function bindingsIn(text: string) {
  const found = new Map<string, { declared: number[]; given: number[] }>();
  const of = (name: string) => remember(found, name, () => ({ declared: [], given: [] }));
  for (const { index, 0: whole, 1: declared, 2: name, 3: pattern } of text.matchAll(BINDING))
    if (declared) of(declared).declared.push(index);
    else for (const each of (name ?? pattern).split(/[^\w$]+/)) of(each).given.push(index + whole.length);
  return found;
}

/** Whether a function was written right where its variable is declared, and was not made by other code. */
export function isWrittenInPlace(file: string, name: string, source: string): boolean {
  const { text } = entryOf(file);
  const { declared = [], given = [] } = remember(bindings, file, () => bindingsIn(text)).get(name) ?? {};
  return (given.length > 0 ? given : declared).some((at) => text.startsWith(source, at));
}
