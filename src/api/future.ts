import { inspect } from "node:util";
import { type AnyFunction, Site } from "../capture";
import { bringHere, type Encoding, ENCODING, fetchValue, partOf, sketchPacked, wholeOf } from "../codec";
import {
  type AppSpec,
  awaitInJoin,
  callInKernel,
  currentScope,
  errorOf,
  failureOf,
  graphOf,
  inputOf,
  interruptedAt,
  latest,
  type Submission,
  submit,
  successOf,
  type Task,
  TASK,
  taskOf,
  type TaskOptions,
  withInputs,
} from "../engine";
import { DataFile, stagedPath } from "../io";
import { now } from "../support/clock";
import { ConfigError } from "../support/errors";
import { preview } from "../support/text";
import { requireFunction } from "../support/validate";
import { isSettled, type Origin, type TaskState, waitReasonOf, WAITS } from "../views/model";
import { currentEngine } from "./engine";
import type { Arg, Args, Resolved } from "./types";

/* eslint-disable @typescript-eslint/no-explicit-any -- as in the types of Promise */

/** One of the library's own steps: a small function that runs in the kernel and is never cached. */
export function internalApp(name: string, fn: AnyFunction, isHidden = true): AppSpec {
  return { kind: "join", fn, name, options: {}, isInternal: true, isHidden };
}

type Holder = Record<PropertyKey, any>;

/** A step whose result is its argument, with the futures in that resolved. */
export function passOn(name: string): AppSpec {
  return { ...internalApp(name, (value: unknown) => value), select: ([value]) => wholeOf(value) };
}

const GET: AppSpec = {
  ...internalApp("get", (value: Holder, key: PropertyKey) =>
    value instanceof Map ? value.get(key) : value[key],
  ),
  select: ([value, key]) => partOf(value, key),
};

const SET = internalApp("set", (value: Holder, key: PropertyKey, item: unknown) => {
  if (value instanceof Map) value.set(key, item);
  else value[key] = item;
  return value;
});

function callMethod(value: Holder, method: PropertyKey, ...args: unknown[]): unknown {
  if (typeof value?.[method] !== "function")
    throw new TypeError(`${preview(value)} has no method ${String(method)}.`);
  return value[method](...args);
}

// A mapped type would not do: over a number, a string or an array it maps to the same kind of thing.
type MethodName<V, K extends keyof V = keyof V> = K extends unknown
  ? V[K] extends (...args: any[]) => unknown
    ? K
    : never
  : never;
type Method<V, K extends keyof V> = Extract<V[K], (...args: any[]) => unknown>;

/** `redirects` stands in for those of a task that has not run. */
export function writtenFile(
  task: Task,
  position: number,
  redirects?: { path: string; url?: string }[],
): DataFile {
  const last = latest(task);
  const streams = redirects ?? successOf(last)?.redirects ?? [];
  const { path, url } = [...(last.call.outputs ?? []), ...streams][position];
  return new DataFile(url ? stagedPath(currentEngine().settings.dir, url, "output") : path, url, "input");
}

function valueOf<T>(task: Task): Promise<T> {
  return new Promise((resolve, reject) => {
    if (task.outcome?.result) return resolve(fetchValue(task.outcome.result) as T);
    const engine = currentEngine();
    const { parent, owner } = currentScope();
    // A package has no stop points. If it catches the cancellation for a stopped cell and calls again,
    // each round takes twice as long as the last, so that it can neither hog the kernel nor matter.
    const refusedAt =
      task.outcome?.roots[0].isCancellation && task.call.scope.owner === owner && interruptedAt(task);
    if (refusedAt) return rejectLater(task, reject, now() - refusedAt);
    if (parent) awaitInJoin(engine, parent.work, task);
    engine.scheduler.resolveWith(task, resolve as (value: unknown) => void);
    engine.scheduler.need(task);
  });
}

function rejectLater(task: Task, reject: (error: unknown) => void, ms: number): void {
  setTimeout(() => reject(currentEngine().failures.deliver(task)), ms).unref();
}

const AS_FUTURE: Encoding = { as: "future" };

/** The result of a call, which may not be there yet. Await it, or pass it to another app. */
export class Future<T> implements Promise<T> {
  /** @internal */
  readonly [TASK]: Task;
  private outputFutures?: Future<DataFile>[];

  /** @internal */
  constructor(task: Task) {
    this[TASK] = task;
  }

  /** A number that no other task of this process has. */
  get id(): number {
    return this[TASK].id;
  }

  /** The name of the app. */
  get name(): string {
    return this[TASK].spec.name;
  }

  get state(): TaskState {
    return this[TASK].state;
  }

  /** Whether it has settled, one way or another. */
  get done(): boolean {
    return isSettled(this.state);
  }

  /** Where the result came from, once there is one. */
  get origin(): Origin | undefined {
    return this[TASK].info.origin;
  }

  /** What awaiting it would throw, once it has failed, been skipped or been cancelled. */
  get error(): any {
    return failureOf(this[TASK]) && errorOf(this[TASK]);
  }

  /** Futures of its `output()` arguments, in order; then of a shell app's `stdout` and `stderr` files. */
  get outputs(): Future<DataFile>[] {
    const task = this[TASK];
    const { stdout, stderr } = task.spec.kind === "shell" ? task.call.options : ({} as TaskOptions);
    const length =
      (task.call.outputs?.length ?? 0) + Number(stdout !== undefined) + Number(stderr !== undefined);
    return (this.outputFutures ??= Array.from({ length }, (_, position) => {
      const spec = { ...internalApp("output", () => writtenFile(task, position)), output: position };
      return futureOfCall<DataFile>(spec, [], { after: [task] });
    }));
  }

  /** A copy of the arguments that the task was called with, while it is remembered. Futures among them are their values. */
  async args(): Promise<any[]> {
    const { call, spec } = this[TASK];
    // The call may be dropped while its inputs are waited for.
    const { snapshot } = call;
    if (!snapshot)
      throw new ConfigError(
        `The arguments of "${spec.name}" are gone: they are kept for recent tasks, up to 4 MB. Call the app again.`,
      );
    const graph = graphOf(snapshot);
    await Promise.all(graph.futures.map((future) => futureOf(inputOf(future))));
    await bringHere(graph.futures.flatMap((future) => inputOf(future).outcome!.result!.blobs));
    return callInKernel(call, withInputs({ ...call, snapshot }))[2];
  }

  /** Stops the task, even if it is running. Returns false if it had already settled. */
  cancel(): boolean {
    return currentEngine().scheduler.cancel(this[TASK]);
  }

  /** Each awaiting gets its own copy of the value. A lazy future starts. */
  then<Value = T, Other = never>(
    onValue?: ((value: T) => Value | PromiseLike<Value>) | null,
    onError?: ((error: any) => Other | PromiseLike<Other>) | null,
  ): Promise<Value | Other> {
    return valueOf<T>(this[TASK]).then(onValue, onError);
  }

  catch<Other = never>(onError?: ((error: any) => Other | PromiseLike<Other>) | null): Promise<T | Other> {
    return this.then(undefined, onError);
  }

  finally(onSettled?: (() => void) | null): Promise<T> {
    return this.then().finally(onSettled);
  }

  /** A future of one property of the value, or of one entry of a `Map`. */
  get<K, V>(this: PromiseLike<ReadonlyMap<K, V>>, key: Arg<K>): Future<V | undefined>;
  get<V, K extends keyof V>(this: PromiseLike<V>, key: K | PromiseLike<K>): Future<V[K]>;
  get(key: unknown): Future<unknown> {
    return futureOfCall(GET, [this, key], { site: new Site(this.get) });
  }

  /** A future of a copy of the value with one property, or one entry of a `Map`, changed. */
  set<K, V>(this: PromiseLike<ReadonlyMap<K, V>>, key: Arg<K>, value: Arg<V>): Future<T>;
  set<V, K extends keyof V>(this: PromiseLike<V>, key: K | PromiseLike<K>, value: Arg<V[K]>): Future<T>;
  set(key: unknown, value: unknown): Future<unknown> {
    return futureOfCall(SET, [this, key, value], { site: new Site(this.set) });
  }

  /** A future of what a method of the value returns. It runs in the kernel, on a copy. */
  call<V, K extends MethodName<V>>(
    this: PromiseLike<V>,
    method: K,
    ...args: Extract<Args<Parameters<Method<V, K>>>, unknown[]>
  ): Future<Resolved<ReturnType<Method<V, K>>>>;
  call(method: PropertyKey, ...args: unknown[]): Future<unknown> {
    const spec = internalApp(String(method), callMethod, false);
    return futureOfCall(spec, [this, method, ...args], { site: new Site(this.call) });
  }

  /** A future of `fn(value)`. An app runs on its executor; a plain function runs in the kernel. */
  pipe<R>(fn: (value: T) => R): Future<Resolved<R>> {
    requireFunction(fn, "pipe()");
    const spec = specOf(fn) ?? internalApp(fn.name || "pipe", fn, false);
    return futureOfCall(spec, [this], { site: new Site(this.pipe) });
  }

  get [Symbol.toStringTag](): string {
    return "Future";
  }

  /** @internal */
  get [ENCODING](): Encoding {
    return AS_FUTURE;
  }

  /** @internal */
  [Symbol.toPrimitive](): never {
    throw new TypeError(
      `The future of "${this.name}" was used as a value. Await it first, or pass it to an app.`,
    );
  }

  /** @internal */
  toJSON(): never {
    return this[Symbol.toPrimitive]();
  }

  /** @internal */
  [inspect.custom](): string {
    const { info } = this[TASK];
    const result = this[TASK].outcome?.result;
    const wait = waitReasonOf(info);
    const outcome = result
      ? sketchPacked(result, 80)
      : wait
        ? `waits for ${WAITS[wait]}`
        : info.error?.split("\n")[0];
    return `Future<${this.name}#${this.id} ${this.state}${outcome ? `: ${outcome}` : ""}>`;
  }
}

export function futureOf<T>(task: Task): Future<T> {
  return (task.future ??= new Future(task)) as Future<T>;
}

export function futureOfCall<T>(spec: AppSpec, args: unknown[], submission: Submission): Future<T> {
  return futureOf(submit(currentEngine(), spec, args, submission));
}

export function requireTask(future: unknown, caller: string): Task {
  const task = taskOf(future);
  if (task) return task;
  throw new ConfigError(
    `${caller} takes a future, not ${preview(future)}. Pass what the app returned, without awaiting it.`,
  );
}

export const appSpecs = new WeakMap<object, AppSpec>();

export function specOf(value: unknown): AppSpec | undefined {
  return typeof value === "function" ? appSpecs.get(value) : undefined;
}
