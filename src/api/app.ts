import { inspect, types } from "node:util";
import { type AnyFunction, setHomeObject, Site } from "../capture";
import { setEncoding } from "../codec";
import {
  type AppOptions,
  type AppSpec,
  checkAppOptions,
  checkShellAppOptions,
  isNoReceiver,
  mergeOptions,
  ownArguments,
  type ShellOptions,
  type StdinOption,
  submit,
  type TaskOptions,
} from "../engine";
import type { Command, ShellResult } from "../io";
import { ConfigError } from "../support/errors";
import { isWorker } from "../support/role";
import { requireFunction } from "../support/validate";
import { noteDefinition, UNNAMED } from "./definitions";
import { currentEngine } from "./engine";
import { appSpecs, type Future, futureOf, futureOfCall, specOf } from "./future";
import type { Applied, IsGeneric, Loose, LooseEach } from "./generic";
import { mapOver } from "./map";
import type { Arg, Args, Resolved } from "./types";

/* eslint-disable @typescript-eslint/no-explicit-any -- so that parameters with no annotation are `any`, as in a cell */

/** A function whose calls are tasks. Futures may stand anywhere in its arguments. */
export interface App<Parameters extends any[], Result, Options = AppOptions<Parameters>> {
  (...args: Args<Parameters>): Future<Result>;
  /** The same app with other options. */
  with(options: Options): App<Parameters, Result, Options>;
  /** One task for each item; a future of their results, in order. Cancelling it cancels them all. */
  map(items: Iterable<Arg<Parameters[0]>> | PromiseLike<Iterable<Parameters[0]>>): Future<Result[]>;
}

// eslint-disable-next-line @typescript-eslint/no-namespace -- so that a declaration file can name it through `App`
export declare namespace App {
  /** The app of a generic function. The type of a result follows from the arguments. */
  interface Generic<Fn, Parameters extends any[], Result> extends App<
    Parameters,
    Loose<Applied<Fn, any[], Result>>
  > {
    <Given extends Args<Parameters>>(...args: Given): Future<Applied<Fn, Resolved<Given>, Result>>;
    with(options: AppOptions<Parameters>): Generic<Fn, Parameters, Result>;
    map<Item extends Arg<Parameters[0]>>(
      items: Iterable<Item> | PromiseLike<Iterable<Item>>,
    ): Future<Applied<Fn, [Resolved<Item>], Result>[]>;
    map(items: Iterable<Arg<Parameters[0]>> | PromiseLike<Iterable<Parameters[0]>>): Future<any[]>;
  }
}

/** Against a bare signature, TypeScript would fix the type parameters of a generic function before `Fn` could see them. */
type Unfixed<Fn, Parameters extends any[], Result> = ((this: any, ...args: Parameters) => Result) &
  Fn & { name?: string };

/** Any other function has too few arguments for the overload, which is then left out of error messages. Completion still looks here. */
type IfGeneric<Fn, Parameters extends any[]> =
  IsGeneric<Fn> extends true
    ? [options?: AppOptions<LooseEach<Parameters>>]
    : [AppOptions<Parameters>, never];

/** The second branch lets a declared type of the app guide that of the function's result. */
type AppOf<Fn, Parameters extends any[], Result> =
  IsGeneric<Fn> extends true ? App.Generic<Fn, LooseEach<Parameters>, Result> : App<Parameters, Result>;

/** Options of `bashApp`. */
export type ShellAppOptions<Parameters extends any[] = any[]> = AppOptions<Parameters> &
  ShellOptions &
  StdinOption;

const checkerFor = (kind: AppSpec["kind"]): typeof checkAppOptions =>
  kind === "shell" ? checkShellAppOptions : checkAppOptions;

export function appFrom(spec: AppSpec): any {
  const base = spec.base ?? spec;
  function call(this: unknown, ...args: unknown[]): Future<unknown> {
    const limit = Error.stackTraceLimit;
    // `Array.map` and its like pass an index too, and have a frame between this one and the user's.
    Error.stackTraceLimit = args.length > 1 ? 3 : 2;
    // The error is made right here, since each frame that V8 walks adds a quarter to its cost.
    const site = new Site(isNoReceiver(this) ? new Error() : call);
    Error.stackTraceLimit = limit;
    base.isCalled = true;
    return futureOf(submit(currentEngine(), spec, ownArguments(spec, args, call), { receiver: this, site }));
  }
  function map(items: unknown): Future<unknown[]> {
    base.isCalled = true;
    return mapOver(spec, items, new Site(map));
  }
  function withOptions(options: TaskOptions): unknown {
    checkerFor(spec.kind)(options, `${spec.name}.with()`);
    const overrides = mergeOptions(spec.overrides, options);
    return appFrom({
      ...spec,
      name: options.name ?? spec.name,
      options: mergeOptions(spec.options, options),
      base,
      overrides,
    });
  }
  const { kind, fn, isMaybe, options } = spec;
  const { version, cwd, env, stdin, stdout, stderr, refresh } = options;
  const ifGiven = [...(refresh ? ["refresh"] : []), ...(stdin === undefined ? [] : ["stdin", stdin])];
  // Of its options, only those that can change a result count in the key of a join app that calls it.
  setEncoding(call, {
    as: "app",
    name: spec.name,
    definition: [fn, kind, isMaybe === true, version, cwd, env, stdout, stderr, ...ifGiven],
  });
  Object.defineProperties(call, {
    name: { value: spec.name },
    with: { value: withOptions },
    map: { value: map },
    [inspect.custom]: { value: () => `[App: ${spec.name}]` },
  });
  appSpecs.set(call, spec);
  return call;
}

export function specify(
  kind: AppSpec["kind"],
  fn: AnyFunction,
  options: TaskOptions,
  entry: (...args: any[]) => unknown,
  ownName = fn?.name,
): AppSpec {
  const caller = `${entry.name}()`;
  requireFunction(fn, caller);
  checkerFor(kind)(options, caller);
  if (specOf(fn) && kind !== "join") {
    throw new ConfigError(
      `${caller} was given "${fn.name}", which is an app already. To change its options, use ${fn.name}.with().`,
    );
  }
  if (types.isGeneratorFunction(fn))
    throw new ConfigError(
      `${caller} was given a generator function, whose results cannot leave its task one by one.\n` +
        "Return an array, as in app((n) => [...numbers(n)]), or stream with seq(items).map(fn).",
    );
  const site = new Site(entry);
  return {
    kind,
    fn,
    options: mergeOptions(options),
    site,
    isCalled: false,
    name: options.name ?? (ownName || site.assignedName() || UNNAMED),
  };
}

export function define(spec: AppSpec): any {
  noteDefinition(spec);
  if (spec.kind !== "join" && !isWorker()) currentEngine().executors.warmUp();
  return appFrom(spec);
}

/** For a generic function: the type of each result follows from the arguments. */
export function app<Parameters extends any[], Result, Fn>(
  fn: Unfixed<Fn, Parameters, Result>,
  ...options: IfGeneric<Fn, Parameters>
): AppOf<Fn, Parameters, Awaited<Result>>;
/**
 * Turns a function into an app, which runs on an executor. The function may use any helper, constant,
 * class or import that it can see.
 *
 * @example
 * const square = app((x: number) => x * x, { cache: true });
 * await square(square(3));
 */
export function app<Parameters extends any[], Result>(
  fn: (this: any, ...args: Parameters) => Result,
  options?: AppOptions<Parameters>,
): App<Parameters, Awaited<Result>>;
export function app(fn: AnyFunction, options: object = {}): unknown {
  return define(specify("function", fn, options as TaskOptions, app));
}

/** Makes a method of a class an app. The object is copied with each call. Declare the method `async`, so that its type can be awaited. */
app.method = function method(options: AppOptions = {}) {
  const site = new Site(method);
  checkAppOptions(options, "@app.method()");
  const make = (fn: AnyFunction, name: PropertyKey): unknown => {
    requireFunction(fn, "@app.method()");
    return define({
      kind: "function",
      fn,
      options: mergeOptions(options),
      site,
      name: options.name ?? String(name),
    });
  };
  return (target: any, key: any, descriptor?: PropertyDescriptor): any => {
    // Standard decorators get the method and a context; cells have the older kind by default.
    if (typeof key === "object") return make(target, key.name);
    const value = make(descriptor?.value, key);
    setHomeObject(descriptor!.value, target);
    return { ...descriptor, value };
  };
};

/**
 * Turns a function that returns a command into an app that runs the command with bash.
 *
 * @example
 * const sort = bashApp((from, to) => sh`sort ${from} > ${to}`);
 * const sorted = sort(file("words.txt"), output("sorted.txt")).outputs[0];
 */
export function bashApp<Parameters extends any[]>(
  fn: (this: any, ...args: Parameters) => string | Command | PromiseLike<string | Command>,
  options: ShellAppOptions<Parameters> = {},
): App<Parameters, ShellResult, ShellAppOptions<Parameters>> {
  return define(specify("shell", fn, options as TaskOptions, bashApp));
}

/** For a generic function: the type of each result follows from the arguments. */
export function joinApp<Parameters extends any[], Result, Fn>(
  fn: Unfixed<Fn, Parameters, Result>,
  ...options: IfGeneric<Fn, Parameters>
): AppOf<Fn, Parameters, Resolved<Result>>;
/**
 * Turns a function that calls apps into an app. It runs in the kernel, may return futures, and holds
 * no worker while it waits: use it for recursion, and for graphs that grow from results.
 *
 * @example
 * const fib = joinApp((n: number): any => (n < 2 ? n : add(fib(n - 1), fib(n - 2))));
 */
export function joinApp<Parameters extends any[], Result>(
  fn: (this: any, ...args: Parameters) => Result,
  options?: AppOptions<Parameters>,
): App<Parameters, Resolved<Result>>;
export function joinApp(fn: AnyFunction, options: object = {}): unknown {
  return define(specify("join", fn, options as TaskOptions, joinApp));
}

/**
 * Runs a block of code in place, or reuses its result if neither the code nor anything that it uses has changed.
 *
 * @example const model = await cached(() => train(rows));
 */
export function cached<Result>(fn: () => Result, options: AppOptions<[]> = {}): Future<Resolved<Result>> {
  const spec = specify("join", fn, options as TaskOptions, cached);
  spec.options = mergeOptions({ cache: true } as TaskOptions, spec.options);
  if (spec.name === UNNAMED) spec.name = "cached";
  noteDefinition(spec);
  return futureOfCall(spec, [], { site: spec.site });
}
