import type { Environment } from "../support/environment";
import { sha256 } from "../support/hash";
import { MISSING } from "./observe";

/** These two count as variables, by names that none has. */
export const [ARGUMENTS, COMMANDS_LOCALE] = ["process.argv", "the locale"];

/** Stands for a copy of them all, of which a call is taken to use those that it names. */
export const ANY_VARIABLE = "*";

/** These are in the key, tell a worker its place, or hardly decide a result. */
export const HARMLESS = /^(TZ|HOME|PATH|PWD|USER|SHELL|TMPDIR|TSLAB_FLOW_\w+)$/;

/** Packages ask these how to print and where they run. They differ between a terminal and a notebook, or with each start. */
const OF_THE_SESSION =
  /^(_|SHLVL|OLDPWD|CI|TE?MP|DISPLAY|GLIBC_TUNABLES|CUDA_VISIBLE_DEVICES|COLUMNS|(JPY|JUPYTER|SSH|npm|XDG|VSCODE|TMUX|UV|NODE_CHANNEL)_.*)$|^TERM|DEBUG|COLOR|_proxy$|_PROXY$/;

export const isFollowed = (name: string): boolean => !HARMLESS.test(name) && !OF_THE_SESSION.test(name);

/** Even a hash would let a weak one be guessed, so it only counts whether it is set. */
const CREDENTIAL =
  /SECRET|TOKEN(?!S|I)|PASS(WORD|WD|PHRASE|$)|CREDENTIAL|(API|ACCESS|PRIVATE)_?KEY|_PWD$|AUTH(?!OR)/i;

export interface Surroundings {
  env: Environment;
  args: string[];
}

function valueOf(name: string, { env, args }: Surroundings): string | undefined {
  // A kernel's own arguments name its connection, which is new each time.
  if (name === ARGUMENTS) return args.includes("--config-path") ? "[]" : JSON.stringify(args);
  if (name !== COMMANDS_LOCALE) return env[name];
  const parts = ["LC_COLLATE", "LC_CTYPE", "LC_NUMERIC", "LC_TIME"];
  return parts.map((part) => env.LC_ALL || env[part] || env.LANG || "C").join();
}

/** What is stored of a variable's value. */
export function digestOfVariable(name: string, surroundings: Surroundings): string {
  const value = valueOf(name, surroundings);
  if (value === undefined) return MISSING;
  if (CREDENTIAL.test(name)) return "set";
  return sha256(`${name}=${value.replace(/(:\/\/[^/:@]*):[^@]*@/g, "$1@")}`).slice(0, 12);
}

export const nameOfVariable = (name: string): string =>
  name === ARGUMENTS || name === COMMANDS_LOCALE ? name : `process.env.${name}`;
