import { types } from "node:util";
import { isMainThread } from "node:worker_threads";
import type { Callee } from "./callers";
import { watchEnviron } from "./system/libc";
import { IS_WINDOWS } from "./system/windows";

export type EnvVars = Readonly<Record<string, string | undefined>>;

/** Reading every variable takes some 20 µs. Past this many readings, a quicker test is worth loading. */
const READINGS_BEFORE_WATCHING = 200;

/** Windows ignores the case of a name, where a copy or a thread's `process.env` would not. */
export const keyOfVariable = <Name>(name: Name): Name =>
  IS_WINDOWS && typeof name === "string" ? (name.toUpperCase() as Name) : name;

export const copyOfEnv = (env: EnvVars): NodeJS.ProcessEnv =>
  IS_WINDOWS
    ? Object.fromEntries(Object.entries(env).map(([name, value]) => [keyOfVariable(name), value]))
    : { ...env };

/** As it was when the library was loaded. */
export const INITIAL_ENV: EnvVars = copyOfEnv(process.env);

/** Unset if other code has put an object of its own in the place of `process.env`. */
const NATIVE =
  Object.getPrototypeOf(process.env) === Object.prototype || types.isProxy(process.env)
    ? undefined
    : process.env;

let [view, behind]: NodeJS.ProcessEnv[] = [];

/** Puts something in the place of `process.env` that passes everything on to it. */
export function standInForEnv(viewOf: (env: NodeJS.ProcessEnv) => NodeJS.ProcessEnv): void {
  process.env = view = viewOf((behind = process.env));
}

/** For the library's own reads, which are no task's. */
export const realEnv = (): NodeJS.ProcessEnv => (process.env === view ? behind : process.env);

let last = INITIAL_ENV;
let isAsLast: (() => boolean) | undefined;
let readings = 0;
const assigned = new Set<string>();

/** A copy of `process.env`: the same object for as long as nothing in that changes. */
export function currentEnv(): EnvVars {
  const env = realEnv();
  if (isAsLast?.() && env === NATIVE) return last;
  const names = Reflect.ownKeys(env) as string[];
  if (
    names.length !== Object.keys(last).length ||
    names.some((name) => env[name] !== last[keyOfVariable(name)])
  ) {
    last = copyOfEnv(env);
    for (const name of Object.keys(differences(INITIAL_ENV, last))) assigned.add(name);
  }
  const canWatch = isMainThread && env === NATIVE && (isAsLast || ++readings === READINGS_BEFORE_WATCHING);
  isAsLast = canWatch ? watchEnviron(names.length) : undefined;
  return last;
}

/** The variables that have been seen to change since the library was loaded. */
export function assignedVariables(): string[] {
  currentEnv();
  return [...assigned];
}

/** The variables in which `to` differs from `from`. One that it lacks is `undefined`. */
export function differences(from: EnvVars, to: EnvVars): EnvVars {
  const names = Object.keys({ ...from, ...to }).filter((name) => from[name] !== to[name]);
  return Object.fromEntries(names.map((name) => [name, to[name]]));
}

export function assignEnv(changes: EnvVars): void {
  for (const [name, value] of Object.entries(changes)) {
    if (value === undefined) delete realEnv()[name];
    else realEnv()[name] = value;
  }
}

let argv = process.argv;

/** What `process.argv` has after the script, with no read noted. */
export const realArguments = (): string[] => argv.slice(2);

export function standInForArguments(onRead: (getter: Callee) => void): void {
  Object.defineProperty(process, "argv", {
    get: function get() {
      return (onRead(get), argv);
    },
    set: (value) => (argv = value),
  });
}
