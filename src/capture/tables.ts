// What a package's text says about the tables in which it keeps something for each object.
import type { Variable } from "eslint-scope";
import { remember } from "../support/memo";
import { scopesUnder, syntaxOfFile } from "./package-syntax";
import { type AnyNode, nodesAround, type Scope } from "./syntax";

/**
 * What the entries of a table that is keyed by identity are:
 * - `memo`: they follow from the key, so that another process makes the same again
 * - `hash`: they are handed out in turn, and the code calls them hashes, of which two keys may have the same
 * - `id`: they are handed out in turn, and may have to differ
 * - `label`: they are what a caller has given for the key
 * - `fact`: anything else, and whatever cannot be told
 */
export type Purpose = "memo" | "hash" | "id" | "label" | "fact";
type Purposes = Record<"primitive" | "object", Purpose>;

const WRITE = String.raw`(\.set\(|\[[^\]]+\]\s*=[^=])`;

function purposesOf(file: string, name: string): Purposes {
  const tree = syntaxOfFile(file);
  if (!tree || !/^[\w$]+$/.test(name)) return { primitive: "fact", object: "fact" };
  const { scopes, text } = tree;
  const source = (node: unknown): string => text.slice((node as AnyNode).start, (node as AnyNode).end);
  const bodyOf = (variable: Variable | null): Scope | undefined => {
    const node = variable?.defs[0]?.node as AnyNode | undefined;
    const fn = node?.type === "VariableDeclarator" ? node.init : node;
    return scopes.find(({ block, type }) => block === fn && type === "function");
  };
  const counts = (scope: Scope | undefined): boolean =>
    scope !== undefined &&
    (scope.through.some((each) => each.isWrite() && each.identifier.name !== name) ||
      /\brandom/i.test(source(scope.block)));

  const word = String.raw`(?<![\w$])${name.replaceAll("$", "\\$")}`;
  const writes = Array.from(text.matchAll(new RegExp(word + WRITE, "g")), ({ index }) => {
    const around = nodesAround(tree.program, index);
    const fn = around.findLast(({ type }) => type.includes("Function"));
    const scope = scopes.find(({ block, type }) => block === fn && type === "function");
    const write = around.findLast(({ type }) => /^(Call|Assignment)Expression$/.test(type));
    let stored: unknown =
      write?.type === "CallExpression"
        ? write.arguments[1]
        : write?.type === "AssignmentExpression" && write.right;
    const local = (stored as AnyNode | undefined)?.type === "Identifier" ? source(stored) : undefined;
    const references = scope ? scopesUnder(scope).flatMap((each) => each.references) : [];
    stored =
      references.findLast((each) => each.identifier.name === local && each.writeExpr)?.writeExpr ?? stored;
    return { around, scope, stored: stored ? source(stored) : "" };
  }).filter(({ scope }) => scope !== undefined);

  const counters = writes.filter(
    ({ scope, stored }) =>
      /\+\+/.test(stored) || counts(scope) || scope!.through.some(({ resolved }) => counts(bodyOf(resolved))),
  );
  if (counters.length > 0) {
    const heads = counters.flatMap(({ scope }) =>
      (
        nodesAround(tree.program, (scope!.block as AnyNode).start).slice(-2) as {
          id?: { name?: string };
          key?: { name?: string };
        }[]
      ).map(({ id, key }) => (id ?? key)?.name),
    );
    return { primitive: /hash/i.test([name, ...heads].join()) ? "hash" : "id", object: "fact" };
  }

  // A memo is filled by a function of the key alone, and only if it has no entry yet.
  const paramsOf = (scope: Scope | undefined): string[] =>
    (scope!.block as { params: unknown[] }).params.map(source);
  const asks = new RegExp(String.raw`${word}(\.(has|get)\(|\[)`);
  const isMemo =
    writes.length > 0 &&
    writes.every(({ scope, stored }) => {
      const body = source(scope!.block);
      return (
        paramsOf(scope).length === 1 &&
        asks.test(body) &&
        /\bif\b/.test(body) &&
        !asks.test(stored) &&
        !/\bDate\b|\bnow\(/.test(body)
      );
    });
  // An object that is not computed from the key is there to be changed.
  const isComputed = ({ scope, stored }: (typeof writes)[number]): boolean =>
    !/^(\{|\[|new\b)/.test(stored) && stored.split(/[^\w$]+/).includes(paramsOf(scope)[0]);
  const isLabel =
    writes.length > 0 &&
    writes.every(
      ({ scope, stored }) => paramsOf(scope).slice(1).includes(stored) && !asks.test(source(scope!.block)),
    );
  const other = isLabel ? "label" : "fact";
  return { primitive: isMemo ? "memo" : other, object: isMemo && writes.every(isComputed) ? "memo" : other };
}

const purposes = new Map<string, Purposes>();

export function purposeOfTable(file: string, name: string, entry: keyof Purposes): Purpose {
  return remember(purposes, `${name} ${file}`, () => purposesOf(file, name))[entry];
}

const SPEAKS_OF_COLLISIONS = /collision|bucket|\.equals\(/i;
const tolerant = new WeakMap<object, boolean>();

/** Whether a package has code for two keys with one hash. If not, its hashes may be ids by another name. */
export function expectsCollisions(holdings: { texts(): string[] }): boolean {
  const hasSuchCode = (text: string): boolean =>
    SPEAKS_OF_COLLISIONS.test(text.replace(/^\s*(\/\/|\/?\*).*/gm, ""));
  return remember(tolerant, holdings, () => holdings.texts().some(hasSuchCode));
}
