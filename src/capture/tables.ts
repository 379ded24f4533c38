// What a package's text says about the tables that it keeps in its variables.
import { readFileSync } from "node:fs";
import type { Variable } from "eslint-scope";
import { parseScript } from "./declarations";
import { type AnyNode, nodesAround, type Scope } from "./syntax";

/**
 * What the entries of a table that is keyed by identity are, for keys that are not the package's own:
 * - `memo`: they follow from the key, so that another process makes the same again
 * - `hash`: they are handed out in turn, and no harm comes of two keys having the same
 * - `id`: they are handed out in turn, and must differ
 */
export type Purpose = "memo" | "hash" | "id";

const scopesUnder = (scope: Scope): Scope[] => [scope, ...scope.childScopes.flatMap(scopesUnder)];

export function purposeOfTable(file: string, name: string): Purpose {
  // Not V8's script of that name, which may be a function that was made again here.
  const text = readFileSync(file, "utf8");
  const script = { name: file, label: file, text, startLine: 0, startColumn: 0 };
  const tree = parseScript({ ...script, isModule: false }) ?? parseScript({ ...script, isModule: true });
  if (!tree) return "memo";
  const scopes = scopesUnder(tree.root);
  const textOf = ({ block }: Scope): string => text.slice((block as AnyNode).start, (block as AnyNode).end);
  const bodyOf = (variable: Variable | null): Scope | undefined => {
    const node = variable?.defs[0]?.node as AnyNode | undefined;
    const fn = node?.type === "VariableDeclarator" ? node.init : node;
    return scopes.find(({ block, type }) => block === fn && type === "function");
  };
  const counts = (scope: Scope | undefined): boolean =>
    scope !== undefined && (scope.through.some((each) => each.isWrite()) || /\brandom/i.test(textOf(scope)));

  const writers = scopes
    .flatMap((scope) => scope.set.get(name)?.references ?? [])
    .filter(({ identifier }) => {
      const { end } = identifier as AnyNode;
      return /^(\.set\(|\[[^\]]+\]\s*=[^=])/.test(text.slice(end, end + 80));
    })
    .map(({ from }) => from.variableScope)
    .filter((scope) => counts(scope) || scope.through.some(({ resolved }) => counts(bodyOf(resolved))));
  if (writers.length === 0) return "memo";
  const headOf = ({ block }: Scope): string => {
    const named = nodesAround(tree.program, (block as AnyNode).start).slice(-2) as {
      id?: { name?: string };
      key?: { name?: string };
    }[];
    return named.map(({ id, key }) => (id ?? key)?.name).join();
  };
  return /hash/i.test([name, ...writers.map(headOf)].join()) ? "hash" : "id";
}
