import type { Program } from "acorn";
import type { Variable } from "eslint-scope";
import { remember } from "../../support/memo";
import type { Root } from "../settings/hook";
import { rootOfVariable } from "../settings/statements";
import { LAST_VALUE, type Script } from "./scripts";
import { analyseScopes, type AnyNode, literalText, nodesAround, parse, type Scope } from "./syntax";

/** Larger scripts (bundles) are not parsed; their variables are then read afresh on every call. */
const LARGEST_PARSED_SCRIPT = 3_000_000;

/** What the script around a function says about one of the variables that the function uses. */
export interface Declaration {
  /** Never assigned again, so one reading holds for good. */
  isConstant: boolean;
  /** Made by a compiler to hold a module: `exports`, or the `fs_1` of `fs_1.readFile`. */
  isModuleAlias: boolean;
  /** The same for all functions that share the variable. */
  key?: object;
  /** Whether its scope can exist more than once, as a function's does. */
  isRepeatable: boolean;
  /** Declared by `const`, `let` or `class`. */
  isLexical?: boolean;
  root: Root;
  /** Set for a name bound by an `import` statement. `name` is absent for the whole namespace. */
  imported?: { specifier: string; name?: string };
}

export interface EnclosingScopes {
  isStrict: boolean;
  /** Whether the function is a statement, whose name is then a variable of the scope around it. */
  isDeclaration: boolean;
  declarationOf(name: string): Declaration;
}

/** A kernel runs cells without end, so theirs last only until garbage is collected. */
const parsed = new WeakMap<Script, Scope | WeakRef<Scope> | undefined>();

function scopesOf({ text, isModule }: Script): Scope | undefined {
  try {
    return text.length > LARGEST_PARSED_SCRIPT
      ? undefined
      : analyseScopes(parse(text, isModule)).globalScope!;
  } catch {
    return undefined;
  }
}

export function parseScript(script: Script): { program: Program; root: Scope } | undefined {
  const known = parsed.get(script);
  const root =
    known instanceof WeakRef
      ? (known.deref() ?? scopesOf(script))
      : parsed.has(script)
        ? known
        : scopesOf(script);
  parsed.set(script, root && script.declared ? new WeakRef(root) : root);
  return root && { program: root.block as Program, root };
}

function scopeAround(root: Scope, start: number, end: number): Scope {
  const inner = root.childScopes.find((scope) => {
    const block = scope.block as AnyNode;
    const isItself = block.start >= start && block.end <= end;
    return block.type === "Program" || (block.start <= start && end <= block.end && !isItself);
  });
  return inner ? scopeAround(inner, start, end) : root;
}

const COMPILER_ALIAS = /^(exports|__vi_import_\d+__|__vite_ssr_import_\d+__)$/;

function isRequireCall(node: AnyNode | null | undefined): boolean {
  if (node?.type !== "CallExpression" || node.callee.type !== "Identifier") return false;
  if (node.callee.name === "require") return true;
  return /^__(importStar|importDefault|toESM)$/.test(node.callee.name) && isRequireCall(node.arguments[0]);
}

function isConstant(variable: Variable): boolean {
  const [definition, ...others] = variable.defs;
  if (!definition || others.length > 0 || definition.type === "ImportBinding") return false;
  const writes = variable.references.filter((reference) => reference.isWrite());
  if (writes.some((reference) => !reference.init)) return false;
  // A `var` in a loop has one initialiser but many values.
  const isVar = definition.type === "Variable" && definition.parent.kind === "var";
  const block = variable.scope.block as AnyNode;
  const statements =
    "body" in block && (Array.isArray(block.body) ? block.body : (block.body as { body?: unknown }).body);
  return !isVar || (Array.isArray(statements) && statements.includes(definition.parent as never));
}

function importOf(variable: Variable): Declaration["imported"] {
  const [definition] = variable.defs;
  if (definition?.type !== "ImportBinding") return undefined;
  const specifier = String(definition.parent.source.value);
  const node = definition.node as AnyNode;
  if (node.type !== "ImportSpecifier") {
    return { specifier, name: node.type === "ImportDefaultSpecifier" ? "default" : undefined };
  }
  return {
    specifier,
    name: node.imported.type === "Identifier" ? node.imported.name : literalText(node.imported),
  };
}

/** Each stands for a scope, and holds no syntax tree. */
const scopeKeys = new WeakMap<Script, Map<string, object>>();

function describe(name: string, variable: Variable | undefined, script: Script | undefined): Declaration {
  if (!variable) {
    const isModuleParameter = /^(exports|require|__dirname|__filename)$/.test(name);
    return {
      isConstant: isModuleParameter,
      isModuleAlias: name === "exports",
      key: script,
      isRepeatable: false,
      root: "other",
    };
  }
  const declarator = variable.defs[0]?.node as AnyNode | undefined;
  const holdsModule = declarator?.type === "VariableDeclarator" && isRequireCall(declarator.init);
  const constant = isConstant(variable);
  const block = variable.scope.block as AnyNode;
  return {
    isConstant: constant,
    isModuleAlias: constant && (COMPILER_ALIAS.test(name) || (holdsModule && /_\d+$|^import_/.test(name))),
    key:
      script &&
      remember(
        remember(scopeKeys, script, () => new Map()),
        `${block.type} ${block.start} ${variable.scope.type}`,
        () => ({}),
      ),
    // A cell is a function that starts its script and runs once.
    isRepeatable: block.type !== "Program" && block.start > 1,
    imported: importOf(variable),
    isLexical: variable.defs.some(
      (each) => each.type === "ClassName" || (each.type === "Variable" && each.parent.kind !== "var"),
    ),
    root: rootOfVariable(variable, () => "other"),
  };
}

/** What a script says about the function that spans `start` to `end` in it. */
export function enclosingScopesOf(script: Script | undefined, start: number, end: number): EnclosingScopes {
  const tree = script && parseScript(script);
  const scope = tree && scopeAround(tree.root, start, end);
  return {
    isStrict: scope?.isStrict ?? false,
    isDeclaration:
      tree !== undefined &&
      nodesAround(tree.program, start).some(
        (node) => node.start === start && node.type === "FunctionDeclaration",
      ),
    declarationOf(name) {
      let owner: Scope | null | undefined = scope;
      while (owner && !owner.set.has(name)) owner = owner.upper;
      return describe(name, owner?.set.get(name), script);
    },
  };
}

function nameOfTarget(node: AnyNode): string | undefined {
  if (node.type === "Identifier") return node.name;
  if (node.type === "MemberExpression" && !node.computed) return nameOfTarget(node.property);
  return literalText(node);
}

/** The variable or property that receives the value of the call at an offset. */
export function assignedName(script: Script, offset: number): string | undefined {
  const tree = parseScript(script);
  const around = tree ? nodesAround(tree.program, offset).reverse() : [];
  for (const node of around) {
    if (node.type === "VariableDeclarator") return nameOfTarget(node.id);
    if (node.type === "Property" || node.type === "PropertyDefinition") return nameOfTarget(node.key);
    if (node.type === "AssignmentExpression" && !LAST_VALUE.test(nameOfTarget(node.left) ?? ""))
      return nameOfTarget(node.left);
    if (/Function|Statement|ArrayExpression/.test(node.type)) return undefined;
    // `app(fn)(1)` assigns a future, not the app.
    if (node.type === "CallExpression" && node.callee.type === "CallExpression" && offset < node.callee.end) {
      return undefined;
    }
  }
  return undefined;
}
