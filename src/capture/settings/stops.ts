// Where the debugger stops for a statement, and what its text allows there.
import type { Debugger } from "node:inspector";
import { offsetAt, type Script } from "../closures/scripts";
import { type AnyNode, calleeOf, walk } from "../closures/syntax";
import { type SettingStatement, specifierOf } from "./statements";

/** Whether evaluating it once more changes nothing. */
export function isPure(root: AnyNode): boolean {
  let isSo = true;
  walk(root, (node, ancestors) => {
    const acts = /^(Call|New|Await|Assignment|Update|Yield|TaggedTemplate)/.test(node.type);
    if (acts && specifierOf(node) === undefined)
      isSo &&= ancestors.some(({ type }) => type.includes("Function"));
  });
  return isSo;
}

/** For a member in a pattern or at the head of a loop, what assigns it. */
const wholeOf = ({ node, ancestors }: SettingStatement): AnyNode =>
  node.type === "MemberExpression" ? ancestors.findLast(({ type }) => !/Pattern$/.test(type))! : node;

/** Where V8 can stop just before the statement acts: for a method's call, once its receiver and arguments have been evaluated. */
export function offsetToStopAt(statement: SettingStatement): number {
  const callee = calleeOf(statement.node);
  return statement.node.type === "CallExpression" && callee?.type === "MemberExpression" && !callee.computed
    ? callee.property.start
    : wholeOf(statement).start;
}

/** Whether a frame has stopped at a later part of the statement, such as a call in the value that it assigns. */
export function isWithin(
  statement: SettingStatement,
  script: Script,
  { location, returnValue }: Debugger.CallFrame,
): boolean {
  const offset = offsetAt(script, { line: location.lineNumber, column: location.columnNumber ?? 0 });
  return !returnValue && offset > offsetToStopAt(statement) && offset < wholeOf(statement).end;
}

/** Whether it is seen from inside the method that it calls, since its text cannot be evaluated again or goes on after the call. */
export function isSeenFromInside({ node, target, use, isBare, ancestors }: SettingStatement): boolean {
  if (node.type !== "CallExpression" || use === "assignment" || isBare) return false;
  const isFresh = ({ type }: AnyNode): boolean =>
    /^(Object|Array|Function|ArrowFunction)Expression$/.test(type);
  return (
    (use === "kept" && node.arguments.some(isFresh)) ||
    ![target, ...node.arguments].every(isPure) ||
    !endsItsStatement({ use, ancestors })
  );
}

export const endsItsStatement = ({ use, ancestors }: Pick<SettingStatement, "use" | "ancestors">): boolean =>
  use !== "kept" ||
  /^(VariableDeclarator|Assignment|Arrow|Return)/.test(
    ancestors.findLast(({ type }) => type !== "AwaitExpression")!.type,
  );
