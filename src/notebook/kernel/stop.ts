// Stop. Code that waits ends at its next stop point, and code that is busy is ended by V8.
import { executionAsyncResource } from "node:async_hooks";
import { Worker } from "node:worker_threads";
import { STOP_CHECK } from "../../capture";
import { currentScope, expectStops, isInStoppable, tracedOwner } from "../../engine";
import { callersOf } from "../../support/callers";
import { realEnv } from "../../support/env-vars";
import { FlowError } from "../../support/errors";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { IS_WINDOWS } from "../../support/system/windows";
import { END, HEARD, JUDGE, SPARE, TAKEN, VERDICT } from "./stop-thread";

/** Ends code of a stopped cell. Only a later cell that waits for that code gets to see it. */
export class Interrupted extends FlowError {}

/** The library's own work is given this long to get back to the user's code, where ending it harms nothing. */
const GRACE_MS = 500;
const MOST_FRAMES = 200;

/** WebAssembly belongs to the code that has called it. */
const isNodes = (file: string): boolean => /^(node:|wasm:|$)/.test(file);
/** It draws the graphs, for which a cell waits even after Stop. */
const isGraphviz = (file: string): boolean => /[\\/]@hpcc-js[\\/]/.test(file);
const isRunning = (kind: string): boolean => executionAsyncResource().constructor?.name === kind;
const countOf = (script: string | undefined): number =>
  Number(/^cell-(\d+)\.compiled\.js$/.exec(script ?? "")?.[1]);

/** Whether the code that has called `callee` runs for a cell that was stopped. */
export function isOfStoppedCell(callee: (...args: never[]) => unknown): boolean {
  const owner = tracedOwner();
  if (owner?.interruptedAt === undefined || currentScope().isByHand) return false;
  // A connection or a pool that the cell has opened calls back in its name, also for later cells.
  const files = callersOf(callee, MOST_FRAMES).filter(
    (file) => !isNodes(file) && !/[\\/]tslab[\\/]dist[\\/]/.test(file),
  );
  const own = countOf((owner as { source?: { name: string } }).source?.name);
  return !isLibraryFile(files[0] ?? "") && !files.some((file) => countOf(file) > own);
}

function stopPoint(): void {
  if (!isOfStoppedCell(stopPoint)) return;
  if (isRunning("Timeout")) clearInterval(executionAsyncResource() as NodeJS.Timeout);
  throw new Interrupted(`this was begun by ${tracedOwner()!.label}, which was stopped. Run that cell again.`);
}

/** Node's books on the running callback, which ending it would leave open. They are closed as after an uncaught error. */
function abandonCallback(): void {
  (process as unknown as { _fatalException(error: Error): void })._fatalException(
    new Interrupted("Stop was pressed."),
  );
}

/** Whether the code with these files on its stack is the user's to stop. */
function mayEnd(stack: string[], isOverdue: boolean): boolean {
  // Node would try an immediate that did not return again and again.
  if (!isInStoppable() && isRunning("Immediate")) return false;
  const files = stack.filter((file) => !isNodes(file));
  const ours = files.filter((file) => !isPackageFile(file) || isLibraryFile(file));
  const isUsers = (file: string): boolean => !isLibraryFile(file) || file.endsWith("perform.js");
  // A package may be busy by itself, for the cell.
  if (ours.length === 0)
    return files.length > 0 && !files.some(isGraphviz) && tracedOwner()?.interruptedAt !== undefined;
  // These two would leave `Error` changed.
  return isUsers(ours[0]) || (isOverdue && ours.some(isUsers) && !/(callers|site)\.js$/.test(ours[0]));
}

export interface StopListener {
  /** Called as soon as can be, perhaps on top of other code. It may only take note. */
  heard(): void;
  /** Called from the event loop, after any busy code has been ended. */
  stop(): void;
}

export function listenForStop(listener: StopListener): void {
  const shared = new Int32Array(new SharedArrayBuffer(12));
  const define = (key: PropertyKey, value: unknown): void =>
    void Object.defineProperty(globalThis, key, { value, writable: true, configurable: true });
  let heardAt: number | undefined;
  const hear = (): void => {
    heardAt ??= performance.now();
    define(STOP_CHECK, stopPoint);
    listener.heard();
  };

  function judge(): void {
    let ends = false;
    try {
      if (Atomics.load(shared, TAKEN) >= Atomics.load(shared, HEARD)) return;
      hear();
      ends = mayEnd(callersOf(judge, MOST_FRAMES), performance.now() - heardAt! > GRACE_MS);
      if (ends && !isInStoppable()) abandonCallback();
    } finally {
      // Also if the stack could not be read, as while another is being formatted. The thread asks again.
      Atomics.store(shared, VERDICT, ends ? END : SPARE);
      Atomics.notify(shared, VERDICT);
      // Until the order has been sent, so that it meets the code that was judged.
      if (ends) Atomics.wait(shared, VERDICT, END);
    }
  }

  define(Symbol.for(JUDGE), judge);
  // Until the first Stop, a stop point costs next to nothing.
  define(STOP_CHECK, undefined);
  expectStops();
  // With a listener there already, no later one takes the signal away from the thread.
  process.prependListener("SIGINT", () => {
    Atomics.store(shared, TAKEN, Atomics.load(shared, HEARD));
    Atomics.notify(shared, TAKEN);
    hear();
    heardAt = undefined;
    listener.stop();
  });
  const event = (IS_WINDOWS && Number(realEnv().JPY_INTERRUPT_EVENT)) || undefined;
  // In a kernel that this one starts, the number would mean something else.
  delete realEnv().JPY_INTERRUPT_EVENT;
  const thread = new Worker(require.resolve("./stop-thread"), {
    workerData: { shared, event },
    execArgv: [],
  });
  thread.on("message", () => process.emit("SIGINT", "SIGINT")).unref();
}
