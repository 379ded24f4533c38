import { remember } from "../support/memo";
import { Aliases, type Route, UNKNOWN_KEY } from "./aliases";
import { argumentsOf, type CallForm, useOf } from "./call-form";
import { parseScript } from "./declarations";
import { deferredIn, nameOf, nameOfCallee, RUNS_CALLBACK } from "./enclosing";
import type { Script } from "./scripts";
import { type AnyNode, literalText, walk } from "./syntax";

/** A statement that looks as if it changes a module or a built-in. */
export interface Statement extends Route {
  script: Script;
  offset: number;
  /** What it gives, spelled alike wherever it is written. */
  given: string;
  /** It adds to what such statements did before, where another would replace that. */
  isAdditive: boolean;
  /** The function that it is in, if that is run only by calling it. `""` if that has no name. */
  inside?: string;
  /** For a call. Whether it changes its module is judged by this, and by the function's text. */
  call?: CallForm;
}

export interface Survey extends Pick<Aliases, "given" | "exported" | "specifiers"> {
  statements: Statement[];
  /** The names that each of its functions calls. Those that the script calls as it runs are under `undefined`. */
  calls: Map<string | undefined, Set<string>>;
}

const ADDS = /^(extend|use|register|mixin|install|define|plugin|import|add(?=[A-Z]))([A-Z]|$)/;
const SETS =
  /^(set|config|configure|locale|enable|disable|init|initialize|update|seed|override|\w+DefaultLocale)([A-Z]|$)/;
const NEEDS_NO_ARGUMENT = /^(enable|disable|install|init)/;

type Change = Omit<Statement, "script" | "offset">;

function spell(node: AnyNode, { text }: Script, aliases: Aliases): string {
  const route = aliases.routeOf(node);
  return route && route.holder === undefined
    ? [route.specifier, ...route.path].join(".")
    : text.slice(node.start, node.end).replace(/\s|\bexports\./g, "");
}

function changeByCall(
  node: Extract<AnyNode, { type: "CallExpression" }>,
  use: CallForm["use"],
  script: Script,
  aliases: Aliases,
): Change | undefined {
  const args = node.arguments;
  const [loaded, callee, first] = [node, node.callee, args[0]].map((each) => aliases.routeOf(each));
  if (!loaded && !callee) return undefined;
  const [verb, given] = [callee?.path.at(-1) ?? "", args.map((each) => spell(each, script, aliases)).join()];
  const isForEffect = use === "dropped" || use === "shown";
  if (loaded) return isForEffect ? { ...loaded, given, isAdditive: true } : undefined;
  if (!callee!.specifier && callee!.holder === undefined) {
    const key = literalText(args[1]) ?? UNKNOWN_KEY;
    return first && /^(assign|defineProperty)$/.test(verb)
      ? { ...first, path: [...first.path, key], given, isAdditive: true }
      : undefined;
  }
  // As in `plugin(Library)`.
  if (
    isForEffect &&
    callee!.specifier &&
    callee!.path.length === 0 &&
    first?.specifier &&
    first.path.length === 0
  )
    return { ...first, given: spell(node.callee, script, aliases), isAdditive: true };
  // `_.set(data, …)` and its like change the user's own value.
  const isOnData = args.length > 1 && !first?.specifier && literalText(args[0]) === undefined;
  const hasVerb =
    (ADDS.test(verb) || SETS.test(verb)) && !isOnData && (args.length > 0 || NEEDS_NO_ARGUMENT.test(verb));
  const isAdditive = hasVerb ? ADDS.test(verb) : args.length > 1;
  return { ...callee!, given, isAdditive, call: { use, hasVerb, args: argumentsOf(node) } };
}

function changeBy(node: AnyNode, ancestors: AnyNode[], script: Script, aliases: Aliases): Change | undefined {
  if (node.type === "CallExpression") return changeByCall(node, useOf(node, ancestors), script, aliases);
  if (node.type === "ImportDeclaration" && node.specifiers.length === 0)
    return { specifier: String(node.source.value), path: [], given: "", isAdditive: true };
  if (node.type !== "AssignmentExpression") return undefined;
  const target = script.text.slice(node.left.start, node.left.end);
  // A name that is given another value leaves the old one as it was.
  const route =
    /^exports\.\w+$/.test(target) || aliases.isVariable(target) ? undefined : aliases.routeOf(node.left);
  return route && { ...route, given: spell(node.right, script, aliases), isAdditive: false };
}

/** Finds such statements by their form. `earlier` has the names that earlier cells gave. */
export function surveyScript(script: Script, isCell: boolean, earlier: Map<string, Route>): Survey {
  const aliases = new Aliases(script.name, earlier);
  const { given, exported, specifiers } = aliases;
  const survey: Survey = { statements: [], calls: new Map(), given, exported, specifiers };
  const program = parseScript(script)?.program;
  if (!program) return survey;
  walk(program, (node, ancestors) => {
    aliases.visit(node, ancestors);
    const change = changeBy(node, ancestors, script, aliases);
    if (change)
      survey.statements.push({
        ...change,
        script,
        offset: node.start,
        inside: deferredIn(ancestors, isCell),
      });
    if (node.type !== "CallExpression" && node.type !== "NewExpression") return;
    const [inside, name = "", [first]] = [deferredIn(ancestors, isCell), nameOfCallee(node), node.arguments];
    if (name === "require" && inside === undefined) specifiers.add(literalText(first) ?? "");
    for (const each of [name, RUNS_CALLBACK.test(name) && nameOf(first)])
      if (each) remember(survey.calls, inside, () => new Set()).add(each);
  });
  return survey;
}
