import { parseScript } from "./declarations";
import type { AnyNode, Scope } from "./syntax";
import { textOfFile } from "./usage";

export interface Syntax {
  program: AnyNode;
  scopes: Scope[];
  text: string;
}

export const scopesUnder = (scope: Scope): Scope[] => [scope, ...scope.childScopes.flatMap(scopesUnder)];

/** A tree is large, and the questions about one file come together. */
let last: { file: string; syntax: WeakRef<Syntax> } | undefined;

/** Of the file, and not of V8's script of that name, which may be a function that was made again here. */
export function syntaxOfFile(file: string): Syntax | undefined {
  const known = last?.file === file ? last.syntax.deref() : undefined;
  if (known) return known;
  const text = textOfFile(file);
  const script = { name: file, label: file, text, startLine: 0, startColumn: 0 };
  const tree = parseScript({ ...script, isModule: false }) ?? parseScript({ ...script, isModule: true });
  if (!tree) return undefined;
  const syntax = { program: tree.program, scopes: scopesUnder(tree.root), text };
  last = { file, syntax: new WeakRef(syntax) };
  return syntax;
}
