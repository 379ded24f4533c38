import { isMainThread } from "node:worker_threads";
import { evaluateInCaller, inspectFunction, partsOfProxy, scopeWith } from "../../capture";

/* The private parts of tslab 1.0 that we rely on. Each is checked before any is touched. */

export interface Socket {
  sendTimeout: number;
  sendHighWaterMark: number;
}

export interface Message {
  header: { msg_id: string; msg_type: string };
  parent: { msg_id?: string; msg_type?: string };
  metadata: { cellId?: string; deletedCells?: string[] };
  content: Record<string, unknown>;
  createReply(): Message;
  signAndSend(key: string, socket: Socket): void;
}

/** What tslab's handler asks of whatever runs its cells. */
export interface TslabExecutor {
  execute(source: string): Promise<boolean>;
  complete(source: string, position: number): unknown;
  inspect(source: string, position: number): unknown;
  close(): void;
}

type Write = (...args: unknown[]) => void;

export interface Handler {
  execCount: number;
  executor: TslabExecutor;
  handleKernel(): object;
  handleInspect(request: object): unknown;
  handleComplete(request: object): unknown;
  handleExecuteImpl(request: object, writeStream: Write, writeDisplayData: Write): Promise<unknown>;
}

export interface Server {
  connInfo: { key: string; transport: string; ip: string };
  iopub: Socket;
  init(): Promise<void>;
  /** An old zeromq, which a project may have kept for tslab, has only `bind`. */
  bindSocket(
    socket: { bind(address: string): unknown; bindSync?(address: string): unknown },
    port: number,
  ): Promise<unknown>;
  handleShellMessage(socket: Socket, ...frames: Buffer[]): Promise<void>;
  close(): void;
}

export interface Jupyter {
  lastWriteDisplayData: ((content: object, isUpdate: boolean) => void) | null;
  ZmqServer: { new (handler: Handler, connectionFile: string): Server; prototype: Server };
  JupyterHandlerImpl: { new (executor: TslabExecutor, isJavaScript: boolean): Handler; prototype: Handler };
}

/** What tslab's own executor has made of the cells so far. */
export interface Past {
  /** The types of their names, as a `.d.ts` file. */
  declarations: string;
  /** The local modules that it has loaded, by the path of their `.js`. */
  modules: Map<string, { exports: unknown }>;
}

export interface Tslab {
  jupyter: Jupyter;
  Message: { prototype: Message; fromRaw(key: string, frames: Buffer[]): Message };
  /** What a cell imports as "tslab". */
  publicApi(): unknown;
  isJavaScript: boolean;
  /** The variables of all cells. */
  table: Record<string, unknown>;
  /** In a plain tslab kernel, the cell that is loading us. tslab runs it to its end. */
  importing?: {
    request: Message;
    executionCount: number | undefined;
    /** Where the executor prints the cell's last value, or the error that ended it. */
    console: { log(...args: unknown[]): void; error(...args: unknown[]): void };
    past(): Past;
  };
}

export function isInTslab(): boolean {
  return isMainThread && "__tslab__" in globalThis;
}

function expect<T>(value: unknown, type: "function" | "object", what: string): T {
  if (typeof value !== type || value === null) throw new Error(`${what} was not found`);
  return value as T;
}

function closedOver(fn: unknown, name: string): unknown {
  return typeof fn === "function" ? scopeWith(inspectFunction(fn).scopes, name)?.[name] : undefined;
}

/** The request that one of tslab's display functions answers. */
export function requestOf(writeDisplayData: unknown): Message {
  const message = expect<Message>(closedOver(writeDisplayData, "msg"), "object", "the cell's request");
  expect(message.createReply, "function", "Message.createReply");
  return message;
}

/** For a kernel that has yet to run a cell. Throws if its tslab is not shaped as we know it. */
export function describeTslab(jupyter: Jupyter, publicApi: Tslab["publicApi"], isJavaScript: boolean): Tslab {
  for (const name of ["handleShellMessage", "close"] as const)
    expect(jupyter.ZmqServer?.prototype[name], "function", `ZmqServer.${name}`);
  for (const name of ["handleKernel", "handleExecuteImpl", "handleInspect", "handleComplete"] as const)
    expect(jupyter.JupyterHandlerImpl?.prototype[name], "function", `JupyterHandlerImpl.${name}`);
  const { handleShellMessage } = jupyter.ZmqServer.prototype;
  const Message = closedOver(handleShellMessage, "ZmqMessage") as Tslab["Message"];
  expect(Message?.fromRaw, "function", "Message.fromRaw");
  expect(Message.prototype.signAndSend, "function", "Message.signAndSend");
  return { jupyter, Message, publicApi, isJavaScript, table: {} };
}

/** The plain tslab kernel in which a cell is importing us. Throws likewise. */
export function findTslab(): Tslab {
  // A global tslab hands over to a local one, so there may be two. The one that runs has run a cell.
  const running = Object.keys(require.cache)
    .filter((name) => /[\\/]dist[\\/]jupyter\.js$/.test(name))
    .map((name) => require.cache[name]!.exports as Jupyter)
    .find(({ lastWriteDisplayData }) => lastWriteDisplayData);
  const jupyter = expect<Jupyter>(running, "object", "its module jupyter.js");
  // The executor keeps its parts in a closure. The trap of the proxy around the cells' variables is inside it.
  const shared = Reflect.get(globalThis, "__tslab__") as { exports?: object; require: NodeJS.Require };
  const proxy = expect<object>(shared.exports, "object", "the cells' variables");
  const trap = (partsOfProxy(proxy)?.[1] as ProxyHandler<object> | undefined)?.defineProperty;
  const part = <T>(name: string): T => expect(closedOver(trap, name), "object", `its executor's \`${name}\``);
  const isJavaScript = part<{ jsKernel?: boolean }>("convs").jsKernel === true;
  const tslab = describeTslab(jupyter, () => shared.require("tslab"), isJavaScript);
  const count = evaluateInCaller("handleExecuteImpl", "this.execCount");
  const modules = part<Past["modules"]>("sideModules");
  return {
    ...tslab,
    table: part("exports"),
    importing: {
      request: requestOf(jupyter.lastWriteDisplayData),
      executionCount: typeof count === "number" ? count : undefined,
      console: part("console"),
      past: () => ({ declarations: String(closedOver(trap, "prevDecl") ?? ""), modules }),
    },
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
