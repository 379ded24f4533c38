import { AsyncLocalStorage } from "node:async_hooks";
import { inspect } from "node:util";
import type { Owner, Scope } from "./task";

const storage = new AsyncLocalStorage<Scope>();
let fallback: Scope = { owner: { tasksSubmitted: 0 } };

/** Whose the tasks are that the running code submits. It follows the code into timers and promises. */
export function currentScope(): Scope {
  return storage.getStore() ?? fallback;
}

/** Nothing, for code whose owner cannot be traced. */
export const tracedOwner = (): Owner | undefined => storage.getStore()?.owner;

export function inScope<T>(scope: Scope, work: () => T): T {
  return storage.run(scope, work);
}

/** To follow code so, some Nodes put symbols on every promise, which they would then print. */
export function printPromisesPlainly(): void {
  const value = function (this: object): object {
    for (const key of Object.getOwnPropertySymbols(this))
      if (/^(async_id_symbol|trigger_async_id_symbol|kResourceStore|destroyed)$/.test(key.description!))
        Reflect.defineProperty(this, key, { enumerable: false });
    return this;
  };
  Object.defineProperty(Promise.prototype, inspect.custom, { value, writable: true, configurable: true });
}

/** Sets the owner of code whose own cannot be traced. */
export function setDefaultOwner(owner: Owner): void {
  fallback = { owner };
}

/** Gives the rest of the running code, and all that it starts, to an owner. */
export function enterOwner(owner: Owner): void {
  storage.enterWith({ owner });
}
