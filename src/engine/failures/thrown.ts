import { FlowError } from "../../support/errors";
import { masked, noteSecrets } from "../../support/secrets";
import { describeThrown, isError, preview, readSafely } from "../../support/text";
import { shorten } from "../../views/format";
import type { Thrown } from "../../views/model";
import { framesOf } from "./frames";

const [MOST_CAUSES, MOST_FIELDS, LONGEST_MESSAGE] = [10, 8, 4000];

/** Stacks as V8 wrote them, for errors whose `stack` has been rewritten. */
const rawStacks = new WeakMap<object, string>();

/** The lines of an error's stack that are frames. Its message is cut off, since it may look like some. */
export function rawFrames(error: unknown): string {
  if (!isError(error)) return "";
  const stack = rawStacks.get(error) ?? String(readSafely(error, "stack") ?? "");
  const message = readSafely(error, "message");
  const at = typeof message === "string" && message.includes("\n") ? stack.indexOf(message) : -1;
  return at < 0 ? stack.slice(stack.indexOf("\n") + 1) : stack.slice(at + (message as string).length);
}

export function rewriteStack(error: unknown, text: string): void {
  if (!isError(error)) return;
  if (!rawStacks.has(error)) rawStacks.set(error, String(readSafely(error, "stack") ?? ""));
  // Fails for a frozen error, which then keeps the stack it had.
  Reflect.defineProperty(error, "stack", { value: text, writable: true, configurable: true });
}

function describe(error: unknown): Thrown {
  noteSecrets("", error);
  const { name, message } = describeThrown(error);
  // The library's own errors say it all in their message.
  const keys = isError(error) && !(error instanceof FlowError) ? Object.keys(error) : [];
  const fields = keys
    .filter((key) => !["name", "message", "stack", "cause", "errors"].includes(key))
    .slice(0, MOST_FIELDS)
    .map((key): [string, string] => [key, preview(masked(key, readSafely(error as object, key)), 120)]);
  return { name, message: shorten(message, LONGEST_MESSAGE), fields, frames: framesOf(rawFrames(error)) };
}

/** An error, then its causes and the members of an `AggregateError`, each with its value. */
export function chainOf(error: unknown): { thrown: Thrown; value: unknown }[] {
  const chain = [{ thrown: describe(error), value: error }];
  for (const { value } of chain) {
    if (!isError(value)) continue;
    const members = readSafely(value, "errors");
    const related: [string, unknown][] = Array.isArray(members)
      ? members
          .slice(0, MOST_CAUSES)
          .map((member, index) => [`Error ${index + 1} of ${members.length}`, member])
      : [];
    const cause = readSafely(value, "cause");
    if (cause !== undefined) related.push(["Caused by", cause]);
    for (const [relation, other] of related) {
      if (chain.length > MOST_CAUSES || chain.some((link) => link.value === other)) continue;
      chain.push({ thrown: { ...describe(other), relation }, value: other });
    }
  }
  return chain;
}
