import type { Debugger, Runtime, Session } from "node:inspector";

const GROUP = "tslab-flow";

/** Carries objects between our code and the inspector, which knows them only by id. */
const bridge: { value: unknown } = { value: undefined };
let connection: { session: Session; bridgeId: string } | undefined;

/** A session in the same thread answers before `post` returns. */
function ask<T>(session: Session, method: string, params: object = {}): T {
  let answer: { error: Error | null; result?: object } | undefined;
  session.post(method, params, (error, result) => (answer = { error, result }));
  if (!answer) throw new Error(`The inspector did not answer ${method}.`);
  if (answer.error) throw answer.error;
  return answer.result as T;
}

function connect(): NonNullable<typeof connection> {
  if (connection) return connection;
  const session = new (require("node:inspector") as typeof import("node:inspector")).Session();
  session.connect();
  const key = Symbol.for(GROUP);
  Reflect.set(globalThis, key, bridge);
  const { result } = ask<Runtime.EvaluateReturnType>(session, "Runtime.evaluate", {
    expression: `globalThis[Symbol.for("${GROUP}")]`,
  });
  Reflect.deleteProperty(globalThis, key);
  return (connection = { session, bridgeId: result.objectId! });
}

function post<T>(method: string, params?: object): T {
  return ask<T>(connect().session, method, params);
}

function onBridge(functionDeclaration: string, args?: Runtime.CallArgument[]): Runtime.RemoteObject {
  const params = { objectId: connect().bridgeId, functionDeclaration, arguments: args, objectGroup: GROUP };
  return post<Runtime.CallFunctionOnReturnType>("Runtime.callFunctionOn", params).result;
}

/** The real value behind an inspector handle. */
function real({ objectId, unserializableValue, value }: Runtime.RemoteObject): unknown {
  if (objectId === undefined && unserializableValue === undefined) return value;
  onBridge("function (value) { this.value = value; }", [{ objectId, unserializableValue }]);
  return bridge.value;
}

function release(): void {
  bridge.value = undefined;
  post("Runtime.releaseObjectGroup", { objectGroup: GROUP });
}

type Property = { name: string; value?: Runtime.RemoteObject };
type Properties = { internalProperties?: Property[]; privateProperties?: Property[] };

/** `read` is given a way to get the object's internal slots, such as `[[Scopes]]`, and its `#private` fields. */
function withSlots<T>(subject: object, read: (slot: (name: string) => unknown) => T): T {
  bridge.value = subject;
  try {
    const { objectId } = onBridge("function () { return this.value; }");
    const found = post<Properties>("Runtime.getProperties", { objectId, ownProperties: true });
    const slots = [...(found.internalProperties ?? []), ...(found.privateProperties ?? [])];
    return read((name) => {
      const value = slots.find((each) => each.name === name)?.value;
      return value && real(value);
    });
  } finally {
    release();
  }
}

/** The variables that a function can see, innermost scope first, without the global object. */
export type Scopes = Record<string, unknown>[];

export interface FunctionInternals {
  location?: Debugger.Location;
  scopes: Scopes;
  bound?: { target: unknown; receiver: unknown; args: unknown[] };
}

let held: { fn: object; internals?: FunctionInternals } | undefined;

/** Lets one inspection of a function answer all that `work` asks about it. That must run no code that could assign its variables. */
export function inspectingOnce<T>(fn: object, work: () => T): T {
  held = { fn };
  try {
    return work();
  } finally {
    held = undefined;
  }
}

export function inspectFunction(fn: object): FunctionInternals {
  return held?.fn === fn ? (held.internals ??= inspectAnew(fn)) : inspectAnew(fn);
}

function inspectAnew(fn: object): FunctionInternals {
  return withSlots(fn, (slot) => {
    const target = slot("[[TargetFunction]]");
    if (target)
      return {
        scopes: [],
        bound: { target, receiver: slot("[[BoundThis]]"), args: slot("[[BoundArgs]]") as unknown[] },
      };
    const scopes = (slot("[[Scopes]]") ?? []) as { description: string; object: Scopes[number] }[];
    return {
      location: slot("[[FunctionLocation]]") as Debugger.Location | undefined,
      scopes: Array.from(scopes)
        .filter((scope) => scope.description !== "Global")
        .map((scope) => scope.object),
    };
  });
}

export const stateOfPromise = (promise: object): { state: string; value: unknown } =>
  withSlots(promise, (slot) => ({
    state: slot("[[PromiseState]]") as string,
    value: slot("[[PromiseResult]]"),
  }));

export const readPrivateField = (holder: object, name: string): unknown =>
  withSlots(holder, (slot) => slot(name));

export function scopeWith(scopes: Scopes, name: string): Scopes[number] | undefined {
  return scopes.find((scope) => Object.hasOwn(scope, name));
}

export type ScriptInfo = Debugger.ScriptParsedEventDataType;

/**
 * Turns the debugger on for one question about the scripts that are alive. It is not left on,
 * since it would then be told of everything that the process compiles.
 */
export function withScripts<T>(use: (scripts: ScriptInfo[], textOf: (script: ScriptInfo) => string) => T): T {
  const { session } = connect();
  const scripts: ScriptInfo[] = [];
  const collect = ({ params }: { params: ScriptInfo }): void => void scripts.push(params);
  if (staysEnabled || isLeftOn) post("Debugger.disable");
  session.on("Debugger.scriptParsed", collect);
  try {
    post("Debugger.enable");
    session.off("Debugger.scriptParsed", collect);
    return use(scripts, ({ scriptId }) => {
      return post<Debugger.GetScriptSourceReturnType>("Debugger.getScriptSource", { scriptId }).scriptSource;
    });
  } finally {
    post("Debugger.disable");
  }
}

/** Evaluates an expression in the outermost calling frame of a function with that name. */
export function evaluateInCaller(functionName: string, expression: string): unknown {
  const { session } = connect();
  let found: unknown;
  const paused = ({ params }: { params: Debugger.PausedEventDataType }): void => {
    const callFrameId = params.callFrames.findLast(
      (frame) => frame.functionName === functionName,
    )?.callFrameId;
    if (callFrameId !== undefined) found = valueInFrame(callFrameId, expression);
  };
  session.once("Debugger.paused", paused);
  try {
    withScripts(() => post("Debugger.pause"));
  } finally {
    session.off("Debugger.paused", paused);
    release();
  }
  return found;
}

function valueInFrame(callFrameId: string, expression: string): unknown {
  const params = { callFrameId, expression, objectGroup: GROUP, silent: true };
  const answer = post<Debugger.EvaluateOnCallFrameReturnType>("Debugger.evaluateOnCallFrame", params);
  return answer.exceptionDetails ? undefined : real(answer.result);
}

/** Runs some work that must not throw. If V8 is told to terminate it, that goes no further up than here. */
export function runTerminable(work: () => void): void {
  const key = Symbol.for(`${GROUP} work`);
  Object.defineProperty(globalThis, key, { value: work, configurable: true });
  connect().session.post(
    "Runtime.evaluate",
    { expression: `globalThis[Symbol.for("${GROUP} work")]()` },
    () => {},
  );
  Object.defineProperty(globalThis, key, { value: undefined });
}

/** Longer than any constructor takes to reach its body. */
const CONSTRUCTION_MS = 60_000;
let staysEnabled = false;

/** For a worker, which meets a class anew in each task: turning the debugger on costs more than the rest. */
export function keepDebuggerOn(): void {
  staysEnabled = true;
}

let holders = 0;
let isLeftOn = false;

/** The same for as long as `work` takes, which may meet many arrow functions. */
export function withDebugger<T>(work: () => T): T {
  holders++;
  try {
    return work();
  } finally {
    if (--holders === 0 && isLeftOn) {
      isLeftOn = false;
      if (!staysEnabled) post("Debugger.disable");
    }
  }
}

/** Evaluates an expression inside a function. That is called with `args`, and abandoned once it has bound its parameters. */
export function evaluateInside(
  fn: (...args: unknown[]) => unknown,
  args: unknown[],
  expression: string,
): unknown {
  let found: unknown;
  const call = (): void => {
    // eslint-disable-next-line no-debugger -- where `runUntil` takes over
    debugger;
    fn(...args);
  };
  runUntil(call, (_, callFrameId) => {
    found = valueInFrame(callFrameId, expression);
    return true;
  });
  return found;
}

/**
 * Runs `work` a statement at a time, and abandons it as soon as `isDone` says so. That is shown the
 * `this` of the function that `work` calls.
 */
export function runUntil(
  work: () => void,
  isDone: (receiver: unknown, callFrameId: string) => boolean,
): void {
  const { session } = connect();
  const key = Symbol.for(GROUP);
  let depth: number | undefined;
  const paused = ({ params: { callFrames } }: { params: Debugger.PausedEventDataType }): void => {
    const inside = callFrames.length - (depth ??= callFrames.length);
    if (inside < 0) post("Debugger.resume");
    else if (inside === 0) post("Debugger.stepInto");
    else if (isDone(real(callFrames[inside - 1].this), callFrames[inside - 1].callFrameId))
      post("Debugger.resume", { terminateOnResume: true });
    else post("Debugger.stepOver");
  };
  Reflect.set(globalThis, key, work);
  post("Debugger.enable");
  session.on("Debugger.paused", paused);
  try {
    // With a timeout, the end of the evaluation stops a termination from going further up.
    post("Runtime.evaluate", {
      expression: `globalThis[Symbol.for("${GROUP}")]()`,
      objectGroup: GROUP,
      timeout: CONSTRUCTION_MS,
    });
  } catch {
    // It was abandoned, as planned.
  } finally {
    session.off("Debugger.paused", paused);
    Reflect.deleteProperty(globalThis, key);
    if (holders > 0) isLeftOn = true;
    else if (!staysEnabled) post("Debugger.disable");
    release();
  }
}

/** Nothing for a variable whose declaration has yet to run. From Node 24 on, reading that throws. */
export function variableIn(scopes: Scopes, name: string): unknown {
  try {
    return scopeWith(scopes, name)?.[name];
  } catch {
    return undefined;
  }
}
