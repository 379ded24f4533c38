type Context = "plain" | "'" | '"' | (string & {});

interface Level {
  context: Context;
  closer: string;
}

const OPENERS: [opener: string, level: Level, opensInDoubleQuotes: boolean][] = [
  ["$((", { context: "arithmetic", closer: "))" }, true],
  ["$[", { context: "arithmetic", closer: "]" }, true],
  ["$(", { context: "plain", closer: ")" }, true],
  ["${", { context: "a ${…} expansion", closer: "}" }, true],
  ["`", { context: "backquotes", closer: "`" }, true],
  ["$'", { context: "a $'…' string", closer: "'" }, false],
  ["((", { context: "arithmetic", closer: "))" }, false],
  ["(", { context: "plain", closer: ")" }, false],
  ["'", { context: "'", closer: "'" }, false],
  ['"', { context: '"', closer: '"' }, false],
];

/** Follows bash's quoting through the start of a command, to tell what kind of place its end is. */
export function contextAfter(text: string): Context {
  const levels: Level[] = [{ context: "plain", closer: "\0" }];
  const hereDocuments: string[] = [];
  for (let at = 0; at < text.length; at++) {
    const { context, closer } = levels.at(-1)!;
    const char = text[at];
    if (char === "\\" && context !== "'") {
      if (++at === text.length) return "an escape";
    } else if (text.startsWith(closer, at)) {
      levels.pop();
      at += closer.length - 1;
    } else if (closer === "'") {
      continue;
    } else if (context === "plain" && char === "#" && /^[\s;&|(]?$/.test(text[at - 1] ?? "")) {
      at = text.indexOf("\n", at) - 1;
      if (at < 0) return "a comment";
    } else if (context === "plain" && text.startsWith("<<", at)) {
      const [whole, word] = /^<<<|^<<-?\s*([^\s;&|<>()]*)/.exec(text.slice(at))!;
      if (word === "") return "the name of a here-document";
      if (word !== undefined) hereDocuments.push(word.replace(/["'\\]/g, ""));
      at += whole.length - 1;
    } else if (char === "\n" && context === "plain") {
      for (const word of hereDocuments.splice(0)) {
        const lines = text.slice(at + 1).split("\n");
        const last = lines.slice(0, -1).findIndex((line) => line.replace(/^\t+/, "") === word);
        if (last < 0) return "a here-document";
        at += lines.slice(0, last + 1).join("\n").length + 1;
      }
    } else {
      const found = OPENERS.find(
        ([opener, , inQuotes]) => text.startsWith(opener, at) && (inQuotes || context !== '"'),
      );
      if (found) levels.push(found[1]);
      at += found ? found[0].length - 1 : 0;
    }
  }
  const unsafe = levels.find(({ context }) => !["plain", "'", '"'].includes(context));
  const { context } = unsafe ?? levels.at(-1)!;
  return context === "plain" && text.endsWith("$") ? "a $ expansion" : context;
}
