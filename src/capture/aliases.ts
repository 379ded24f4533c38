// The names under which the user's text has modules and their members.
import { nameOf, nameOfCallee, parameterNamed, RUNS_CALLBACK } from "./enclosing";
import { type AnyNode, literalText } from "./syntax";

/** A module, a holder or, with neither, the global object; and the way from there to a value. */
export interface Route {
  specifier?: string;
  /** What may be given several values: a parameter, a list, or a property of any object. */
  holder?: string;
  path: string[];
}

/** An object of the user's. Its properties go by their names alone. */
const ANY_OBJECT: Route = { holder: "", path: [] };
export const UNKNOWN_KEY = "…";

export const holderOfProperty = (name: string): string => `.${name}`;

function alternativesOf(node: AnyNode): (AnyNode | null)[] | undefined {
  if (node.type === "ArrayExpression") return node.elements;
  if (node.type === "LogicalExpression") return [node.left, node.right];
  return node.type === "ConditionalExpression" ? [node.consequent, node.alternate] : undefined;
}

export class Aliases {
  /** The holders that the script gives a module, or a member of one. */
  readonly given: [holder: string, route: Route][] = [];
  /** The names that it gives later cells, or other files, for those. `""` is its default export. */
  readonly exported = new Map<string, Route>();
  readonly specifiers = new Set<string>();
  private readonly local = new Map<string, Route | undefined>();
  private around: AnyNode[] = [];

  /** `earlier` has the names that earlier cells gave. */
  constructor(
    private readonly script: string,
    private readonly earlier: Map<string, Route>,
  ) {}

  isVariable(name: string): boolean {
    return this.local.has(name) || parameterNamed(name, this.around) !== undefined;
  }

  routeOf(node: AnyNode | null | undefined): Route | undefined {
    if (!node) return undefined;
    if (alternativesOf(node)) return { holder: `${this.script} ${node.start} ${node.end}`, path: [] };
    if (node.type === "AwaitExpression") return this.routeOf(node.argument);
    if (node.type === "SequenceExpression") return this.routeOf(node.expressions.at(-1));
    if (node.type === "ImportExpression") return { specifier: literalText(node.source) ?? "", path: [] };
    if (node.type === "Identifier") {
      const holder = node.name === "exports" ? undefined : parameterNamed(node.name, this.around);
      if (holder) return { holder, path: [] };
      if (this.local.has(node.name)) return this.local.get(node.name);
      return node.name in globalThis ? { path: [node.name] } : undefined;
    }
    if (node.type === "CallExpression") {
      if (nameOf(node.callee) === "require")
        return { specifier: literalText(node.arguments[0]) ?? "", path: [] };
      return /^__(import|toESM)/.test(nameOf(node.callee) ?? "")
        ? this.routeOf(node.arguments[0])
        : undefined;
    }
    if (node.type !== "MemberExpression") return undefined;
    const key = nameOf(node) ?? literalText(node.property) ?? UNKNOWN_KEY;
    if (node.object.type === "Identifier" && node.object.name === "exports")
      return this.exported.get(key) ?? this.earlier.get(key);
    const base = this.routeOf(node.object) ?? ANY_OBJECT;
    return { ...base, path: key === "default" ? base.path : [...base.path, key] };
  }

  /** Hears of each node after its parts. */
  visit(node: AnyNode, ancestors: AnyNode[]): void {
    this.around = ancestors;
    const parent = ancestors.at(-1);
    for (const each of alternativesOf(node) ?? []) this.give(this.routeOf(node)!.holder!, each);
    // A loop's body comes before the loop.
    if (
      parent?.type === "ForOfStatement" &&
      parent.right === node &&
      parent.left.type === "VariableDeclaration"
    )
      this.bind(parent.left.declarations[0].id, this.routeOf(node));
    if (node.type === "VariableDeclarator") this.bind(node.id, this.routeOf(node.init));
    else if (node.type === "AssignmentExpression") this.assign(node.left, node.right);
    else if (node.type === "Property" || node.type === "PropertyDefinition")
      this.give(holderOfProperty(nameOf(node.key) ?? ""), node.value);
    else if (node.type === "CallExpression" || node.type === "NewExpression") this.pass(node);
    else if (node.type === "MemberExpression" && parent?.type === "ReturnStatement") {
      // `Object.defineProperty(exports, "name", { get: function () { return module.name; } })`
      const definition = ancestors.at(-6);
      if (definition?.type === "CallExpression" && nameOf(definition.arguments[0]) === "exports")
        this.export(literalText(definition.arguments[1]), this.routeOf(node));
    } else this.visitDeclaration(node);
  }

  private visitDeclaration(node: AnyNode): void {
    if (node.type === "ImportDeclaration") {
      const specifier = String(node.source.value);
      this.specifiers.add(specifier);
      for (const each of node.specifiers) {
        const path = each.type === "ImportSpecifier" ? [nameOf(each.imported) ?? UNKNOWN_KEY] : [];
        this.local.set(each.local.name, { specifier, path });
      }
    } else if (node.type === "ExportNamedDeclaration") {
      const specifier = node.source && String(node.source.value);
      if (specifier) this.specifiers.add(specifier);
      for (const { local, exported } of node.specifiers) {
        const path = [nameOf(local) ?? UNKNOWN_KEY].filter((key) => key !== "default");
        this.export(nameOf(exported), specifier ? { specifier, path } : this.routeOf(local));
      }
      if (node.declaration?.type === "VariableDeclaration")
        for (const { id } of node.declaration.declarations) this.export(nameOf(id), this.routeOf(id));
    } else if (node.type === "ExportDefaultDeclaration") this.export("", this.routeOf(node.declaration));
  }

  private assign(target: AnyNode, value: AnyNode): void {
    const route = this.routeOf(value);
    if (target.type === "MemberExpression" && nameOf(target.object) === "exports")
      this.export(nameOf(target), route);
    else if (nameOf(target) === "exports") {
      this.export("", route);
      for (const each of value.type === "ObjectExpression" ? value.properties : [])
        if (each.type === "Property") this.export(nameOf(each.key), this.routeOf(each.value));
    } else if (target.type === "MemberExpression") this.give(holderOfProperty(nameOf(target) ?? ""), value);
    else if (route?.specifier) this.bind(target, route);
  }

  private pass(call: Extract<AnyNode, { type: "CallExpression" | "NewExpression" }>): void {
    const [name = "", [first]] = [nameOfCallee(call), call.arguments];
    call.arguments.forEach((arg, at) => this.give(`${name} ${at}`, arg));
    if (call.callee.type === "MemberExpression" && RUNS_CALLBACK.test(name) && first)
      if (name === "then" || !this.routeOf(call.callee.object)?.specifier)
        this.give(`${nameOf(first) ?? first.start} 0`, call.callee.object);
  }

  private give(holder: string, value: AnyNode | null | undefined): void {
    const route = this.routeOf(value);
    if (route?.specifier || route?.holder !== undefined) this.given.push([holder, route]);
  }

  private bind(target: AnyNode, route: Route | undefined): void {
    if (target.type === "Identifier") this.local.set(target.name, route);
    const base = route ?? ANY_OBJECT;
    for (const entry of target.type === "ObjectPattern" ? target.properties : [])
      if (entry.type === "Property")
        this.bind(entry.value, { ...base, path: [...base.path, nameOf(entry.key) ?? UNKNOWN_KEY] });
  }

  private export(name: string | undefined, route: Route | undefined): void {
    if (route && name !== undefined) this.exported.set(name === "default" ? "" : name, route);
  }
}
