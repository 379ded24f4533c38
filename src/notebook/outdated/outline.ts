// What the text of a cell says of the names that it uses.
import { type AnyNode, isUserGlobal, keyOf, LAST_NAME, literalText, walk } from "../../capture";
import { remember } from "../../support/memo";
import type { CellFacts, Import } from "../compiler/names";
import { ENV, GLOBAL } from "./insides";

export interface Outline {
  /** The names whose values it may use as it runs. */
  reads: Set<string>;
  /** Those that it only keeps, as `app(f)` does, so that what they use is not used yet. */
  holds: Set<string>;
  /** Those that it gives a value whatever they had. */
  assigns: Set<string>;
  /** The names of other cells that it mentions anywhere. */
  mentions: Set<string>;
  /** Those that its functions use. */
  inFunctions: Set<string>;
  /** The names that its imports declare, and those statements. */
  imported: Set<string>;
  importing: AnyNode[];
  specifiers: string[];
}

export const emptyOutline = (): Outline => ({
  reads: new Set(),
  holds: new Set(),
  assigns: new Set(),
  mentions: new Set(),
  inFunctions: new Set(),
  imported: new Set(),
  importing: [],
  specifiers: [],
});

/** The library's functions that keep the function which they are given, and do not call it. */
const WRAPPERS = /^(app|bashApp|joinApp|maybe|resource)$/;

/** Putting a value in these does not use it. */
const CONTAINERS = /^(ObjectExpression|ArrayExpression|Property|ClassExpression|ClassBody|MethodDefinition)$/;

const isNamed = (node: AnyNode | undefined, name: RegExp): boolean =>
  node?.type === "Identifier" && name.test(node.name);

const requiredBy = (node: AnyNode | null | undefined): string | undefined =>
  node?.type === "CallExpression" && isNamed(node.callee, /^require$/)
    ? literalText(node.arguments[0])
    : undefined;

/** `process.env.X` or `globalThis.x`. */
function sharedName(node: AnyNode): string | undefined {
  const key = keyOf(node);
  if (key === undefined || node.type !== "MemberExpression") return undefined;
  const { object } = node;
  if (isNamed(object, /^global(This)?$/))
    return key in globalThis && !isUserGlobal(key) ? undefined : GLOBAL + key;
  return object.type === "MemberExpression" && keyOf(object) === "env" && isNamed(object.object, /^process$/)
    ? ENV + key
    : undefined;
}

class Reader {
  readonly outline = emptyOutline();
  /** What each of the cell's own names would use if it were used. */
  private readonly later = new Map<string, string[]>();
  /** What the present statement assigns. Until its end, these have their old values. */
  private readonly assigning: string[] = [];
  private readonly free: Set<unknown>;

  constructor(
    private readonly cell: CellFacts,
    private readonly importOf: (name: string) => Import | undefined,
  ) {
    const { program, scopes } = cell.plain;
    const { reads, holds, assigns, mentions, specifiers } = this.outline;
    specifiers.push(...cell.specifiers);
    this.free = new Set(scopes.globalScope!.through.map(({ identifier }) => identifier));
    for (const whole of program.body) {
      const statement = (whole.type === "ExportNamedDeclaration" && whole.declaration) || whole;
      this.noteImport(statement, whole);
      walk(statement, (node, ancestors) => this.visit(node, ancestors));
      for (const name of this.assigning.splice(0)) assigns.add(name);
    }
    // A set is iterated through what is added to it.
    for (const name of reads) for (const used of this.later.get(name) ?? []) reads.add(used);
    for (const names of [reads, holds, assigns, mentions])
      for (const name of cell.declared.keys()) names.delete(name);
    for (const name of cell.variables) if (!cell.declared.has(name)) reads.add(name);
  }

  private noteImport(node: AnyNode, whole: AnyNode): void {
    const { imported, importing } = this.outline;
    const isLone = node.type === "VariableDeclaration" && node.declarations.length === 1;
    const value = isLone ? node.declarations[0].init : undefined;
    const required = requiredBy(node.type === "ExpressionStatement" ? node.expression : value);
    if (node.type !== "ImportDeclaration" && !required) return;
    importing.push(whole);
    for (const { name } of this.cell.plain.scopes.getDeclaredVariables(node as never)) imported.add(name);
  }

  private nameAt(node: AnyNode): string | undefined {
    if (node.type !== "Identifier") return sharedName(node);
    const { name } = node;
    if (this.cell.mentions.has(node)) return name;
    if (!this.free.has(node) || name === LAST_NAME || name === "__tslab__") return undefined;
    return isUserGlobal(name) ? GLOBAL + name : name in globalThis || name === "require" ? undefined : name;
  }

  private visit(node: AnyNode, ancestors: AnyNode[]): void {
    const { reads, holds, assigns, mentions, specifiers } = this.outline;
    const specifier = requiredBy(node);
    if (specifier) specifiers.push(specifier);
    const name = this.nameAt(node);
    if (name === undefined) return;
    if (this.cell.mentions.has(node)) mentions.add(name);
    if (ancestors.some(({ type }) => type.includes("Function"))) this.outline.inFunctions.add(name);
    if (isAssignedOutright(node, ancestors)) return void this.assigning.push(name);
    const keeper = this.keeperOf([...ancestors, node]);
    if (keeper) remember(this.later, keeper.name, () => []).push(name);
    if (keeper?.isInFunction || assigns.has(name)) return;
    (keeper ? holds : reads).add(name);
  }

  /** The name whose declaration only keeps the last of these nodes, or a function around it. */
  private keeperOf([statement, ...path]: AnyNode[]): { name: string; isInFunction: boolean } | undefined {
    const declaration = statement.type === "VariableDeclaration" ? path.shift()! : statement;
    const { id } = declaration as { id?: AnyNode };
    if (id?.type !== "Identifier" || !this.cell.declared.has(id.name)) return undefined;
    if (declaration.type === "FunctionDeclaration") return { name: id.name, isInFunction: true };
    for (const [at, node] of path.entries()) {
      if (
        node.type.includes("Function") ||
        (node.type === "PropertyDefinition" && !node.static && node.value === path[at + 1])
      )
        return { name: id.name, isInFunction: true };
      const isKey = "key" in node && node.key === path[at + 1];
      if (at < path.length - 1 && (isKey || !(CONTAINERS.test(node.type) || this.isWrapping(node))))
        return undefined;
    }
    return { name: id.name, isInFunction: false };
  }

  private isWrapping(node: AnyNode): boolean {
    if (node.type !== "CallExpression" || node.callee.type !== "Identifier") return false;
    const { name } = node.callee;
    const from = this.cell.declared.has(name) ? this.cell.declared.get(name)!.from : this.importOf(name);
    return from?.specifier === "tslab-flow" && WRAPPERS.test(from.key ?? "");
  }
}

/** As in a top-level `x = 1`, which may be the cell's last value too. */
function isAssignedOutright(node: AnyNode, [statement, ...path]: AnyNode[]): boolean {
  const assignment = path.at(-1);
  return (
    statement?.type === "ExpressionStatement" &&
    path.every((each) => each.type === "AssignmentExpression" && each.operator === "=") &&
    assignment?.type === "AssignmentExpression" &&
    assignment.left === node
  );
}

/** `importOf` tells what an earlier name was imported as. */
export const outlineOf = (cell: CellFacts, importOf: (name: string) => Import | undefined): Outline =>
  new Reader(cell, importOf).outline;
