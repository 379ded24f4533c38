// Goes once through the text of a function, both ways at each branch that its arguments do not decide.
import type { Variable } from "eslint-scope";
import { remember } from "../../support/memo";
import { type Scopes, scopeWith } from "../inspector";
import { scopesUnder } from "../package-syntax";
import { parseFunction } from "../prepare";
import { analyseScopes, type AnyNode } from "../syntax";
import { around, computedFrom, constant, either, fixedValueOf, held, memberOf } from "./guess";
import { type FunctionNode, type Guess, resultOf, UNKNOWN } from "./guess";

/** Hears what a function does beyond its own variables. */
export interface Listener {
  /** How many branches and early returns lie between the user's call and what is being read. */
  doubts: number;
  /** How many more nodes may be read. */
  nodesLeft: number;
  /** `holder` is a variable's scope, or an object. `isAskedFirst`: the function has looked there before. */
  store(holder: Guess, key: Guess, value: Guess, isAskedFirst: boolean): void;
  call(callee: Guess, name: string, receiver: Guess, args: Guess[], isAskedFirst: boolean): Guess;
}

export interface Text {
  node: FunctionNode | undefined;
  variables: Map<AnyNode, Variable>;
}

export function textOf(source: string): Text {
  const { program, node } = parseFunction(source);
  const variables = new Map<AnyNode, Variable>();
  for (const scope of scopesUnder(analyseScopes(program).globalScope!))
    for (const variable of scope.variables)
      for (const name of [
        ...variable.identifiers,
        ...variable.references.map(({ identifier }) => identifier),
      ])
        variables.set(name as AnyNode, variable);
  const members = node.type === "ClassExpression" ? node.body.body : [];
  const maker = members.find((each) => each.type === "MethodDefinition" && each.kind === "constructor");
  const fn = (maker as { value?: AnyNode } | undefined)?.value ?? node;
  return { node: "params" in fn ? fn : undefined, variables };
}

const isNode = (value: unknown): value is AnyNode => typeof (value as AnyNode | null)?.type === "string";

const nameOf = (node: AnyNode): string =>
  node.type === "Identifier" ? node.name : node.type === "PrivateIdentifier" ? `#${node.name}` : "";

const lastNameOf = (node: AnyNode): string => nameOf(node.type === "MemberExpression" ? node.property : node);

/** One function's run: what it gives, and whether the rest of it is still reached. */
interface Run {
  receiver: Guess;
  args: Guess[];
  result?: Guess;
  isOver: boolean;
  /** The branches of its own around what is being read. */
  branches: number;
}

export class Reading {
  private readonly locals = new Map<Variable, Guess>();
  /** The names that have been read, apart from those that only lead to a store. */
  private readonly asked = new Map<string, number>();
  private readonly running = new Set<FunctionNode>();
  private run!: Run;

  constructor(
    private readonly fn: object,
    private readonly text: Text,
    private readonly scopes: Scopes,
    private readonly listener: Listener,
  ) {}

  enter(fn: FunctionNode, receiver: Guess, args: Guess[]): Guess {
    if (this.running.has(fn)) return computedFrom(args);
    const [outer, { doubts }] = [this.run, this.listener];
    const own = fn.type === "ArrowFunctionExpression" && outer ? outer : { receiver, args };
    const run: Run = (this.run = { receiver: own.receiver, args: own.args, isOver: false, branches: 0 });
    this.running.add(fn);
    fn.params.forEach((param, at) => {
      const rest = args.slice(at);
      this.bind(
        param,
        param.type === "RestElement" ? { ...around(rest), items: rest } : (args[at] ?? constant(undefined)),
        true,
      );
    });
    const value = this.read(fn.body);
    this.running.delete(fn);
    [this.run, this.listener.doubts] = [outer, doubts];
    return fn.expression ? value : (run.result ?? constant(undefined));
  }

  private perhaps(node: AnyNode | null | undefined): Guess {
    const { run, listener } = this;
    run.branches++;
    listener.doubts++;
    const value = this.read(node);
    run.branches--;
    listener.doubts--;
    run.isOver = false;
    return value;
  }

  private partsOf(node: AnyNode): Guess[] {
    return Object.values(node)
      .flat()
      .filter(isNode)
      .map((part) => this.read(part));
  }

  private keyOf({ computed, property }: Extract<AnyNode, { type: "MemberExpression" }>): Guess {
    return computed ? this.read(property) : constant(nameOf(property));
  }

  private ask(name: string): void {
    this.asked.set(name, remember(this.asked, name, () => 0) + 1);
  }

  /** Whether a holder had been read before the mention that has just been. */
  private wasAsked(node: AnyNode): boolean {
    return (this.asked.get(lastNameOf(node)) ?? 0) > 1;
  }

  private variable(node: AnyNode & { name: string }): Guess {
    const { name } = node;
    const variable = this.text.variables.get(node);
    this.ask(name);
    if (name === "arguments") return { ...around(this.run.args), items: this.run.args };
    const definition = variable?.defs[0];
    if (definition?.node === this.text.node && definition?.type === "FunctionName") return held(this.fn);
    if (definition?.type === "FunctionName") return { from: 0, inner: definition.node as FunctionNode };
    if (variable) return this.locals.get(variable) ?? UNKNOWN;
    const scope = scopeWith(this.scopes, name);
    if (name === "undefined") return constant(undefined);
    return scope ? held(scope[name]) : memberOf(held(globalThis), constant(name));
  }

  private bind(target: AnyNode | null, value: Guess, isNew = false): void {
    if (target?.type === "Identifier") {
      const variable = this.text.variables.get(target);
      const scope = variable ? undefined : (scopeWith(this.scopes, target.name) ?? globalThis);
      if (scope)
        return this.listener.store(held(scope), constant(target.name), value, this.asked.has(target.name));
      this.locals.set(
        variable!,
        isNew || this.run.branches === 0 ? value : either(this.locals.get(variable!) ?? UNKNOWN, value),
      );
    } else if (target?.type === "MemberExpression") {
      const [holder, key] = [this.read(target.object), this.keyOf(target)];
      const isAsked = target.computed
        ? this.wasAsked(target.object)
        : this.asked.has(nameOf(target.property));
      this.listener.store(holder, key, value, isAsked);
      this.fill(target.object, [key, value]);
    } else if (target?.type === "AssignmentPattern") {
      const isLeftOut = fixedValueOf(value) !== undefined && value.exact!.value === undefined;
      this.bind(target.left, isLeftOut ? this.read(target.right) : value, isNew);
    } else if (target?.type === "RestElement") this.bind(target.argument, value, isNew);
    else if (target?.type === "ArrayPattern")
      target.elements.forEach((each, at) => this.bind(each, memberOf(value, constant(at)), isNew));
    else if (target?.type === "ObjectPattern")
      for (const each of target.properties)
        if (each.type === "RestElement") this.bind(each, value, isNew);
        else this.bind(each.value, memberOf(value, constant(nameOf(each.key))), isNew);
  }

  /** An object of the function's own is made from what is put into it. */
  private fill(holder: AnyNode, parts: Guess[]): void {
    while (holder.type === "MemberExpression") holder = holder.object;
    const variable = this.text.variables.get(holder);
    const old = variable && this.locals.get(variable);
    if (old && !old.isHeld && !old.isUsers) this.locals.set(variable, around([old, ...parts]));
  }

  private call(node: Extract<AnyNode, { type: "CallExpression" | "NewExpression" }>): Guess {
    const target = node.callee.type === "SequenceExpression" ? node.callee.expressions.at(-1)! : node.callee;
    const method = target.type === "MemberExpression" ? target : undefined;
    let receiver = method ? this.read(method.object) : UNKNOWN;
    let callee = method ? memberOf(receiver, this.keyOf(method)) : this.read(target);
    let args = node.arguments.flatMap((each) =>
      each.type === "SpreadElement" ? spread(this.read(each.argument)) : this.read(each),
    );
    let name = lastNameOf(target);
    if (method && (name === "call" || name === "apply")) {
      [callee, receiver] = [receiver, args[0] ?? UNKNOWN];
      args = name === "call" ? args.slice(1) : spread(args[1] ?? UNKNOWN);
      name = lastNameOf(method.object);
    }
    if (node.type === "NewExpression") receiver = UNKNOWN;
    if (callee.inner) return this.enter(callee.inner, receiver, args);
    // A callback is taken to get the parts of what it is passed with.
    const part = {
      ...around([receiver, ...args]),
      isUsers: [receiver, ...args].some(({ isUsers }) => isUsers),
    };
    this.listener.doubts++;
    for (const { inner } of args) if (inner) this.enter(inner, this.run.receiver, [part, part, part]);
    this.listener.doubts--;
    const result = this.listener.call(
      callee,
      name,
      receiver,
      args,
      method !== undefined && this.wasAsked(method.object),
    );
    if (method && !callee.isHeld) this.fill(method.object, args);
    return node.type === "NewExpression" ? computedFrom(args) : result;
  }

  private choose(test: AnyNode, ifSo: AnyNode, ifNot: AnyNode | null | undefined): Guess {
    const fixed = fixedValueOf(this.read(test));
    return fixed ? this.read(fixed.value ? ifSo : ifNot) : either(this.perhaps(ifSo), this.perhaps(ifNot));
  }

  private read(node: AnyNode | null | undefined): Guess {
    const { run } = this;
    if (!node || run.isOver || this.listener.nodesLeft-- <= 0) return UNKNOWN;
    switch (node.type) {
      case "Identifier":
        return this.variable(node);
      case "Literal":
        return "regex" in node ? UNKNOWN : constant(node.value);
      case "ThisExpression":
        return run.receiver;
      case "MemberExpression":
        this.ask(nameOf(node.property));
        return memberOf(this.read(node.object), this.keyOf(node));
      case "ChainExpression":
        return this.read(node.expression);
      case "AwaitExpression":
        return this.read(node.argument);
      case "SequenceExpression":
        return this.partsOf(node).at(-1)!;
      case "FunctionExpression":
      case "ArrowFunctionExpression":
        return { ...computedFrom(run.args), inner: node };
      case "FunctionDeclaration":
      case "ClassDeclaration":
      case "ClassExpression":
        return UNKNOWN;
      case "Property":
        return around([node.computed ? this.read(node.key) : UNKNOWN, this.read(node.value)]);
      case "ObjectExpression":
      case "ArrayExpression":
      case "SpreadElement":
        return around(this.partsOf(node));
      case "CallExpression":
      case "NewExpression":
        return this.call(node);
      case "VariableDeclarator":
        this.bind(node.id, node.init ? this.read(node.init) : UNKNOWN, true);
        return UNKNOWN;
      case "AssignmentExpression": {
        const old = /^(=|\?\?=|\|\|=)$/.test(node.operator) ? undefined : this.read(node.left);
        if (node.operator !== "=") this.read(node.left);
        const value = old ? computedFrom([old, this.read(node.right)]) : this.read(node.right);
        this.bind(node.left, value);
        return node.operator === "=" || old ? value : either(this.read(node.left), value);
      }
      case "UpdateExpression": {
        const old = this.read(node.argument);
        this.bind(node.argument, computedFrom([old]));
        return { from: old.from, isCount: old.isHeld && typeof old.exact?.value === "number" };
      }
      case "TemplateLiteral":
        return resultOf("+", [UNKNOWN, ...node.expressions.map((each) => this.read(each))]);
      case "UnaryExpression":
        if (node.operator === "delete" && node.argument.type === "MemberExpression")
          return this.listener.call(
            UNKNOWN,
            "delete",
            this.read(node.argument.object),
            [this.keyOf(node.argument)],
            false,
          );
        return resultOf(node.operator, this.partsOf(node));
      case "BinaryExpression":
        return resultOf(node.operator, [this.read(node.left), this.read(node.right)]);
      case "LogicalExpression": {
        const left = this.read(node.left);
        const fixed = fixedValueOf(left);
        if (!fixed) return either(left, this.perhaps(node.right));
        const goesOn = { "&&": fixed.value, "||": !fixed.value, "??": (fixed.value ?? null) === null };
        return goesOn[node.operator] ? this.read(node.right) : left;
      }
      case "IfStatement":
      case "ConditionalExpression":
        return this.choose(node.test, node.consequent, node.alternate);
      case "ForInStatement":
      case "ForOfStatement": {
        const target = node.left.type === "VariableDeclaration" ? node.left.declarations[0].id : node.left;
        const list = this.read(node.right);
        // The first item of a package's list stands for all.
        const isKnown = node.type === "ForOfStatement" && list.isHeld && Array.isArray(list.exact?.value);
        this.bind(target, memberOf(list, isKnown ? constant(0) : UNKNOWN), true);
        return this.perhaps(node.body);
      }
      case "ForStatement":
      case "WhileStatement":
      case "DoWhileStatement":
        // The step comes first, so that the counter is not taken to keep its first value.
        if (node.type === "ForStatement") for (const each of [node.init, node.update]) this.perhaps(each);
        this.read(node.test);
        return this.perhaps(node.body);
      case "SwitchStatement":
        for (const each of node.cases) this.perhaps(each);
        return UNKNOWN;
      case "TryStatement":
        // What is undone in the end is judged by how it is now.
        this.read(node.block);
        return UNKNOWN;
      case "ReturnStatement":
        run.result = either(run.result, node.argument ? this.read(node.argument) : constant(undefined));
        run.isOver = true;
        if (run.branches > 0) this.listener.doubts++;
        return UNKNOWN;
      case "ThrowStatement":
        run.isOver = true;
        return UNKNOWN;
      default:
        return computedFrom(this.partsOf(node));
    }
  }
}

const spread = (list: Guess): Guess[] =>
  list.items ?? Array<Guess>(3).fill({ ...memberOf(list, UNKNOWN), isSpread: true });
