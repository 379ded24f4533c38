/*
 * The one pass over a cell's JavaScript. It finds what the cell declares, reads and writes, and makes each
 * top-level name a property of `exports`, which all cells share. So a name has one value, wherever it is used.
 */
import { isBuiltin } from "node:module";
import type { ImportDeclaration, ImportExpression, Program, VariableDeclaration } from "acorn";
import type { Reference, ScopeManager, Variable } from "eslint-scope";
import MagicString from "magic-string";
import {
  analyseScopes,
  type AnyNode,
  aroundTarget,
  importsForEffect,
  LAST_NAME,
  literalText,
  parse,
  type Root,
  rootsIn,
  statementsIn,
  STOP_POINT,
  walk,
} from "../../capture";

export interface Import {
  specifier: string;
  /** The name of an export, or nothing for the whole module. */
  key?: string;
}

export interface NameDeclaration {
  /** Using a `"lexical"` one before its line has run is an error. */
  kind: "lexical" | "var" | "function";
  from?: Import;
  isConstant?: boolean;
}

/** One use of a top-level name, of this cell's or of another's. */
interface Mention {
  name: string;
  isWrite: boolean;
}

export interface CellFacts {
  /** Functions come first. */
  declared: Map<string, NameDeclaration>;
  /** The same, with each `var` that goes on from its earlier value. */
  variables: string[];
  /** By their nodes. A declaration is none. */
  mentions: Map<AnyNode, Mention>;
  /** Names that its functions use and nothing has declared yet. */
  awaited: Set<string>;
  /** It calls `eval`, whose text may use any name. */
  usesEval: boolean;
  /** What it imports by a statement. */
  specifiers: string[];
  /** The packages that it loads only for their effect. */
  forEffect: string[];
  /** The cell as it was before this pass. */
  plain: { code: string; program: Program; scopes: ScopeManager };
}

export interface NameContext {
  /** The names that the user has declared in this cell, with their kinds as written. The compiler adds others. */
  written: Map<string, string>;
  isEarlier(name: string): boolean;
  /** What an earlier name holds. */
  rootOf(name: string): Root;
}

const isAnonymous = (node: AnyNode): boolean =>
  /^(Arrow)?FunctionExpression$|^ClassExpression$/.test(node.type) && !(node as { id?: unknown }).id;

/** It is in a function, and so may happen at any later time. */
const isDeferred = ({ from }: Reference): boolean => from.variableScope.type !== "module";

function valueGivenTo(node: AnyNode, parent: AnyNode): AnyNode | null | undefined {
  if (parent.type === "VariableDeclarator") return parent.id === node ? parent.init : undefined;
  const isGiven =
    parent.type === "AssignmentPattern" ||
    (parent.type === "AssignmentExpression" && /^(=|&&=|\|\|=|\?\?=)$/.test(parent.operator));
  return isGiven && parent.left === node ? parent.right : undefined;
}

function importOf({ defs: [definition] }: Variable): Import | undefined {
  if (definition.type !== "ImportBinding") return undefined;
  const [node, specifier] = [definition.node as AnyNode, String(definition.parent.source.value)];
  if (node.type !== "ImportSpecifier")
    return { specifier, key: node.type === "ImportDefaultSpecifier" ? "default" : undefined };
  return {
    specifier,
    key: node.imported.type === "Identifier" ? node.imported.name : literalText(node.imported),
  };
}

function declarationOf(variable: Variable): NameDeclaration {
  const { defs } = variable;
  if (defs.some(({ type }) => type === "FunctionName")) return { kind: "function" };
  const [keyword, from] = [defs[0].type === "Variable" && defs[0].parent.kind, importOf(variable)];
  return { kind: keyword === "var" ? "var" : "lexical", from, isConstant: keyword === "const" || !!from };
}

/** The expression for what an import gives. */
function importText({ specifier, key }: Import): string {
  const loaded = `require(${JSON.stringify(specifier)})`;
  if (key === undefined) return `__importStar(${loaded})`;
  return key === "default" ? `__importDefault(${loaded}).default` : `${loaded}[${JSON.stringify(key)}]`;
}

export const mayNeedWaiting = (specifier: string): boolean =>
  !isBuiltin(specifier) && !/^tslab(-flow)?$/.test(specifier);

class Pass {
  readonly facts: CellFacts;
  readonly output: MagicString;
  private readonly parents = new Map<AnyNode, AnyNode>();
  private readonly wrappers: [node: AnyNode, before: string, after: string][] = [];
  private readonly watchedCallees = new Map<AnyNode, [string, string]>();
  private readonly shared: Set<Variable>;

  constructor(
    code: string,
    private readonly around: NameContext,
  ) {
    const program = parse(code, "cell");
    const scopes = analyseScopes(program);
    this.output = new MagicString(code);
    this.facts = {
      declared: new Map(),
      variables: [],
      mentions: new Map(),
      awaited: new Set(),
      usesEval: scopes.globalScope!.through.some(({ identifier }) => identifier.name === "eval"),
      specifiers: [],
      forEffect: [],
      plain: { code, program, scopes },
    };
    walk(program, (node, ancestors) => {
      this.parents.set(node, ancestors.at(-1)!);
      // The walk leaves out the properties of a pattern.
      for (const entry of node.type === "ObjectPattern" ? node.properties : [])
        this.parents.set(entry, node).set(entry.type === "Property" ? entry.value : entry.argument, entry);
    });
    const order = [...around.written.keys()];
    const top = scopes.globalScope!.childScopes[0].variables.toSorted(
      (a, b) => order.indexOf(a.name) - order.indexOf(b.name),
    );
    this.shared = new Set(top.filter((variable) => around.written.has(variable.name) || importOf(variable)));
  }

  run(): void {
    const { declared, plain, awaited } = this.facts;
    for (const variable of this.shared)
      if (!this.goesOnFromEarlier(variable)) declared.set(variable.name, declarationOf(variable));
    this.facts.variables = Array.from(this.shared, ({ name }) => name);
    const references = [...this.shared]
      .flatMap((variable) => variable.references)
      .filter(({ init }) => !init);
    for (const reference of plain.scopes.globalScope!.through) {
      const { name } = reference.identifier;
      if (name === LAST_NAME) this.output.prependRight((reference.identifier as AnyNode).start, "exports.");
      else if (this.around.isEarlier(name)) references.push(reference);
      else if (!(name in globalThis) && isDeferred(reference) && !this.isOnlyTested(reference))
        awaited.add(name);
    }
    const declarators = [...this.shared].flatMap(({ defs }) =>
      defs.filter((each) => each.type === "Variable"),
    );
    for (const reference of references) this.note(reference);
    this.watchStatements();
    for (const node of new Set([...declarators.map(({ name }) => name), ...this.facts.mentions.keys()]))
      this.share(node as AnyNode & { name: string });
    for (const list of new Set(declarators.map(({ parent }) => parent)))
      this.assign(list as VariableDeclaration);
    for (const statement of plain.program.body) this.rewrite(statement);
    for (const node of this.parents.keys()) if (node.type === "ImportExpression") this.importLater(node);
    this.renameShadows();
    // From the inside out, since several may end at one place.
    for (const [{ start, end }, before, after] of this.wrappers.sort(
      ([a], [b]) => a.end - a.start - (b.end - b.start),
    ))
      this.output.prependRight(start, before).appendLeft(end, after);
    this.hoist();
  }

  private watchStatements(): void {
    const { program, scopes } = this.facts.plain;
    const { isEarlier, rootOf } = this.around;
    const roots = rootsIn(scopes, (name) => (isEarlier(name) ? rootOf(name) : "global"));
    for (const statement of statementsIn(program, roots)) {
      const around = aroundTarget(statement);
      const { node, hooked } = statement;
      if (node.type === "CallExpression" && node.callee === hooked && this.facts.mentions.has(hooked))
        this.watchedCallees.set(hooked, around);
      else this.wrappers.push([hooked, ...around]);
    }
    this.facts.forEffect = importsForEffect(program).map(([specifier]) => specifier);
  }

  /** A `var` that may be read before the cell gives it a value keeps the one that it has, as in a script. */
  private goesOnFromEarlier({ name, references, defs }: Variable): boolean {
    if (this.around.written.get(name) !== "var" || !this.around.isEarlier(name)) return false;
    const [{ node, parent }] = defs as unknown as { node: AnyNode; parent: AnyNode }[];
    const holder = this.parents.get(parent)!;
    const isSure =
      /^(Program|ExportNamedDeclaration)$/.test(holder.type) ||
      (holder.type === "ForStatement" && this.parents.get(holder)!.type === "Program");
    const isReadBefore = references.some(
      (use) => use.isRead() && (use.identifier as AnyNode).start < node.end,
    );
    return !isSure || !references[0]?.init || isReadBefore;
  }

  private isOnlyTested({ identifier }: Reference): boolean {
    const parent = this.parents.get(identifier as AnyNode);
    return parent?.type === "UnaryExpression" && parent.operator === "typeof";
  }

  private note(reference: Reference): void {
    const node = reference.identifier as AnyNode & { name: string };
    const parent = this.parents.get(node)!;
    const isAssigned = /^(Assignment|Update)Expression$/.test(parent.type) && reference.isWrite();
    // A callback of a stopped cell is to change no name.
    if (isDeferred(reference) && isAssigned && !this.facts.mentions.has(node))
      this.wrappers.push([parent, `(${STOP_POINT}, `, ")"]);
    this.facts.mentions.set(node, { name: node.name, isWrite: reference.isWrite() });
  }

  private share(node: AnyNode & { name: string }): void {
    const { output } = this;
    const { name, start, end } = node;
    const parent = this.parents.get(node)!;
    const entry = parent.type === "AssignmentPattern" ? this.parents.get(parent)! : parent;
    const isShorthand = entry.type === "Property" && entry.shorthand && entry.start === start;
    const isCalled =
      (parent.type === "CallExpression" && parent.callee === node) ||
      (parent.type === "TaggedTemplateExpression" && parent.tag === node);
    // A call has no `this`. V8 puts it at its parenthesis, which is to map to the name.
    const [before, after] = this.watchedCallees.get(node) ?? ["(", ")"];
    const callee = `${before}0, exports.${name}${after}`;
    if (isCalled && output.original[end] === "(") output.update(start, end + 1, `${callee}(`);
    else output.update(start, end, isCalled ? callee : `${isShorthand ? `${name}: ` : ""}exports.${name}`);

    // A function gets its name from a variable or a key, and not from the property that it is assigned to.
    const value = valueGivenTo(node, parent);
    if (value && isAnonymous(value)) this.wrappers.push([value, `{ ${name}: `, ` }.${name}`]);
  }

  /** Makes assignments of a declaration. */
  private assign(list: VariableDeclaration): void {
    const { output } = this;
    const holder = this.parents.get(list)!;
    output.update(list.start, list.declarations[0].start, "");
    if ("left" in holder && holder.left === list) return;
    for (const each of list.declarations) {
      if (!each.init && list.kind === "var") output.update(each.start, each.end, "void 0");
      else if (!each.init) this.wrappers.push([each, "", " = void 0"]);
      else if (each.id.type !== "Identifier") this.wrappers.push([each, "(", ")"]);
    }
  }

  private rewrite(statement: AnyNode): void {
    const { output } = this;
    if (statement.type === "ClassDeclaration")
      this.wrappers.push([statement, "", ` exports.${statement.id!.name} = ${statement.id!.name};`]);
    else if ("source" in statement && statement.source) this.import(statement as ImportDeclaration);
    else if ("declaration" in statement && statement.declaration) {
      const isNamed =
        statement.declaration.type === "VariableDeclaration" ||
        (statement.declaration as { id?: unknown }).id;
      output.update(statement.start, statement.declaration.start, isNamed ? "" : "0, ");
      if (isNamed) this.rewrite(statement.declaration);
      else this.wrappers.push([statement, "", ";"]);
    }
  }

  /** In its place among the statements. It waits only if the module does. */
  private import(statement: ImportDeclaration): void {
    const specifier = String(statement.source.value);
    const quoted = JSON.stringify(specifier);
    const names = [...this.shared].filter(({ defs }) => (defs[0].parent as unknown) === statement);
    const parts = names.map((variable) => `exports.${variable.name} = ${importText(importOf(variable)!)};`);
    const waiting = `{ const loading = $preload(${quoted}); if (loading) [await loading, ${STOP_POINT}][0]; } `;
    this.facts.specifiers.push(specifier);
    this.output.update(
      statement.start,
      statement.end,
      (mayNeedWaiting(specifier) ? waiting : "") + (parts.join(" ") || `require(${quoted});`),
    );
  }

  /** A function's own `exports` would hide the cells'. */
  private renameShadows(): void {
    for (const scope of this.facts.plain.scopes.scopes) {
      const own = scope.type === "module" ? undefined : scope.set.get("exports");
      if (!own || !scope.through.some(({ identifier }) => this.facts.mentions.has(identifier as AnyNode)))
        continue;
      const uses = own.references.map(({ identifier }) => identifier);
      for (const node of new Set([...own.identifiers, ...uses] as AnyNode[])) {
        const parent = this.parents.get(node);
        const isShorthand = parent?.type === "Property" && parent.shorthand;
        this.output.update(node.start, node.end, isShorthand ? "exports: exports$" : "exports$");
      }
    }
  }

  private hoist(): void {
    const { output, facts } = this;
    const { program } = facts.plain;
    const functions = [...facts.declared].filter(([, { kind }]) => kind === "function");
    const directives = program.body.filter((statement) => "directive" in statement);
    const at = directives.at(-1)?.end ?? 0;
    output.prependLeft(at, functions.map(([name]) => `exports.${name} = ${name}; `).join(""));
    // Only so can the text that is given to `eval` see the names. A strict cell can have no `with` of its own.
    if (facts.usesEval && at === 0) output.prepend("with (exports) {").append("}");
    else if (facts.usesEval) output.prepend("with (exports) return (async () => {").append("})();");
  }

  /** As TypeScript writes it for CommonJS, which is in cache keys. */
  private importLater({ start, end, source, options }: ImportExpression): void {
    const [before, after] =
      literalText(source) === undefined
        ? ["Promise.resolve(`${", "}`).then(s => __importStar(require(s)))"]
        : ["Promise.resolve().then(() => __importStar(require(", ")))"];
    const close = options ? this.output.original.lastIndexOf(",", options.start) : end - 1;
    this.output.update(start, start + "import(".length, before).update(close, end, after);
  }
}

export function shareNames(code: string, around: NameContext): { facts: CellFacts; output: MagicString } {
  const pass = new Pass(code, around);
  pass.run();
  return pass;
}
