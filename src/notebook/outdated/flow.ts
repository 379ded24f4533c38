import type { Variable } from "eslint-scope";
import { type AnyNode, LAST_NAME, walk } from "../../capture";
import { remember } from "../../support/memo";
import { calleeName, calleeOf, keyOf, type Names } from "./names";

/** A way in which an expression may share objects with the value of a name. */
export interface Part {
  name: string;
  /** How far inside that value. */
  depth: number;
  /** How many new containers are around it. */
  wraps: number;
  /** For a change: it is a call that changes an array or a map, but on other objects often gives a new one. */
  isDoubtful?: boolean;
  /** For a change: the name itself is assigned. */
  isAssignment?: boolean;
  /** It holds only if this name is an import. */
  through?: string;
}

/** A change to a parameter, or to `this`. */
type Change = Pick<Part, "depth" | "isDoubtful" | "through"> & { position: number };

const [THIS, MOST_PARTS] = [-1, 50];
const CHANGES =
  /^(push|pop|shift|unshift|splice|sort|reverse|fill|copyWithin|set|add|delete|clear|set[A-Z]\w*|write[A-Z]\w*)$/;
const CHANGES_FIRST =
  /^(assign|defineProperty|defineProperties|setPrototypeOf|freeze|randomFillSync|getRandomValues)$/;
/** Functions of packages such as lodash. Others of these names give a copy, which would then be used. */
const PACKAGE_CHANGES_FIRST =
  /^((set|update|merge|assignIn|assign)(With)?|unset|extend|defaults(Deep)?|pull\w*|remove|fill|swap|quickselect)$/;
const PACKAGE_VISITS_FIRST = /^(each|forEach|forOwn|forIn|map|mapValues)(Right)?$/;
const GIVES_ITEM = /^(find|findLast|at|get|pop|shift)$/;
const GIVES_ITSELF = /^(sort|reverse|fill|subarray)$/;
const GIVES_ITEMS = /^(filter|slice|concat|toSorted|toReversed|values|from)$/;

const inside = (parts: Part[]): Part[] =>
  parts.map((part) =>
    part.wraps > 0 ? { ...part, wraps: part.wraps - 1 } : { ...part, depth: part.depth + 1 },
  );
const wrapped = (parts: Part[]): Part[] => parts.map((part) => ({ ...part, wraps: part.wraps + 1 }));

/** What is changed by a change so deep inside something that is made of these parts. */
export function changedAt(parts: Part[], { depth, isDoubtful, through }: Omit<Change, "position">): Part[] {
  for (let left = depth; left > 0; left--) parts = inside(parts);
  return parts
    .filter(({ wraps }) => wraps === 0)
    .map((part) => ({ ...part, isDoubtful, through: through ?? part.through }));
}

/**
 * Follows values through a cell's variables, callbacks and helpers, to tell which names it changes in
 * place. This is for values that are too large to be compared, so it goes by the look of the code.
 */
export class Flow {
  private readonly parents = new Map<AnyNode, AnyNode>();
  private readonly known = new Map<Variable, Part[]>();
  /** Parameters go by a name that no variable can have. */
  private readonly parameters = new Map<string, { fn: AnyNode; position: number }>();
  private readonly topLevel = new Map<string, Variable>();

  constructor(
    cell: AnyNode,
    private readonly names: Names,
    /** By the name of a function or a method. */
    readonly changers: Map<string, Change[]>,
  ) {
    walk(cell, (node, ancestors) => {
      this.parents.set(node, ancestors.at(-1)!);
      if (names.isDeclaration(node) && names.of(node))
        this.topLevel.set(names.of(node)!, names.variableOf(node)!);
    });
    for (const name of names.locals) changers.delete(name);
  }

  partsOfLocal(name: string): Part[] {
    const variable = this.topLevel.get(name);
    return variable ? this.ofVariable(variable).filter((part) => !this.parameters.has(part.name)) : [];
  }

  /** The names that a node changes. Nodes are to be given in their order, so that helpers are known before their callers. */
  changesBy(node: AnyNode, ancestors: AnyNode[]): Part[] {
    const changes = this.allChangesBy(node, ancestors.at(-1));
    for (const { name, depth, isDoubtful, through } of changes) {
      const { fn, position } = this.parameters.get(name) ?? {};
      const known = fn && remember(this.changers, this.nameOfFunction(fn), () => []);
      if (known && known.length < MOST_PARTS) known.push({ position: position!, depth, isDoubtful, through });
    }
    return changes.filter(({ name }) => !this.parameters.has(name) && name !== LAST_NAME);
  }

  private allChangesBy(node: AnyNode, parent: AnyNode | undefined): Part[] {
    if (isTarget(node, parent) && !this.names.isDeclaration(node)) {
      const name = this.names.of(node);
      if (name !== undefined) return [{ name, depth: 0, wraps: 0, isAssignment: true }];
      return node.type === "MemberExpression" ? changedAt(this.of(node.object), { depth: 0 }) : [];
    }
    if (node.type !== "CallExpression") return [];
    const [callee, name = ""] = [calleeOf(node)!, calleeName(node)];
    const isMethod = callee.type === "MemberExpression" && this.names.of(callee) === undefined;
    const changes = [...((name && this.changers.get(name)) || [])];
    if (isMethod && CHANGES.test(name))
      changes.push({ position: THIS, depth: 0, isDoubtful: parent?.type !== "ExpressionStatement" });
    if (CHANGES_FIRST.test(name)) changes.push({ position: 0, depth: 0 });
    const own = changes.flatMap((change) => {
      const target = change.position === THIS ? isMethod && callee.object : node.arguments[change.position];
      return target ? changedAt(this.of(target), change) : [];
    });
    const isUnused =
      parent?.type === "ExpressionStatement" ||
      (parent?.type === "AssignmentExpression" && this.names.of(parent.left) === LAST_NAME);
    return isUnused && PACKAGE_CHANGES_FIRST.test(name)
      ? [...own, ...changedAt(this.givenToPackage(node), { depth: 0 })]
      : own;
  }

  /** The first argument of a call, in case that is of a package's function. */
  private givenToPackage(call: AnyNode): Part[] {
    const callee = calleeOf(call)!;
    const through =
      this.names.of(callee) ??
      (callee.type === "MemberExpression" ? this.names.of(callee.object) : undefined);
    const [first] = (call as { arguments: AnyNode[] }).arguments;
    return through === undefined ? [] : this.of(first).map((part) => ({ ...part, through }));
  }

  private of(node: AnyNode | null | undefined): Part[] {
    return node ? this.allOf(node).slice(0, MOST_PARTS) : [];
  }

  private allOf(node: AnyNode): Part[] {
    const name = this.names.of(node);
    const variable = this.names.variableOf(node);
    const own = name === undefined ? [] : [{ name, depth: 0, wraps: 0 }];
    if (variable || name !== undefined) return variable ? [...own, ...this.ofVariable(variable)] : own;
    const ofAll = (nodes: (AnyNode | null)[]): Part[] => nodes.flatMap((each) => this.of(each));
    switch (node.type) {
      case "MemberExpression":
        return inside(this.of(node.object));
      case "SpreadElement":
        return inside(this.of(node.argument));
      case "AwaitExpression":
        return this.of(node.argument);
      case "ChainExpression":
        return this.of(node.expression);
      case "Property":
        return this.of(node.value);
      case "LogicalExpression":
      case "AssignmentExpression":
        return ofAll([node.left, node.right]);
      case "ConditionalExpression":
        return ofAll([node.consequent, node.alternate]);
      case "ArrayExpression":
        return wrapped(ofAll(node.elements));
      case "ObjectExpression":
        return wrapped(ofAll(node.properties));
      case "ThisExpression": {
        let fn: AnyNode | undefined = node;
        while (fn && fn.type !== "FunctionExpression") fn = this.parents.get(fn);
        return fn ? this.ofParameter(fn, THIS) : [];
      }
      case "CallExpression":
        return this.ofCall(node);
      default:
        return [];
    }
  }

  private ofCall(call: AnyNode & { type: "CallExpression" }): Part[] {
    const [callee, name = "", [first]] = [calleeOf(call)!, calleeName(call), call.arguments];
    if (callee.type !== "MemberExpression") return [];
    const isStatic = callee.object.type === "Identifier" && /^(Object|Array)$/.test(callee.object.name);
    const subject = this.of(isStatic ? first : callee.object);
    if (GIVES_ITEM.test(name)) return inside(subject);
    if (GIVES_ITSELF.test(name)) return subject;
    if (GIVES_ITEMS.test(name) && !(isStatic && call.arguments[1])) return wrapped(inside(subject));
    if (name === "entries") return wrapped(wrapped(inside(subject)));
    return name === "map" && first?.type === "ArrowFunctionExpression" ? wrapped(this.of(first.body)) : [];
  }

  private ofVariable(variable: Variable): Part[] {
    const known = this.known.get(variable);
    if (known) return known;
    // It may be made from itself.
    this.known.set(variable, []);
    const targets = [
      ...variable.identifiers,
      ...variable.references.filter((each) => each.isWrite()).map(({ identifier }) => identifier),
    ];
    const parts = [...new Set(targets)].flatMap((target) => this.givenTo(target as AnyNode));
    this.known.set(variable, parts);
    return parts;
  }

  /** What is put into a variable or a pattern. */
  private givenTo(target: AnyNode): Part[] {
    const parent = this.parents.get(target);
    switch (parent?.type) {
      case "ArrayPattern":
      case "ObjectPattern":
        return inside(this.givenTo(parent));
      case "AssignmentPattern":
        return this.givenTo(parent);
      case "RestElement":
        return wrapped(this.givenTo(parent));
      case "AssignmentExpression":
        return this.of(parent.right);
      case "VariableDeclarator": {
        const loop = this.parents.get(this.parents.get(parent)!);
        return !parent.init && loop?.type === "ForOfStatement"
          ? inside(this.of(loop.right))
          : this.of(parent.init);
      }
      case "ArrowFunctionExpression":
      case "FunctionExpression":
      case "FunctionDeclaration":
        return parent.id === target ? [] : this.ofParameter(parent, parent.params.indexOf(target as never));
      default:
        return [];
    }
  }

  private ofParameter(fn: AnyNode, position: number): Part[] {
    const call = this.parents.get(fn);
    const callee = call?.type === "CallExpression" && call.callee !== fn ? calleeOf(call) : undefined;
    const isSecond = callee && (call as { arguments: AnyNode[] }).arguments[1] === fn;
    if (isSecond && position === 0 && PACKAGE_VISITS_FIRST.test(calleeName(call!) ?? ""))
      return inside(this.givenToPackage(call!));
    if (callee?.type === "MemberExpression" && this.names.of(callee) === undefined) {
      const isReducing = keyOf(callee)?.startsWith("reduce") === true;
      if (isReducing && position === 0) return this.of((call as { arguments: AnyNode[] }).arguments[1]);
      return position === Number(isReducing) ? inside(this.of(callee.object)) : [];
    }
    const name = `${fn.start} ${position}`;
    this.parameters.set(name, { fn, position });
    return [{ name, depth: 0, wraps: 0 }];
  }

  private nameOfFunction(fn: AnyNode): string {
    const { id, key } = (fn.type === "FunctionDeclaration"
      ? fn
      : (this.parents.get(fn) ?? fn)) as unknown as Record<string, { name?: string }>;
    return (key ?? id)?.name ?? "";
  }
}

function isTarget(node: AnyNode, parent: AnyNode | undefined): boolean {
  if (node.type !== "Identifier" && node.type !== "MemberExpression") return false;
  if (parent?.type === "AssignmentExpression" || parent?.type === "AssignmentPattern")
    return parent.left === node;
  if (parent?.type === "UnaryExpression") return parent.operator === "delete";
  return /^(UpdateExpression|ArrayPattern|ObjectPattern)$/.test(parent?.type ?? "");
}
