import Denque from "denque";

/** A value that is a promise only if there is something to wait for. */
export type Later<T = void> = T | Promise<T>;

/** Goes on at once if it can. */
export function andThen<T, R>(value: Later<T>, next: (value: T) => Later<R>): Later<R> {
  return value instanceof Promise ? value.then(next) : next(value);
}

const due = new Denque<() => void>();
const runNext = (): void => due.shift()?.();

/** Does some work after the running code. V8 drops its microtasks when Stop ends a loop, so the work is listed here too. */
export function soon(work: () => void): void {
  due.push(work);
  void Promise.resolve().then(runNext);
}

/** For after Stop. */
export function resumeDropped(): void {
  for (let left = due.length; left > 0; left--) void Promise.resolve().then(runNext);
}

/**
 * A function that has `work` done once, after the running code. Not at once: an interrupt can end a
 * cell's code at any instruction, and must not do so in the middle of `work`.
 */
export function coalesced(work: () => void): () => void {
  let isDue = false;
  const run = (): void => {
    isDue = false;
    work();
  };
  return () => {
    if (isDue) return;
    soon(run);
    isDue = true;
  };
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null)?.then === "function";
}
