// What is stored of the environment variables that a task has read.
import { createHmac } from "node:crypto";
import { assignedVariables, type EnvVars, INITIAL_ENV, realArguments, realEnv } from "../../support/env-vars";
import { sha256 } from "../../support/hash";
import { ownZone } from "../../support/locale";
import { statOf } from "../../support/stat";
import { findProgram } from "../../support/system/programs";
import { MISSING } from "./observe";

/** These count as variables, by names that none has. */
export const [ARGUMENTS, COMMANDS_LOCALE] = ["process.argv", "the locale"];
/** With no `TZ`. A key has that. */
export const MACHINES_ZONE = "the machine's time zone";
export const [NAMES, ASSIGNED] = ["the set of environment variables", "a variable that the notebook sets"];
/** Begins the name under which a program on PATH counts. */
export const PROGRAM = "the program ";

/** These are new with each start. They count for code that names them, and not for code that goes through all. */
export const OF_THE_START = /^(_|SHLVL|OLDPWD|JPY_\w+|GLIBC_TUNABLES|NODE_CHANNEL_\w+|TSLAB_FLOW_\w+)$/;

export interface EnvAndArgs {
  env: EnvVars;
  args: string[];
  /** The option `ignoreEnv`. */
  ignored?: string[];
}

export const presentEnvAndArgs = (): EnvAndArgs => ({ env: realEnv(), args: realArguments() });

export function valueOfVariable(name: string, { env, args, ignored = [] }: EnvAndArgs): string | undefined {
  const counted = (names: string[]): string[] =>
    names
      .filter((each) => env[each] !== undefined && !OF_THE_START.test(each) && !ignored.includes(each))
      .sort();
  // A kernel's own arguments name its connection, which is new each time.
  if (name === ARGUMENTS) return args.includes("--config-path") ? "[]" : JSON.stringify(args);
  if (name === NAMES) return counted(Object.keys(env)).join();
  if (name === ASSIGNED) return assignedIn(env, counted(assignedVariables()));
  if (name.startsWith(PROGRAM)) {
    const stats = statOf(findProgram(name.slice(PROGRAM.length), env.PATH) ?? "");
    return stats && `${stats.size} ${stats.mtimeMs}`;
  }
  if (name !== COMMANDS_LOCALE) return env[name];
  const parts = ["LC_COLLATE", "LC_CTYPE", "LC_NUMERIC", "LC_TIME"];
  return parts.map((part) => env.LC_ALL || env[part] || env.LANG || "C").join();
}

function assignedIn(env: EnvVars, names: string[]): string | undefined {
  const changed = names.filter((name) => env[name] !== INITIAL_ENV[name]);
  return changed.length > 0 ? JSON.stringify(changed.map((name) => [name, env[name]])) : undefined;
}

let keys: () => string[] = () => [""];

/** Says where the keys of the hashes come from. The first is the own store's. */
export function useVariableKeys(source: typeof keys): void {
  keys = source;
}

const keyed = (key: string, name: string, value: string): string =>
  createHmac("sha256", key).update(`${name}=${value}`).digest("hex").slice(0, 16);

/** A plain hash would let whoever has an entry guess a weak password. */
export function digestOfVariable(name: string, envAndArgs: EnvAndArgs): string {
  if (name === MACHINES_ZONE) return ownZone();
  const value = valueOfVariable(name, envAndArgs);
  // A secret is made only for a store that has a secret to keep.
  const isOpen = name === COMMANDS_LOCALE || name.startsWith(PROGRAM);
  return value === undefined ? MISSING : keyed(isOpen ? "" : keys()[0], name, value);
}

/** Whether a variable has the value that some store has this digest of. Earlier releases stored a plain hash. */
export function hasDigest(name: string, digest: string, envAndArgs: EnvAndArgs): boolean {
  if (name === MACHINES_ZONE) return digest === ownZone() || envAndArgs.ignored?.includes("TZ") === true;
  if (envAndArgs.ignored?.includes(name)) return true;
  const value = valueOfVariable(name, envAndArgs);
  if (value === undefined || digest === MISSING) return value === undefined && digest === MISSING;
  const isUnder = (key: string): boolean => keyed(key, name, value) === digest;
  return sha256(`${name}=${value}`).slice(0, 12) === digest || isUnder("") || keys().some(isUnder);
}

export const nameOfVariable = (name: string): string =>
  name === ARGUMENTS || name.includes(" ") ? name : `process.env.${name}`;
