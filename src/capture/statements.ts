import { parseScript } from "./declarations";
import { LAST_VALUE, type Script } from "./scripts";
import { type AnyNode, literalText, walk } from "./syntax";

/** A module or, with no specifier, the global object; and the way from there to a value. */
interface Route {
  specifier?: string;
  path: string[];
}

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
}

export interface Survey {
  statements: Statement[];
  /** The modules that it loads. */
  specifiers: Set<string>;
  /** The functions that the script calls as it runs. */
  called: Set<string>;
  /** The names that it gives later cells for modules and their members. */
  exported: Map<string, Route>;
}

const ADDS = /^(extend|use|register|mixin|install|define|plugin|import|add(?=[A-Z]))([A-Z]|$)/;
const SETS =
  /^(set|config|configure|locale|enable|disable|init|initialize|update|seed|override|\w+DefaultLocale)([A-Z]|$)/;
const NEEDS_NO_ARGUMENT = /^(enable|disable|install|init)/;

const nameOf = (node: AnyNode | null | undefined): string | undefined =>
  node?.type === "Identifier"
    ? node.name
    : node?.type === "MemberExpression" && !node.computed
      ? nameOf(node.property)
      : undefined;

/** Where the user's own text of a statement starts. */
function startOf(node: AnyNode): number {
  const value = node.type === "ExpressionStatement" ? node.expression : undefined;
  return value?.type === "AssignmentExpression" && LAST_VALUE.test(nameOf(value.left) ?? "")
    ? value.right.start
    : node.start;
}

/** The name of the outermost function around a node that does not run where it is written. */
function deferredIn(ancestors: AnyNode[], isCell: boolean): string | undefined {
  for (const [at, node] of ancestors.entries()) {
    const parent = ancestors[at - 1];
    if (!/Function|^Class/.test(node.type) || (isCell && node.start <= 1)) continue;
    if (
      parent.type === "CallExpression" &&
      (parent.callee === node || /^(forEach|map|then)$/.test(nameOf(parent.callee) ?? ""))
    )
      continue;
    return (
      nameOf((node as { id?: AnyNode }).id) ??
      (parent.type === "VariableDeclarator" ? nameOf(parent.id) : undefined) ??
      ""
    );
  }
  return undefined;
}

/** Finds such statements by their form. `earlier` has the names that earlier cells gave. */
export function surveyScript(script: Script, isCell: boolean, earlier: Map<string, Route>): Survey {
  const survey: Survey = { statements: [], specifiers: new Set(), called: new Set(), exported: new Map() };
  const local = new Map<string, Route | undefined>();

  const routeOf = (node: AnyNode | null | undefined): Route | undefined => {
    if (node?.type === "AwaitExpression") return routeOf(node.argument);
    if (node?.type === "SequenceExpression") return routeOf(node.expressions.at(-1));
    if (node?.type === "ImportExpression") return { specifier: literalText(node.source) ?? "", path: [] };
    if (node?.type === "Identifier")
      return local.has(node.name)
        ? local.get(node.name)
        : node.name in globalThis
          ? { path: [node.name] }
          : undefined;
    if (node?.type === "CallExpression") {
      if (nameOf(node.callee) === "require")
        return { specifier: literalText(node.arguments[0]) ?? "", path: [] };
      return /^__(import|toESM)/.test(nameOf(node.callee) ?? "") ? routeOf(node.arguments[0]) : undefined;
    }
    if (node?.type !== "MemberExpression") return undefined;
    const key = nameOf(node) ?? literalText(node.property) ?? "…";
    if (node.object.type === "Identifier" && node.object.name === "exports")
      return survey.exported.get(key) ?? earlier.get(key);
    const base = routeOf(node.object);
    return base && { ...base, path: key === "default" ? base.path : [...base.path, key] };
  };
  const bind = (target: AnyNode, route: Route | undefined): void => {
    if (target.type === "Identifier") local.set(target.name, route);
    for (const entry of target.type === "ObjectPattern" ? target.properties : [])
      if (entry.type === "Property")
        bind(entry.value, route && { ...route, path: [...route.path, nameOf(entry.key) ?? "…"] });
  };
  const spell = (node: AnyNode): string => {
    const route = routeOf(node);
    return route
      ? [route.specifier, ...route.path].join(".")
      : script.text.slice(node.start, node.end).replace(/\s|\bexports\./g, "");
  };
  const changeBy = (node: AnyNode): Omit<Statement, "script" | "offset"> | undefined => {
    if (node.type === "AwaitExpression") return changeBy(node.argument);
    if (node.type === "AssignmentExpression") {
      // A cell's last value is assigned to a name of tslab's.
      if (LAST_VALUE.test(nameOf(node.left) ?? "")) return changeBy(node.right);
      const route = /^exports\.\w+$/.test(script.text.slice(node.left.start, node.left.end))
        ? undefined
        : routeOf(node.left);
      return route && { ...route, given: spell(node.right), isAdditive: false };
    }
    if (node.type !== "CallExpression") return undefined;
    const [callee, first, args] = [routeOf(node.callee), routeOf(node.arguments[0]), node.arguments];
    const [verb, given] = [callee?.path.at(-1) ?? "", args.map(spell).join()];
    const loaded = routeOf(node);
    if (loaded) return { ...loaded, given, isAdditive: true };
    if (callee?.specifier === undefined) {
      const keys = [literalText(args[1]) ?? "…"];
      return first && /^(assign|defineProperty)$/.test(verb)
        ? { ...first, path: [...first.path, ...keys], given, isAdditive: true }
        : undefined;
    }
    // As in `plugin(Library)`.
    if (callee.path.length === 0 && first?.specifier && first.path.length === 0)
      return { ...first, given: spell(node.callee), isAdditive: true };
    // `_.set(data, …)` and its like change the user's own value.
    const isOnData = args.length > 1 && !first?.specifier && literalText(args[0]) === undefined;
    const configures =
      (ADDS.test(verb) || SETS.test(verb)) && !isOnData && (args.length > 0 || NEEDS_NO_ARGUMENT.test(verb));
    return configures ? { ...callee, given, isAdditive: ADDS.test(verb) } : undefined;
  };

  const program = parseScript(script)?.program;
  if (!program) return survey;
  walk(program, (node, ancestors) => {
    const note = (change: ReturnType<typeof changeBy>): void =>
      void (
        change &&
        survey.statements.push({
          ...change,
          script,
          offset: startOf(node),
          inside: deferredIn(ancestors, isCell),
        })
      );
    if (node.type === "ImportDeclaration") {
      const specifier = String(node.source.value);
      survey.specifiers.add(specifier);
      for (const each of node.specifiers)
        local.set(each.local.name, {
          specifier,
          path: each.type === "ImportSpecifier" ? [nameOf(each.imported) ?? "…"] : [],
        });
      if (node.specifiers.length === 0) note({ specifier, path: [], given: "", isAdditive: true });
    } else if (node.type === "VariableDeclarator") bind(node.id, routeOf(node.init));
    else if (node.type === "ExpressionStatement") note(changeBy(node.expression));
    else if (
      node.type === "AssignmentExpression" &&
      node.left.type === "MemberExpression" &&
      nameOf(node.left.object) === "exports"
    ) {
      const route = routeOf(node.right);
      if (route) survey.exported.set(nameOf(node.left) ?? "", route);
    } else if (node.type === "MemberExpression" && ancestors.at(-1)?.type === "ReturnStatement") {
      // `Object.defineProperty(exports, "name", { get: function () { return module.name; } })`
      const [definition, route] = [ancestors.at(-6), routeOf(node)];
      if (route && definition?.type === "CallExpression" && nameOf(definition.arguments[0]) === "exports")
        survey.exported.set(literalText(definition.arguments[1]) ?? "", route);
    } else if (node.type === "CallExpression" && deferredIn(ancestors, isCell) === undefined) {
      if (nameOf(node.callee) === "require") survey.specifiers.add(literalText(node.arguments[0]) ?? "");
      survey.called.add(
        nameOf(node.callee.type === "SequenceExpression" ? node.callee.expressions.at(-1) : node.callee) ??
          "?",
      );
    }
  });
  return survey;
}
