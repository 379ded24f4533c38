import type { AnyNode, Program } from "acorn";
import type { Scope, ScopeManager } from "eslint-scope";
import { HOOK, withoutHook } from "../settings/hook";
import { STOP_CHECK, withoutCheck } from "./stop-points";

export type { AnyNode, Scope };

/**
 * Parses any script or fragment of one: what V8 ran is not for us to reject. A `"cell"` is a module that is not
 * strict. Stop points and hooks are left out of the tree, since they do not change what code gives.
 */
export function parse(text: string, isModule: boolean | "cell" = false): Program {
  const program = (require("acorn") as typeof import("acorn")).parse(text, {
    ecmaVersion: "latest",
    sourceType: isModule === true ? "module" : "script",
    ranges: true,
    allowReturnOutsideFunction: true,
    allowAwaitOutsideFunction: isModule !== false,
    allowImportExportEverywhere: true,
    allowSuperOutsideMethod: true,
    checkPrivateFields: false,
  });
  if (isModule === "cell") program.sourceType = "module";
  if (text.includes(STOP_CHECK) || text.includes(HOOK))
    (require("acorn-walk") as typeof import("acorn-walk")).full(program, (node) => {
      const bare = withoutCheck(node as AnyNode) ?? withoutHook(node as AnyNode);
      if (!bare) return;
      for (const key of Object.keys(node)) Reflect.deleteProperty(node, key);
      Object.assign(node, bare);
    });
  return program;
}

export function analyseScopes(program: Program): ScopeManager {
  const { analyze } = require("eslint-scope") as typeof import("eslint-scope");
  return analyze(program as never, {
    ecmaVersion: 2026,
    sourceType: program.sourceType,
    // As in a CommonJS module, top-level names are local.
    nodejsScope: program.sourceType === "script",
    optimistic: true,
  });
}

/** Calls `visit` for every node, with its ancestors from the root down to its parent. */
export function walk(root: AnyNode, visit: (node: AnyNode, ancestors: AnyNode[]) => void): void {
  const { fullAncestor } = require("acorn-walk") as typeof import("acorn-walk");
  fullAncestor(root, (node, _state, path) => visit(node as AnyNode, path.slice(0, -1) as AnyNode[]));
}

/** The nodes that contain an offset, from the root down. */
export function nodesAround(root: AnyNode, offset: number): AnyNode[] {
  const contains = (value: unknown): value is AnyNode => {
    const node = value as AnyNode | null;
    return typeof node?.type === "string" && node.start <= offset && offset < node.end;
  };
  const found: AnyNode[] = [];
  for (let node: AnyNode | undefined = root; node; node = Object.values(node).flat().find(contains)) {
    found.push(node);
  }
  return found;
}

export interface Edit {
  start: number;
  end: number;
  text: string;
}

/** Applies edits so that what follows each stays on its line and, if the new text fits, in its column. */
export function applyEdits(source: string, edits: Edit[]): string {
  let result = source;
  for (const { start, end, text } of edits.toReversed().sort((a, b) => b.start - a.start || b.end - a.end)) {
    const blank = source.slice(start, end).replace(/[^\n]/g, " ");
    const firstLine = blank.includes("\n") ? blank.indexOf("\n") : blank.length;
    result =
      result.slice(0, start) + text + blank.slice(Math.min(text.length, firstLine)) + result.slice(end);
  }
  return result;
}

/** The function that a node calls, constructs or tags a template with. */
export const calleeOf = (node: AnyNode): AnyNode | undefined =>
  "callee" in node ? node.callee : "tag" in node ? node.tag : undefined;

/** The text of a string literal, or of a template with nothing in it. */
export function literalText(node: AnyNode | undefined): string | undefined {
  if (node?.type === "Literal" && typeof node.value === "string") return node.value;
  if (node?.type === "TemplateLiteral" && node.expressions.length === 0) {
    return node.quasis[0].value.cooked ?? undefined;
  }
  return undefined;
}

/** The key of a member, if the text says it. */
export function keyOf(node: AnyNode): string | undefined {
  if (node.type !== "MemberExpression") return undefined;
  return node.computed ? literalText(node.property) : (node.property as { name: string }).name;
}
