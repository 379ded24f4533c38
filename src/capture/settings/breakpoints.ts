// Code that we have not compiled has no hooks. There the debugger stops at each statement that may be a setting.
import type { Debugger, Runtime, Session } from "node:inspector";
import { positionAt, type Script } from "../closures/scripts";
import { type AnyNode, calleeOf, keyOf } from "../closures/syntax";
import { isObject } from "../modules/routes";
import { type Act, actOn, entered, isBuiltInMethod } from "./act";
import { beginAssignment, beginCall } from "./observe";
import { noteHandedOut, ownerOf } from "./owned";
import { Repeats } from "./repeats";
import { type SettingStatement } from "./statements";
import { isPure, isSeenFromInside, isWithin, offsetToStopAt } from "./stops";

const KEY = "tslab-flow.statement";
const BRIDGE = `globalThis[Symbol.for("${KEY}")]`;
/** A breakpoint keeps its function slow, so it goes once its statement has so often been no setting. */
const MOST_MISSES = 10;

const MUTATORS = /^(push|pop|(un)?shift|splice|sort|reverse|fill|copyWithin|set|add|delete|clear)$/;

interface Watched {
  statement: SettingStatement;
  script: Script;
  where(): string;
  misses: number;
  repeats: Repeats;
}

type End = (after: Debugger.CallFrame | undefined) => boolean;

interface Open {
  watched: Watched;
  depth: number;
  /** After an `await`, its function goes on at another depth. */
  fn: string;
  /** Nothing, until the debugger has stepped into its call. */
  end?: End;
}

const functionOf = (frame: Debugger.CallFrame): string => JSON.stringify(frame.functionLocation);

export class Breakpoints {
  private readonly session: Session = new (
    require("node:inspector") as typeof import("node:inspector")
  ).Session();
  private readonly all: Watched[] = [];
  private readonly byId = new Map<string, Watched>();
  /** The statements under way, outermost first. */
  private readonly open: Open[] = [];
  private taken: unknown;

  /** `at` does some work for a statement that is not on the stack. */
  constructor(private readonly at: <T>(where: () => string, work: () => T) => T) {
    const stops = (index: number, target: unknown): boolean => {
      const watched = this.all[index];
      // One that is under way may be about to hand the target out.
      if (this.open.length > 0) return true;
      return actOn(target, watched.statement) !== undefined || ++watched.misses >= MOST_MISSES;
    };
    const take = (value: unknown): void => void (this.taken = value);
    Object.defineProperty(globalThis, Symbol.for(KEY), { value: { stops, take } });
    this.session.connect();
    this.session.on("Debugger.paused", ({ params }) => this.paused(params));
  }

  /** Tells of each script there is, and of each new one before it runs. */
  start(hear: (script: Debugger.ScriptParsedEventDataType, text: () => string) => void): void {
    const textOf = (scriptId: string): string =>
      this.post<Debugger.GetScriptSourceReturnType>("Debugger.getScriptSource", { scriptId })?.scriptSource ??
      "";
    const earlier: Debugger.ScriptParsedEventDataType[] = [];
    let tell = (script: Debugger.ScriptParsedEventDataType): unknown => earlier.push(script);
    this.session.on("Debugger.scriptParsed", ({ params }) => tell(params));
    this.post("Debugger.enable");
    tell = (script) => hear(script, () => textOf(script.scriptId));
    earlier.forEach(tell);
  }

  add(script: Script, scriptId: string, statement: SettingStatement, where: () => string): void {
    const { line: lineNumber, column: columnNumber } = positionAt(script, offsetToStopAt(statement));
    const watched = { statement, script, where, misses: 0, repeats: new Repeats() };
    const [index, { target }] = [this.all.push(watched) - 1, statement];
    const condition = isPure(target)
      ? `${BRIDGE}.stops(${index}, (${script.text.slice(target.start, target.end)}))`
      : undefined;
    const set = this.post<Debugger.SetBreakpointReturnType>("Debugger.setBreakpoint", {
      location: { scriptId, lineNumber, columnNumber },
      condition,
    });
    if (set) this.byId.set(set.breakpointId, watched);
  }

  private post<T>(method: string, params: object = {}): T | undefined {
    let answer: T | undefined;
    this.session.post(method, params, (_error, result) => (answer = result as T));
    return answer;
  }

  private real({ objectId, unserializableValue, value }: Runtime.RemoteObject): unknown {
    if (objectId === undefined) return unserializableValue === undefined ? value : NaN;
    this.post("Runtime.callFunctionOn", {
      objectId,
      functionDeclaration: `function () { ${BRIDGE}.take(this); }`,
    });
    const { taken } = this;
    return ((this.taken = undefined), taken);
  }

  /** What its tag is given, if a node is a tagged template. */
  private partsOfTemplate(node: AnyNode, { text }: Script, frame: Debugger.CallFrame): unknown[] | undefined {
    if (node.type !== "TaggedTemplateExpression") return [];
    return this.evaluate(
      `((...parts) => parts)${text.slice(node.quasi.start, node.end)}`,
      frame,
      !isPure(node.quasi),
    );
  }

  /** Nothing, if V8 finds that evaluating them would change anything. */
  private valuesOf(nodes: AnyNode[], { text }: Script, frame: Debugger.CallFrame): unknown[] | undefined {
    const parts = nodes.map(({ start, end, type }) =>
      type === "SpreadElement" ? text.slice(start, end) : `(${text.slice(start, end)})`,
    );
    return this.evaluate(`[${parts}]`, frame, !nodes.every(isPure));
  }

  private evaluate(
    expression: string,
    { callFrameId }: Debugger.CallFrame,
    throwOnSideEffect = false,
  ): unknown[] | undefined {
    const params = { callFrameId, expression, objectGroup: "backtrace", silent: true, throwOnSideEffect };
    const answer = this.post<Debugger.EvaluateOnCallFrameReturnType>("Debugger.evaluateOnCallFrame", params);
    return !answer || answer.exceptionDetails ? undefined : (this.real(answer.result) as unknown[]);
  }

  private paused({ callFrames, hitBreakpoints = [], reason }: Debugger.PausedEventDataType): void {
    const { open } = this;
    const hits = hitBreakpoints.filter((id) => this.byId.has(id));
    if (hits.length + open.length === 0) return;
    const [depth, [frame, caller]] = [callFrames.length, callFrames];
    const inner = open.at(-1);
    if (inner && !inner.end && inner.depth === depth - 1)
      inner.end = this.at(inner.watched.where, () => this.beginInside(inner.watched, frame, caller));
    const isUnderWay = (each: Open): boolean =>
      each.end !== undefined &&
      (each.depth < depth ||
        (each.depth === depth && isWithin(each.watched.statement, each.watched.script, frame))) &&
      functionOf(callFrames[depth - each.depth]) === each.fn;
    while (open.length > 0 && !isUnderWay(open.at(-1)!)) {
      const { watched, end, fn } = open.pop()!;
      if (!end || !this.at(watched.where, () => end(fn === functionOf(frame) ? frame : undefined)))
        watched.misses++;
    }
    for (const id of hits) {
      const watched = this.byId.get(id)!;
      const isInside = isSeenFromInside(watched.statement) && !this.changesCollection(watched, frame);
      const end = isInside
        ? undefined
        : this.at(watched.where, () => this.begin(watched, frame) ?? this.lateEnd(watched));
      if (end || isInside) open.push({ watched, depth, fn: functionOf(frame), end });
      else watched.misses++;
      if (watched.misses >= MOST_MISSES || watched.repeats.isOver)
        this.post("Debugger.removeBreakpoint", { breakpointId: id });
    }
    // V8 can lose a step over a call in which something is thrown, but not one into the handler.
    const last = open.at(-1);
    this.post("Debugger.setPauseOnExceptions", { state: last ? "all" : "none" });
    const goesIn = !last?.end || reason === "exception" || reason === "promiseRejection";
    this.post(
      `Debugger.${!last ? "resume" : goesIn ? "stepInto" : last.depth === depth ? "stepOver" : "stepOut"}`,
    );
  }

  /** The debugger cannot step into a built-in method. */
  private changesCollection({ statement, script }: Watched, frame: Debugger.CallFrame): boolean {
    return (
      MUTATORS.test(statement.key) &&
      isBuiltInMethod(this.valuesOf([calleeOf(statement.node)!], script, frame)?.[0])
    );
  }

  /** The call that gives an assignment its target may first have to make that. */
  private lateEnd(watched: Watched): End | undefined {
    const { use, root, target } = watched.statement;
    if (use !== "assignment" || root !== "package" || isPure(target)) return undefined;
    return (after) => after !== undefined && this.begin(watched, after)?.(after) === true;
  }

  /** A call in a target that gives the same object twice, with no effect, hands out what its package holds. */
  private noteCallsIn(part: AnyNode, watched: Watched, frame: Debugger.CallFrame): void {
    if (part.type === "MemberExpression") return this.noteCallsIn(part.object, watched, frame);
    if (part.type !== "CallExpression" || !part.arguments.every(({ type }) => type === "Literal")) return;
    this.noteCallsIn(part.callee, watched, frame);
    const { callee } = part;
    const [holder, key] =
      callee.type === "MemberExpression" && !callee.computed ? [callee.object, keyOf(callee)] : [callee];
    const [owner, ...args] = this.valuesOf([holder, ...part.arguments], watched.script, frame) ?? [];
    const ref = ownerOf(owner);
    const [result, again] = (ref && this.valuesOf([part, part], watched.script, frame)) ?? [];
    if (isObject(result) && result === again)
      noteHandedOut(result, { target: owner as object, ref: ref!, key, args });
  }

  private begin(watched: Watched, frame: Debugger.CallFrame): End | undefined {
    const { statement, script } = watched;
    const { node, target, use } = statement;
    const subject =
      calleeOf(statement.node) ?? ("left" in node ? node.left : "argument" in node ? node.argument! : node);
    const keys = subject.type === "MemberExpression" && subject.computed ? [subject.property] : [];
    this.noteCallsIn(target, watched, frame);
    const [value, key = statement.key] = this.valuesOf([target, ...keys], script, frame) ?? [];
    const found = actOn(value, statement, key as PropertyKey);
    if (!found) return undefined;
    const args =
      "arguments" in node
        ? this.valuesOf(node.arguments, script, frame)
        : this.partsOfTemplate(node, script, frame);
    if (statement.isCallback && this.valuesOf([subject], script, frame)?.[0] === Reflect.apply)
      return this.beginCall(watched, { ...found, key: "apply" }, args?.slice(1));
    if (use !== "assignment") return this.beginCall(watched, found, statement.isCallback ? undefined : args);
    // The second argument of `Object.assign` and its like is a key, or has the keys.
    const given =
      node.type !== "CallExpression" ? [key] : (args ?? []).slice(1, isObject(args?.[1]) ? Infinity : 2);
    const ends = given
      .flatMap((each) => (isObject(each) ? Reflect.ownKeys(each) : (each as PropertyKey)))
      .map((each) => beginReading({ ...found, key: each }, statement, watched.repeats));
    return () => ends.map((end) => end()).includes(true);
  }

  /** An arrow function does not show its receiver, and has only the arguments that it names. */
  private beginInside(
    watched: Watched,
    frame: Debugger.CallFrame,
    caller: Debugger.CallFrame,
  ): End | undefined {
    const { statement, script } = watched;
    this.noteCallsIn(statement.target, watched, caller);
    const [target] = this.valuesOf([statement.target], script, caller) ?? [this.real(frame.this)];
    const found = actOn(target, statement);
    if (!found) return undefined;
    const [, listed, lone] =
      /^(?:async\s*)?(?:\(([^)]*)\)|([\w$]+))\s*=>/.exec(String(entered(found).fn)) ?? [];
    const [names, given] = [
      listed ?? lone ?? "...arguments",
      (statement.node as { arguments: AnyNode[] }).arguments,
    ];
    const args = /^[\w$\s,.]*$/.test(names)
      ? this.evaluate(`[${names}]`, frame)
      : this.valuesOf(given, script, caller);
    // The debugger steps through `call` and `apply`.
    const isThrough = entered(found).fn === found.target && found.key !== undefined;
    return this.beginCall(
      watched,
      isThrough ? { ...found, key: "call", args: [this.real(frame.this)] } : found,
      args,
    );
  }

  private beginCall(
    watched: Watched,
    found: Omit<Act, "kind">,
    args: unknown[] | undefined,
  ): End | undefined {
    const { statement, script } = watched;
    const act: Act = { ...found, kind: "call", args: [...found.args, ...(args ?? [])], isUnknown: !args };
    if (statement.node.type === "NewExpression")
      Object.assign(act, {
        kind: "construct",
        key: undefined,
        args: [...found.args.slice(1), ...(args ?? [])],
      });
    act.repetition = watched.repeats.of(act);
    const end = typeof entered(act).fn === "function" && beginCall(act, statement);
    if (!end) return undefined;
    return (after) =>
      end({ result: this.resultOf(statement, script, after) }) === true && (watched.repeats.add(act), true);
  }

  /** Where it cannot be had, a value that says nothing. */
  private resultOf(
    { ancestors, use }: SettingStatement,
    script: Script,
    frame: Debugger.CallFrame | undefined,
  ): unknown {
    if (use === "dropped") return undefined;
    const parent = ancestors.findLast(({ type }) => type !== "AwaitExpression")!;
    if (frame?.returnValue && /^(Arrow|Return)/.test(parent.type)) return this.real(frame.returnValue);
    const name =
      parent.type === "VariableDeclarator"
        ? parent.id
        : parent.type === "AssignmentExpression" && parent.left;
    const values = frame && name && name.type === "Identifier" && this.valuesOf([name], script, frame);
    const result = values ? values[0] : NaN;
    return result instanceof Promise ? NaN : result;
  }
}

/** For an assignment whose value is known only by what it leaves. */
export function beginReading(
  place: Omit<Act, "kind" | "args">,
  statement: SettingStatement,
  repeats = new Repeats(),
): () => boolean {
  const act: Act = { ...place, kind: "set", args: [] };
  act.repetition = repeats.of(act);
  const { target, key } = place;
  const before = Object.getOwnPropertyDescriptor(target, key!);
  const end = beginAssignment(act, statement);
  return () => {
    const own = Object.getOwnPropertyDescriptor(target, key!);
    if (!(key! in target)) act.kind = "deleteProperty";
    else if (own && (own.get ? own.get !== before?.get : !own.enumerable && !before))
      Object.assign(act, { kind: "defineProperty", args: [own] });
    else act.args = [Reflect.get(target, key!)];
    return end?.({ result: undefined }) === true && (repeats.add(act), true);
  };
}
