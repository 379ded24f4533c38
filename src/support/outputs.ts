// Counts what leaves the process, so that a statement can be told to have done no more than change memory.
import { AsyncLocalStorage } from "node:async_hooks";
import { Socket } from "node:net";

/** `lasting` counts writes to files and sockets, and programs and tasks that are started. */
export const outputs = { lasting: 0, watchers: 0 };

const cutOff = new AsyncLocalStorage<boolean>();
let watchesSockets = false;

/** Neither the work nor what it starts can open a connection. */
export function offline<T>(work: () => T): T {
  if (!watchesSockets) watchSockets();
  return cutOff.run(true, work);
}

function watchSockets(): void {
  watchesSockets = true;
  for (const name of ["connect", "write"] as const) {
    const original = Socket.prototype[name] as (...args: unknown[]) => never;
    Socket.prototype[name] = function (this: Socket, ...args: unknown[]) {
      if (name === "connect" && cutOff.getStore()) return this.destroy() as never;
      if (outputs.watchers > 0 && this !== process.stdout && this !== process.stderr) outputs.lasting++;
      return original.apply(this, args);
    };
  }
}

/** Until the function that it returns is called. That says whether anything has left. */
export function watchOutputs(): () => boolean {
  if (!watchesSockets) watchSockets();
  const before = outputs.lasting;
  outputs.watchers++;
  return () => (outputs.watchers--, outputs.lasting !== before);
}

/** The same for prints, which go to `take` in place of their streams if that is given. */
export function watchPrints(take?: () => void): () => boolean {
  let hasPrinted = false;
  const undo = [process.stdout, process.stderr].map((stream) => {
    const [own, { write }] = [Object.hasOwn(stream, "write"), stream];
    const watched = (stream.write = (...args: unknown[]): boolean => {
      hasPrinted = true;
      return take ? (take(), true) : Reflect.apply(write, stream, args);
    });
    return () =>
      stream.write === watched && (own ? (stream.write = write) : Reflect.deleteProperty(stream, "write"));
  });
  return () => (undo.forEach((each) => each()), hasPrinted);
}
