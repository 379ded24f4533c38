// Names decide what counts as a secret, since masking too much does no harm.
import { types } from "node:util";
import { currentEnv, type EnvVars } from "./env-vars";

const MASK = "***";
/** A shorter value would be found in too many other texts. */
const SHORTEST = 6;
const MOST_KNOWN = 200;
const [DEEPEST_SEARCHED, MOST_SEARCHED] = [3, 100];

const HINT = /key|token|secret|pass|auth|cred|cookie/i;
const SURE =
  /(^|_)(secret|password|passwd|passphrase|credentials?|authorization|(api|access|private)_?key)(_|$)|[a-z](password|secret)$/;
const LIKELY = /(^|_)(pass|auth|cookie)$|token$/;
/** These name where a secret is, or whose it is. */
const ABOUT = /_(file|path|dir|name|id|url|enabled)$/;
const WORD = /^[\p{L} ]{0,19}$/u;

/** A `token` may well be a word of a text, and a `key` is one only among environment variables. */
export function isSecret(name: string, value: unknown, isOfEnv = false): value is string {
  if (typeof value !== "string" || value === "" || !HINT.test(name)) return false;
  const words = name
    .replace(/([a-z\d])([A-Z])/g, "$1_$2")
    .replace(/[\W_]+/g, "_")
    .toLowerCase()
    .replace(/_?\d+$/, "");
  if (ABOUT.test(words)) return false;
  const isLikely = LIKELY.test(words) || ((isOfEnv || name === name.toUpperCase()) && words.endsWith("_key"));
  return SURE.test(words) || (isLikely && value.length >= 8 && !WORD.test(value));
}

export const masked = <T>(name: string, value: T): T | string =>
  isSecret(name, value) ? (remember(value), MASK) : value;

/** As it is, and as JSON and URLs write it. */
const spellingsOf = (secret: string): string[] => [
  secret,
  JSON.stringify(secret).slice(1, -1),
  encodeURIComponent(Buffer.from(secret).toString()),
];

const known = new Set<string>();
let [lastEnv, ofEnv]: [EnvVars?, [name: string, value: string][]?] = [];
/** Longest first, since one may hold another. */
let spellings: string[] | undefined;
const sources: (() => void)[] = [];

function remember(secret: string): void {
  if (secret.length < SHORTEST || known.has(secret)) return;
  if (known.add(secret).size > MOST_KNOWN) known.delete(known.values().next().value!);
  spellings = undefined;
}

/** Has the value of a variable or a field masked from now on if it is a secret, and likewise its own fields. It runs no getter. */
export function noteSecrets(name: string, value: unknown, depth = 0): void {
  if (isSecret(name, value)) return remember(value);
  if (typeof value !== "object" || value === null || depth === DEEPEST_SEARCHED || types.isProxy(value))
    return;
  if (Symbol.iterator in value) return;
  let count = 0;
  for (const key in value) {
    if (++count > MOST_SEARCHED) return;
    noteSecrets(key, Object.getOwnPropertyDescriptor(value, key)?.value, depth + 1);
  }
}

/** `source` is to note the present values of variables that can be assigned unseen. */
export const addSecretSource = (source: () => void): void => void sources.push(source);

export const maySuggestSecret = (name: string): boolean => HINT.test(name);

export function secretsOfEnv(): [name: string, value: string][] {
  const env = currentEnv();
  if (env === lastEnv) return ofEnv!;
  // Its old value is still somebody's secret.
  for (const [, value] of ofEnv ?? []) remember(value);
  [lastEnv, spellings] = [env, undefined];
  const all = Object.entries(env) as [string, string][];
  return (ofEnv = all.filter(([name, value]) => isSecret(name, value, true) && value.length >= SHORTEST));
}

/** Masks every known secret in a text, and the password of every URL. */
export function redact(text: string): string {
  if (text.length < SHORTEST) return text;
  for (const source of sources) source();
  const fromEnv = secretsOfEnv();
  spellings ??= [...new Set([...known, ...fromEnv.map(([, value]) => value)].flatMap(spellingsOf))].sort(
    (a, b) => b.length - a.length,
  );
  for (const spelling of spellings) if (text.includes(spelling)) text = text.replaceAll(spelling, MASK);
  return text.includes("@") ? text.replace(/(:\/\/[^\s/:]{0,256}:)[^\s/]{1,1024}@/g, `$1${MASK}@`) : text;
}
