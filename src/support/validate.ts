import type * as Valibot from "valibot";
import { ConfigError } from "./errors";
import { bytesOfSize } from "./size";
import { preview } from "./text";

export type V = typeof Valibot;
type Entries = Valibot.ObjectEntries;

/** The longest wait that `setTimeout` honours. */
const LONGEST_TIMER = 2 ** 31 - 1;

/** Schemas that several option sets share. The message of each completes "… must be". */
function commonSchemas(v: V) {
  const number = (message: string, test: (value: number) => boolean) =>
    v.custom<number>((value) => typeof value === "number" && test(value), message);
  return {
    number,
    flag: v.boolean("true or false"),
    text: v.custom<string>((value) => typeof value === "string" && value !== "", "a string, not empty"),
    fn: v.function("a function"),
    count: (least: number, most = Infinity) =>
      number(
        `a whole number, ${most === Infinity ? `${least} or more` : `from ${least} to ${most}`}`,
        (value) => Number.isSafeInteger(value) && value >= least && value <= most,
      ),
    milliseconds: (least: number) =>
      number(
        `a number of milliseconds from ${least} to ${LONGEST_TIMER}`,
        (value) => value >= least && value <= LONGEST_TIMER,
      ),
    size: v.custom<number | string>(
      (value) => bytesOfSize(value) >= 0,
      'a number of bytes, or a size such as "2GB"',
    ),
    oneOf: (...choices: string[]) => v.picklist(choices, `one of ${choices.map((c) => `"${c}"`).join(", ")}`),
  };
}

export type Schemas = ReturnType<typeof commonSchemas>;

/**
 * Makes a check for a set of optional keys. It throws a `ConfigError` that names the key at fault.
 * The schemas are built on first use, to keep importing the library quick.
 */
export function optionChecker(
  describe: (is: Schemas, v: V) => Entries,
  required: string[] = [],
): (options: unknown, caller: string) => void {
  let entries: Entries | undefined;
  return (options, caller) => {
    if (typeof options !== "object" || options === null || Array.isArray(options)) {
      throw new ConfigError(`${caller} takes an object of options, not ${preview(options)}.`);
    }
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    const missing = required.find((name) => !given.some(([key]) => key === name));
    if (missing) throw new ConfigError(`${caller} needs the option "${missing}".`);
    for (const [key, value] of given) {
      const v = require("valibot") as V;
      entries ??= describe(commonSchemas(v), v);
      if (!Object.hasOwn(entries, key)) {
        const known = Object.keys(entries).sort().join(", ");
        throw new ConfigError(`${caller} has no option "${key}". Its options are: ${known}.`);
      }
      const issue = v.safeParse(entries[key] as Valibot.GenericSchema, value).issues?.[0];
      if (!issue) continue;
      const inner = v.getDotPath(issue);
      const name = inner ? `${key}.${inner}` : key;
      throw new ConfigError(
        issue.expected === "never"
          ? `${caller} has no option "${name}": "${key}" must be ${issue.message}.`
          : `${caller}: "${name}" must be ${issue.message}, not ${preview(issue.input)}.`,
      );
    }
  };
}

export function requireFunction(value: unknown, caller: string): void {
  if (typeof value !== "function")
    throw new ConfigError(`${caller} takes a function, not ${preview(value)}.`);
}

export function requireCount(value: unknown, least: number, what: string): void {
  if (!Number.isSafeInteger(value) || (value as number) < least) {
    throw new ConfigError(`${what} must be a whole number, ${least} or more, not ${preview(value)}.`);
  }
}
