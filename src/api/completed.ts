import { EventEmitter, on } from "node:events";
import { awaitInJoin, currentScope, type Task, taskOf } from "../engine";
import { ConfigError } from "../support/errors";
import { isThenable } from "../support/later";
import { preview } from "../support/text";
import { currentEngine } from "./engine";

/** How one of the futures given to `completed` ended. `index` is its place among them. */
export type Completed<T> =
  | { index: number; status: "fulfilled"; value: T; reason?: undefined }
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as in Promise.allSettled
  | { index: number; status: "rejected"; value?: undefined; reason: any };

/** The places of the items that have ended, in that order. It holds no item, so one that was handed out can go. */
type Endings = AsyncIterator<number[]>;

function listOf(futures: unknown): unknown[] {
  if (typeof futures === "object" && futures !== null && Symbol.iterator in futures)
    return Array.from(futures as Iterable<unknown>);
  const remedy = isThenable(futures)
    ? "anApp.map(items) is one future of all the results; items.map(anApp) gives one for each."
    : "Put them in an array: completed([a, b]).";
  throw new ConfigError(
    `completed() takes an array or another iterable of futures, not ${preview(futures)}. ${remedy}`,
  );
}

function follow(task: Task, onEnd: () => void): void {
  const engine = currentEngine();
  const { parent } = currentScope();
  if (parent) awaitInJoin(engine, parent.work, task);
  engine.scheduler.whenSettled(task, onEnd);
  engine.scheduler.need(task);
}

function endingsOf(items: unknown[]): Endings {
  const emitter = new EventEmitter();
  const endings = on(emitter, "end");
  const over: { index: number; at: number }[] = [];
  const open: number[] = [];
  items.forEach((item, index) => {
    const task = taskOf(item);
    if (task ? task.outcome : !isThenable(item)) over.push({ index, at: task?.info.endedAt ?? 0 });
    else open.push(index);
  });
  for (const { index } of over.sort((a, b) => a.at - b.at)) emitter.emit("end", index);
  for (const index of open) {
    const onEnd = emitter.emit.bind(emitter, "end", index);
    const task = taskOf(items[index]);
    if (task) follow(task, onEnd);
    // A thenable may do its work each time that it is asked.
    else (items[index] = Promise.resolve(items[index])).then(onEnd, onEnd);
  }
  return endings;
}

/** Awaiting is what unpacks a value and catches a failure, so it is left until the loop asks. */
async function take(items: unknown[], index: number): Promise<Completed<unknown>> {
  const item = items[index];
  items[index] = undefined;
  try {
    return { index, status: "fulfilled", value: await item };
  } catch (reason) {
    return { index, status: "rejected", reason };
  }
}

async function* inOrder(items: unknown[], endings: Endings): AsyncIterableIterator<Completed<unknown>> {
  for (let left = items.length; left > 0; left--) yield take(items, (await endings.next()).value[0]);
}

/**
 * Gives the outcome of each future as it ends. Lazy futures start at once. A failure that the loop is
 * given counts as caught, and leaving the loop cancels nothing.
 *
 * @example for await (const { index, status, value } of completed(questions.map(ask))) console.log(index, value);
 */
export function completed<T>(futures: Iterable<T>): AsyncIterableIterator<Completed<Awaited<T>>>;
export function completed(futures: unknown): AsyncIterableIterator<Completed<unknown>> {
  const items = listOf(futures);
  return inOrder(items, endingsOf(items));
}
