import { isMainThread } from "node:worker_threads";
import { evaluateInCallers, inspectFunction, proxyHandler, scopeWith } from "../capture/inspector";

/* The private parts of tslab 1.0 that we rely on. Each is checked before any is touched. */

export interface Socket {
  sendTimeout: number;
  sendHighWaterMark: number;
}

export interface Message {
  header: { msg_id: string; msg_type: string };
  parent: { msg_id?: string; msg_type?: string };
  metadata: { cellId?: string };
  content: Record<string, unknown>;
  createReply(): Message;
  signAndSend(key: string, socket: Socket): void;
}

export interface Diagnostic {
  /** From 0. */
  start: { line: number; character: number };
  end: { line: number; character: number };
  messageText: string;
  /** Unset for the cell itself. */
  fileName?: string;
}

export interface Converted {
  output?: string;
  /** The declarations of all cells, once this one has run. */
  declOutput?: string;
  diagnostics?: Diagnostic[];
  hasToplevelAwait?: boolean;
  /** The local modules that were compiled with the cell, being new or changed. */
  sideOutputs?: { path: string; data: string }[];
}

export interface Jupyter {
  lastWriteDisplayData: ((content: object, isUpdate: boolean) => void) | null;
  ZmqServer: {
    prototype: { handleShellMessage(socket: Socket, ...frames: Buffer[]): Promise<void>; close(): void };
  };
  JupyterHandlerImpl: {
    prototype: {
      execCount: number;
      handleKernel(): object;
      handleExecuteImpl(request: object, writeStream: unknown, writeDisplayData: object): Promise<unknown>;
    };
  };
}

export interface Tslab {
  jupyter: Jupyter;
  /** The path of `jupyter.js`, from which its compiler can be found. */
  file: string;
  /** The variables of all cells so far. */
  variables: Record<string, unknown>;
  /** The object behind that proxy. */
  table: Record<string, unknown>;
  converter: {
    convert(declarations: string, source: string): Converted;
    inspect(declarations: string, source: string, position: number): unknown;
    complete(declarations: string, source: string, position: number): unknown;
  };
  /** The text of each local module that it has compiled, by the path of its `.js`. */
  compiledModules: Map<string, string>;
  /** Where the executor prints a cell's last value, and the error that ended a cell. */
  console: { log(...args: unknown[]): void; error(...args: unknown[]): void };
  Message: { prototype: Message; fromRaw(key: string, frames: Buffer[]): Message };
  /** The request of the cell that is loading us, and its number if that can be told. */
  request: Message;
  executionCount: number | undefined;
  /** How that cell was compiled, unless it has awaited something since. */
  importing?: { declarations: string; converted: Converted };
}

export function isInTslab(): boolean {
  return isMainThread && "__tslab__" in globalThis;
}

function expect<T>(value: T, type: "function" | "object", what: string): NonNullable<T> {
  if (typeof value !== type || value === null) throw new Error(`${what} was not found`);
  return value as NonNullable<T>;
}

export function closedOver(fn: unknown, name: string): unknown {
  return typeof fn === "function" ? scopeWith(inspectFunction(fn).scopes, name)?.[name] : undefined;
}

/** The request that one of tslab's display functions answers. */
export function requestOf(writeDisplayData: unknown): Message {
  const message = expect(
    closedOver(writeDisplayData, "msg") as Message | undefined,
    "object",
    "the cell's request",
  );
  expect(message.createReply, "function", "Message.createReply");
  return message;
}

/** Throws if the running tslab is not shaped as we know it. */
export function findTslab(): Tslab {
  // A global tslab hands over to a local one, so there may be two. The one that runs has run a cell.
  const file = Object.keys(require.cache).find((name) => {
    return (
      /[\\/]dist[\\/]jupyter\.js$/.test(name) &&
      (require.cache[name]!.exports as Jupyter).lastWriteDisplayData
    );
  });
  const jupyter = expect(
    file && (require.cache[file]!.exports as Jupyter),
    "object",
    "its module jupyter.js",
  ) as Jupyter;
  for (const name of ["handleShellMessage", "close"] as const)
    expect(jupyter.ZmqServer?.prototype[name], "function", `ZmqServer.${name}`);
  for (const name of ["handleKernel", "handleExecuteImpl"] as const) {
    expect(jupyter.JupyterHandlerImpl?.prototype[name], "function", `JupyterHandlerImpl.${name}`);
  }
  const request = requestOf(jupyter.lastWriteDisplayData);
  const Message = request.constructor as unknown as Tslab["Message"];
  expect(Message.fromRaw, "function", "Message.fromRaw");
  expect(Message.prototype.signAndSend, "function", "Message.signAndSend");

  // The executor keeps its parts in a closure. The trap of the proxy around the cells' variables is inside it.
  const variables = expect(
    (Reflect.get(globalThis, "__tslab__") as { exports?: Tslab["variables"] })?.exports,
    "object",
    "the cells' variables",
  );
  const trap = (proxyHandler(variables) as ProxyHandler<object> | undefined)?.defineProperty;
  const converter = (closedOver(trap, "convs") as { node?: Tslab["converter"] } | undefined)?.node;
  const console = closedOver(trap, "console") as Tslab["console"] | undefined;
  expect(converter?.convert, "function", "its converter");
  expect(console?.error, "function", "its executor's console");

  const table = expect(
    closedOver(trap, "exports") as Tslab["table"] | undefined,
    "object",
    "the table of variables",
  );
  const [count, importing] = evaluateInCallers([
    ["handleExecuteImpl", "this.execCount"],
    ["execute", "({ declarations: prevDecl, converted })"],
  ]);
  return {
    jupyter,
    file: file!,
    variables,
    table,
    importing: importing as Tslab["importing"],
    converter: converter!,
    compiledModules: (closedOver(trap, "sideOutputs") as Tslab["compiledModules"] | undefined) ?? new Map(),
    console: console!,
    Message,
    request,
    executionCount: typeof count === "number" ? count : undefined,
  };
}

/** Puts `wrapper` in the place of a method. It is handed the method, bound to the same object. */
export function wrap<Holder, Name extends keyof Holder>(
  holder: Holder,
  name: Name,
  wrapper: Holder[Name] extends (...args: infer Args) => infer Result
    ? (this: Holder, original: (...args: Args) => Result, ...args: Args) => Result
    : never,
): void {
  const original = holder[name] as (...args: unknown[]) => unknown;
  holder[name] = function (this: Holder, ...args: unknown[]) {
    return Reflect.apply(wrapper, this, [original.bind(this), ...args]);
  } as Holder[Name];
}
