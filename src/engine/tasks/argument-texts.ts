// A call's arguments as text, without the secrets among them.
import { type AnyFunction, type AnyNode, parseFunction, sourceOf } from "../../capture";
import {
  capturesOf,
  type Field,
  pairsOf,
  partsOfCall,
  reachable,
  settled,
  sketch,
  spellOut,
  unboxed,
} from "../../codec";
import { remember } from "../../support/memo";
import { masked, maySuggestSecret } from "../../support/secrets";
import { graphOf } from "./call";
import type { Task } from "./task";

const [SHORT_ARGS, LONGEST_ARGS] = [200, 10_000];
const MOST_SEARCHED = 200;

const parameters = new WeakMap<AnyFunction, string[]>();

function parametersOf(fn: AnyFunction): string[] {
  const source = sourceOf(fn);
  if (!maySuggestSecret(source.slice(0, 1000)) || /\[native code\]\s*\}$/.test(source)) return [];
  const { params = [] } = parseFunction(source).node as { params?: AnyNode[] };
  const names = params
    .map((param) => (param.type === "AssignmentPattern" ? param.left : param))
    .map((param) => (param.type === "Identifier" ? param.name : ""));
  return names.some(maySuggestSecret) ? names : [];
}

export const hasSecretParameter = (fn: AnyFunction): boolean =>
  remember(parameters, fn, () => parametersOf(fn)).length > 0;

/** A call's arguments, with a mask for each whose parameter is named like a secret. */
function shownArguments({ call: { snapshot }, spec: { fn, isCollector } }: Task): Field[] | undefined {
  if (!snapshot || isCollector) return undefined;
  const { args } = partsOfCall(graphOf(snapshot));
  const names = remember(parameters, fn, () => parametersOf(fn));
  return names.length > 0 ? args.map((arg, at) => masked(names[at] ?? "", settled(arg))) : args;
}

export function sketchArguments(task: Task): string {
  const args = shownArguments(task);
  return args ? sketch(args, SHORT_ARGS) : (task.info.args ?? "…");
}

export function fullArgumentsOf(task: Task): string | undefined {
  const args = shownArguments(task);
  return args && spellOut(args, LONGEST_ARGS);
}

/** For a call that has failed, whose error may quote anything that it was given or has captured. */
export function noteSecretsOf({ call: { snapshot } }: Task): void {
  let left = MOST_SEARCHED;
  reachable([snapshot && graphOf(snapshot).root], (node) => {
    if (node.tag === "function") for (const [{ name }, held] of capturesOf(node)) masked(name, unboxed(held));
    if (node.tag === "object")
      for (const [key, held] of pairsOf(node, MOST_SEARCHED)) if (typeof key === "string") masked(key, held);
    return --left > 0;
  });
}
