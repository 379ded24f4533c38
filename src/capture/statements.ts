import { remember } from "../support/memo";
import { argumentsOf, type CallForm, useOf } from "./call-form";
import { parseScript } from "./declarations";
import { type Script } from "./scripts";
import { type AnyNode, literalText, walk } from "./syntax";

/** A module, a parameter or, with neither, the global object; and the way from there to a value. */
export interface Route {
  specifier?: string;
  /** Its function and its position. */
  parameter?: string;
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
  /** For a call. Whether it changes its module is judged by this, and by the function's text. */
  call?: CallForm;
}

export interface Survey {
  statements: Statement[];
  /** The parameters that it gives a module, or a member of one. */
  passed: [parameter: string, route: Route][];
  /** The modules that it loads. */
  specifiers: Set<string>;
  /** The names that each of its functions calls. Those that the script calls as it runs are under `undefined`. */
  calls: Map<string | undefined, Set<string>>;
  /** The names that it gives later cells, or other files, for modules and their members. */
  exported: Map<string, Route>;
}

const ADDS = /^(extend|use|register|mixin|install|define|plugin|import|add(?=[A-Z]))([A-Z]|$)/;
const SETS =
  /^(set|config|configure|locale|enable|disable|init|initialize|update|seed|override|\w+DefaultLocale)([A-Z]|$)/;
const NEEDS_NO_ARGUMENT = /^(enable|disable|install|init)/;

const RUNS_CALLBACK = /^(forEach|map|flatMap|reduce|then)$/;

const nameOf = (node: AnyNode | null | undefined): string | undefined =>
  node?.type === "Identifier"
    ? node.name
    : node?.type === "MemberExpression" && !node.computed
      ? nameOf(node.property)
      : undefined;

/** The parameter of a function around it that a name stands for. */
function parameterNamed(name: string, ancestors: AnyNode[]): string | undefined {
  for (const [at, node] of [...ancestors.entries()].reverse()) {
    const position = "params" in node ? node.params.findIndex((each) => nameOf(each) === name) : -1;
    if (position >= 0) return `${nameOfFunction(node, above(ancestors, at)) ?? node.start} ${position}`;
  }
  return undefined;
}

/** The name by which a function is called. For a constructor, that of its class. */
function nameOfFunction(node: AnyNode, [parent, ...further]: AnyNode[]): string | undefined {
  if (parent.type === "MethodDefinition" && parent.kind === "constructor")
    return nameOfFunction(further[1], further.slice(2));
  const { id, key, left } = parent as Partial<Record<"id" | "key" | "left", AnyNode>>;
  const isHolder =
    /^(VariableDeclarator|Property|MethodDefinition|PropertyDefinition|AssignmentExpression)$/.test(
      parent.type,
    );
  return (isHolder ? nameOf(id ?? key ?? left) : undefined) ?? nameOf((node as { id?: AnyNode }).id);
}

const above = (ancestors: AnyNode[], at: number): AnyNode[] => ancestors.slice(0, at).reverse();

/** The name of the outermost function around a node that does not run where it is written. */
function deferredIn(ancestors: AnyNode[], isCell: boolean): string | undefined {
  for (const [at, node] of ancestors.entries()) {
    const parent = ancestors[at - 1];
    if (!node.type.includes("Function") || (isCell && node.start <= 1)) continue;
    if (
      parent.type === "CallExpression" &&
      (parent.callee === node || RUNS_CALLBACK.test(nameOf(parent.callee) ?? ""))
    )
      continue;
    return nameOfFunction(node, above(ancestors, at)) ?? "";
  }
  return undefined;
}

/** Finds such statements by their form. `earlier` has the names that earlier cells gave. */
export function surveyScript(script: Script, isCell: boolean, earlier: Map<string, Route>): Survey {
  const survey: Survey = {
    statements: [],
    passed: [],
    specifiers: new Set(),
    calls: new Map(),
    exported: new Map(),
  };
  const local = new Map<string, Route | undefined>();
  let around: AnyNode[] = [];

  const routeOf = (node: AnyNode | null | undefined): Route | undefined => {
    if (node?.type === "AwaitExpression") return routeOf(node.argument);
    if (node?.type === "SequenceExpression") return routeOf(node.expressions.at(-1));
    if (node?.type === "ImportExpression") return { specifier: literalText(node.source) ?? "", path: [] };
    if (node?.type === "Identifier") {
      const parameter = node.name === "exports" ? undefined : parameterNamed(node.name, around);
      if (parameter) return { parameter, path: [] };
      if (local.has(node.name)) return local.get(node.name);
      return node.name in globalThis ? { path: [node.name] } : undefined;
    }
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
  const noteExport = (name: string | undefined, route: Route | undefined): void =>
    void (route && name !== undefined && survey.exported.set(name === "default" ? "" : name, route));
  const spell = (node: AnyNode): string => {
    const route = routeOf(node);
    return route && !route.parameter
      ? [route.specifier, ...route.path].join(".")
      : script.text.slice(node.start, node.end).replace(/\s|\bexports\./g, "");
  };
  const changeBy = (node: AnyNode): Omit<Statement, "script" | "offset"> | undefined => {
    if (node.type === "AssignmentExpression") {
      const target = script.text.slice(node.left.start, node.left.end);
      // A name that is given another value leaves the old one as it was.
      const isName = /^exports\.\w+$/.test(target) || local.has(target) || parameterNamed(target, around);
      const route = isName ? undefined : routeOf(node.left);
      return route && { ...route, given: spell(node.right), isAdditive: false };
    }
    if (node.type !== "CallExpression") return undefined;
    const [callee, first, args] = [routeOf(node.callee), routeOf(node.arguments[0]), node.arguments];
    const [verb, given] = [callee?.path.at(-1) ?? "", args.map(spell).join()];
    const [loaded, use] = [routeOf(node), useOf(node, around)];
    const isForEffect = use === "dropped" || use === "shown";
    if (loaded) return isForEffect ? { ...loaded, given, isAdditive: true } : undefined;
    if (!callee?.specifier && !callee?.parameter) {
      const keys = [literalText(args[1]) ?? "…"];
      return first && /^(assign|defineProperty)$/.test(verb)
        ? { ...first, path: [...first.path, ...keys], given, isAdditive: true }
        : undefined;
    }
    // As in `plugin(Library)`.
    if (
      isForEffect &&
      callee.specifier &&
      callee.path.length === 0 &&
      first?.specifier &&
      first.path.length === 0
    )
      return { ...first, given: spell(node.callee), isAdditive: true };
    // `_.set(data, …)` and its like change the user's own value.
    const isOnData = args.length > 1 && !first?.specifier && literalText(args[0]) === undefined;
    const configures =
      (ADDS.test(verb) || SETS.test(verb)) && !isOnData && (args.length > 0 || NEEDS_NO_ARGUMENT.test(verb));
    const isAdditive = configures ? ADDS.test(verb) : args.length > 1;
    return { ...callee, given, isAdditive, call: { use, hasVerb: configures, args: argumentsOf(node) } };
  };
  const notePassed = ({ callee, arguments: args }: Extract<AnyNode, { type: "CallExpression" }>): void => {
    const pass = (parameter: string, node: AnyNode | null): void => {
      const route = routeOf(node);
      if (route?.specifier || route?.parameter) survey.passed.push([parameter, route]);
    };
    const name = nameOf(callee.type === "SequenceExpression" ? callee.expressions.at(-1) : callee);
    args.forEach((arg, at) => pass(`${name} ${at}`, arg));
    if (callee.type !== "MemberExpression" || !RUNS_CALLBACK.test(name ?? "") || !args[0]) return;
    const items =
      callee.object.type === "ArrayExpression"
        ? callee.object.elements
        : name === "then"
          ? [callee.object]
          : [];
    for (const item of items) pass(`${nameOf(args[0]) ?? args[0].start} 0`, item);
  };

  const program = parseScript(script)?.program;
  if (!program) return survey;
  walk(program, (node, ancestors) => {
    around = ancestors;
    const note = (change: ReturnType<typeof changeBy>): void =>
      void (
        change &&
        survey.statements.push({
          ...change,
          script,
          offset: node.start,
          inside: deferredIn(ancestors, isCell),
        })
      );
    if (node.type === "CallExpression") notePassed(node);
    if (node.type === "CallExpression" || node.type === "AssignmentExpression") note(changeBy(node));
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
    else if (
      node.type === "AssignmentExpression" &&
      node.left.type === "MemberExpression" &&
      nameOf(node.left.object) === "exports"
    ) {
      noteExport(nameOf(node.left), routeOf(node.right));
    } else if (node.type === "AssignmentExpression" && nameOf(node.left) === "exports") {
      noteExport("", routeOf(node.right));
      for (const each of node.right.type === "ObjectExpression" ? node.right.properties : [])
        if (each.type === "Property") noteExport(nameOf(each.key), routeOf(each.value));
    } else if (node.type === "MemberExpression" && ancestors.at(-1)?.type === "ReturnStatement") {
      // `Object.defineProperty(exports, "name", { get: function () { return module.name; } })`
      const [definition, route] = [ancestors.at(-6), routeOf(node)];
      if (route && definition?.type === "CallExpression" && nameOf(definition.arguments[0]) === "exports")
        survey.exported.set(literalText(definition.arguments[1]) ?? "", route);
    } else if (node.type === "ExportNamedDeclaration") {
      const from = node.source && { specifier: String(node.source.value) };
      if (from) survey.specifiers.add(from.specifier);
      for (const { local: inner, exported } of node.specifiers) {
        const path = [nameOf(inner) ?? "…"].filter((key) => key !== "default");
        noteExport(nameOf(exported), from ? { ...from, path } : routeOf(inner));
      }
      if (node.declaration?.type === "VariableDeclaration")
        for (const { id } of node.declaration.declarations) noteExport(nameOf(id), routeOf(id));
    } else if (node.type === "ExportDefaultDeclaration") noteExport("", routeOf(node.declaration));
    else if (node.type === "CallExpression" || node.type === "NewExpression") {
      const inside = deferredIn(ancestors, isCell);
      const name = nameOf(
        node.callee.type === "SequenceExpression" ? node.callee.expressions.at(-1) : node.callee,
      );
      if (name === "require" && inside === undefined)
        survey.specifiers.add(literalText(node.arguments[0]) ?? "");
      const called = remember(survey.calls, inside, () => new Set());
      if (name) called.add(name);
      if (RUNS_CALLBACK.test(name ?? "") && nameOf(node.arguments[0])) called.add(nameOf(node.arguments[0])!);
    }
  });
  return survey;
}
