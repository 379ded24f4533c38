// Notes the environment variables and the arguments that the user's code and packages read.
import { syncBuiltinESMExports } from "node:module";
import os from "node:os";
import { isMainThread } from "node:worker_threads";
import { printsOnly } from "../../codec";
import { ARGUMENTS, NAMES, OF_THE_START, presentEnvAndArgs, valueOfVariable } from "../../io";
import { type Callee, callersOf } from "../../support/callers";
import { keyOfVariable, realEnv, standInForArguments, standInForEnv } from "../../support/env-vars";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { IS_WINDOWS } from "../../support/system/windows";
import { currentFileLog, jobContext } from "../worker/context";
import type { ReadTracker } from "./tracker";

/** Asking who reads takes microseconds, and some code reads in its inner loops. Past so many reads of a name in so long, anyone may have. */
const [MOST_LOOKS, WINDOW_MS] = [50, 20];

/** What Node reads for itself, such as all variables for a program that it starts, is not the caller's. */
function isTheirs(callee: Callee): boolean {
  const files = callersOf(callee, 6).filter((file) => file !== "");
  return (
    files.length > 0 && !files[0].startsWith("node:") && !isLibraryFile(files[0]) && !files.some(printsOnly)
  );
}

type Note = (name: string, callee: Callee) => void;

function noter(tracker: ReadTracker): Note {
  const looks = new Map<string, { count: number; since: number; isTheirs: boolean }>();
  return (given, callee) => {
    const name = given === NAMES || given === ARGUMENTS ? given : keyOfVariable(given);
    const job = jobContext.getStore();
    // One that the task has assigned itself is no input of it.
    if (job?.env && name in realEnv() && job.env[name] !== realEnv()[name]) return;
    const at = performance.now();
    let state = looks.get(name);
    if (!state || at - state.since > WINDOW_MS)
      looks.set(name, (state = { count: 0, since: at, isTheirs: false }));
    const isAsked = ++state.count <= MOST_LOOKS;
    if (isAsked && !isTheirs(callee)) return;
    state.isTheirs ||= isAsked;
    if (!state.isTheirs && !isTheirs(callee)) return;
    currentFileLog()?.variables.add(name);
    if (state.count <= MOST_LOOKS + 1)
      tracker.noteVariable(name, valueOfVariable(name, presentEnvAndArgs()), isAsked ? callee : undefined);
  };
}

function viewOf(env: NodeJS.ProcessEnv, tracker: ReadTracker, note: Note): NodeJS.ProcessEnv {
  /** The names that a copy of the whole has still to read. */
  let listed = new Set<string | symbol>();
  let isListingTheirs = false;
  const read = (name: string | symbol, callee: Callee, isLast: boolean): void => {
    const isListed = listed.has(name);
    if (isLast) listed.delete(name);
    if (typeof name !== "string" || name in Object.prototype) return;
    if (!isListed || (isLast && isListingTheirs && !OF_THE_START.test(name))) note(name, callee);
  };
  return new Proxy(env, {
    ownKeys: function ownKeys() {
      listed = new Set(Reflect.ownKeys(env));
      if ((isListingTheirs = isTheirs(ownKeys))) note(NAMES, ownKeys);
      return [...listed];
    },
    get: function get(_, name) {
      if (!isListingTheirs && listed.delete(name) && isTheirs(get)) note(name as string, get);
      else if (isListingTheirs || !listed.has(name)) read(name, get, true);
      return Reflect.get(env, name);
    },
    has: function has(_, name) {
      return (listed.delete(name), read(name, has, true), name in env);
    },
    getOwnPropertyDescriptor: function describe(_, name) {
      return (read(name, describe, false), Reflect.getOwnPropertyDescriptor(env, name));
    },
    set: function set(_, name, value) {
      if (isPackageFile(callersOf(set, 1)[0] ?? "")) tracker.assignedByPackages.add(name);
      return Reflect.set(env, name, value);
    },
  });
}

/** A thread has a copy, with the names of `copyOfEnv`. */
function ignoringCase(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const keyOf = (name: string | symbol): string | symbol =>
    name in Object.prototype ? name : keyOfVariable(name);
  return new Proxy(env, {
    get: (_, name) => Reflect.get(env, keyOf(name)),
    has: (_, name) => keyOf(name) in env,
    set: (_, name, value) => Reflect.set(env, keyOf(name), value),
    deleteProperty: (_, name) => Reflect.deleteProperty(env, keyOf(name)),
    getOwnPropertyDescriptor: (_, name) => Reflect.getOwnPropertyDescriptor(env, keyOf(name)),
  });
}

export function watchVariables(tracker: ReadTracker): void {
  const note = noter(tracker);
  if (IS_WINDOWS && !isMainThread) process.env = ignoringCase(process.env);
  standInForEnv((env) => viewOf(env, tracker, note));
  standInForArguments((get) => note(ARGUMENTS, get));
  // These read the environment in native code.
  for (const [name, variable] of [
    ["homedir", "HOME"],
    ["tmpdir", "TMPDIR"],
  ] as const) {
    const original = os[name];
    os[name] = Object.defineProperties(function watched() {
      return (note(variable, watched), original());
    }, Object.getOwnPropertyDescriptors(original));
  }
  syncBuiltinESMExports();
}
