import { types } from "node:util";
import { encodingOf } from "../../codec";
import { isStdin, type Stdin, STDIN_KINDS } from "../../io";
import { bytesOfSize } from "../../support/size";
import { optionChecker, type Schemas, type V } from "../../support/validate";
import type { Needs } from "../../workers";

/* eslint-disable @typescript-eslint/no-explicit-any -- callbacks that users write without annotations */

/** When, and how often, a failed task is tried again. */
export interface RetryPolicy {
  /** How many more attempts may follow the first. */
  count: number;
  /** Milliseconds to wait first, or a function of the number of the attempt that failed and of its error. */
  delay?: number | ((attempt: number, error: any) => number);
  /** Whether this error is worth another attempt. Default: every error is. */
  when?: (error: any, attempt: number) => boolean;
}

/** Options that `configure` and `workflow` can set for all apps. */
export interface DefaultOptions {
  /** Reuse the result of an equal call of equal code. Default: false. */
  cache?: boolean;
  /** Stands, with the app's name, for all of its code in the cache key. Captured data still counts. */
  version?: string | number;
  /** Run even if a result is stored, and store the new one. */
  refresh?: boolean;
  /** Positions of arguments that do not affect the result. */
  ignoreForCache?: number[];
  /** Environment variables that do not affect the result, such as an API key. */
  ignoreEnv?: string[];
  /** What a task writes to its captures is scratch space, such as a memo, and may be dropped. */
  scratch?: boolean;
  /** The label of an executor, or several of which the least busy is taken. */
  executor?: string | string[];
  /** Further attempts after a failure. */
  retries?: number | RetryPolicy;
  /** Milliseconds that one attempt may run for. */
  timeout?: number;
  /** Start only when awaited, or needed by a task that is not lazy. */
  lazy?: boolean;
  /** Among tasks that are ready, the higher goes first. Default: 0. */
  priority?: number;
  /** At most so many calls of the app run at once. To reach it, async calls share workers. */
  concurrency?: number;
  /** At most `count` attempts start in any `per` milliseconds. With `cost`, each takes that much of `count`, such as its tokens. */
  rate?: { count: number; per: number; cost?: (...args: any[]) => number };
  /** Cores that a task holds while it runs. Default: those of one worker. */
  cores?: number;
  /** GPUs that a task holds while it runs. It finds them in `CUDA_VISIBLE_DEVICES`. */
  gpus?: number;
}

/** Options of `app`, `joinApp`, `cached` and `with`. */
export interface AppOptions<Args extends any[] = any[]> extends DefaultOptions {
  /** Default: the function's name, else the variable that the app is assigned to. */
  name?: string;
  /** The text of a task's node, from its arguments. */
  label?: (...args: Args) => string;
  /** Memory that a task holds while it runs: bytes, or a size such as `"2GB"`. It is counted, and not enforced. */
  memory?: number | string;
}

/** A file, a file to append to, or `"auto"` for a file of its own under the library's folder. */
export type Redirection = string | { path: string; append?: boolean };

export interface ShellOptions {
  stdout?: Redirection;
  stderr?: Redirection;
  /** The folder that the command runs in. */
  cwd?: string;
  /** Variables to add to the environment; `undefined` removes one. */
  env?: Record<string, string | undefined>;
}

/** Data of one call, and so not among the defaults that `configure` and `workflow` take. */
export interface StdinOption {
  /** What the command reads: text, bytes, a `file()`, or a future of one of those. Default: nothing. */
  stdin?: Stdin | PromiseLike<Stdin>;
}

export type TaskOptions = AppOptions & ShellOptions & StdinOption;

export function defaultOptionSchemas(is: Schemas, v: V) {
  const policy = v.strictObject(
    {
      count: is.count(0),
      delay: v.optional(v.union([is.milliseconds(0), is.fn], "milliseconds or a function")),
      when: v.optional(is.fn),
    },
    "a count, or { count, delay, when }",
  );
  return {
    cache: is.flag,
    version: v.union([is.text, v.number()], "a string or a number"),
    refresh: is.flag,
    ignoreForCache: v.array(is.count(0), "an array of argument positions"),
    ignoreEnv: v.array(is.text, "an array of names of variables"),
    scratch: is.flag,
    executor: v.union(
      [is.text, v.pipe(v.array(is.text), v.minLength(1, "at least one label"))],
      "a label or an array of labels",
    ),
    retries: v.lazy((value) => (typeof value === "object" ? policy : is.count(0))),
    timeout: is.milliseconds(1),
    lazy: is.flag,
    priority: is.number("a number", (value) => !Number.isNaN(value)),
    concurrency: is.count(1),
    rate: v.strictObject(
      { count: is.count(1), per: is.milliseconds(1), cost: v.optional(is.fn) },
      "{ count, per }, with `per` in milliseconds",
    ),
    cores: is.count(1),
    gpus: is.count(0),
  };
}

export function shellOptionSchemas(is: Schemas, v: V) {
  const target = v.strictObject(
    { path: is.text, append: v.optional(is.flag) },
    'a path, { path, append } or "auto"',
  );
  const redirection = v.lazy((value) => (typeof value === "string" ? is.text : target));
  const env = v.record(v.string(), v.optional(v.string("a string")), "an object of strings");
  return { stdout: redirection, stderr: redirection, cwd: is.text, env };
}

const appSchemas = (is: Schemas, v: V) => ({
  ...defaultOptionSchemas(is, v),
  name: is.text,
  label: is.fn,
  memory: is.size,
});

const isFuture = (value: unknown): boolean =>
  types.isPromise(value) || encodingOf(Object(value))?.as === "future";

export const checkAppOptions = optionChecker(appSchemas);
export const checkShellAppOptions = optionChecker((is, v) => ({
  ...appSchemas(is, v),
  ...shellOptionSchemas(is, v),
  stdin: v.custom((value) => isStdin(value) || isFuture(value), `${STDIN_KINDS}, or a future of one`),
}));

/** Later layers win. A key that is `undefined` says nothing, and environments add up. */
export function mergeOptions<T extends object>(...layers: (T | undefined)[]): T {
  const merged: Record<string, unknown> = {};
  for (const layer of layers) {
    for (const [key, value] of Object.entries(layer ?? {})) {
      if (value !== undefined) merged[key] = key === "env" ? { ...(merged.env as object), ...value } : value;
    }
  }
  return merged as T;
}

/** Nothing, for a task that needs only a worker. */
export function needsOf({ cores, memory, gpus }: TaskOptions): Needs | undefined {
  if (cores === undefined && !memory && !gpus) return undefined;
  return { cores, memory: Math.ceil(bytesOfSize(memory ?? 0)), gpus: gpus ?? 0 };
}
