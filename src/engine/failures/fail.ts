import { headline } from "../../support/text";

const MOST_LINES = 200;

/** A failure as a value: what a function wrapped in `maybe` gives instead of throwing. */
export class Fail {
  /** @internal */
  constructor(name: string, error: unknown, failedArguments: Fail[] = []) {
    this.name = name;
    this.error = error;
    this.failedArguments = failedArguments;
  }

  /** The function that failed or was skipped. */
  readonly name: string;

  /** What was thrown; for a skipped call, by the first root cause. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as in a `catch`
  readonly error: any;

  /** The arguments that had failed, so that the call was skipped. Empty for a root cause. */
  readonly failedArguments: Fail[];

  /** The calls that were skipped, down to every root cause. */
  toString(): string {
    const lines: string[] = [];
    const seen = new Set<Fail>();
    const stack: [Fail, number][] = [[this, 0]];
    for (let top = stack.pop(); top; top = stack.pop()) {
      const [fail, depth] = top;
      if (seen.has(fail)) continue;
      seen.add(fail);
      const isRoot = fail.failedArguments.length === 0;
      const text = isRoot
        ? `${fail.name} failed: ${headline(fail.error)}`
        : `${fail.name} was skipped because`;
      if (isRoot || lines.length < MOST_LINES) lines.push("  ".repeat(Math.min(depth, 20)) + text);
      for (const argument of [...fail.failedArguments].reverse()) stack.push([argument, depth + 1]);
    }
    return `Fail: ${lines.join("\n")}`;
  }
}

/** Whether a value is a `Fail`. */
// With `object`, TypeScript sees that `filter((each) => !failed(each))` leaves the strings or numbers.
export function failed(value: unknown): value is Fail & object {
  return value instanceof Fail;
}

/** The `Fail` of a call that must be skipped because of its arguments, if any of them has failed. */
export function skipFor(name: string, args: unknown[]): Fail | undefined {
  const failures = args.filter(failed);
  return failures.length > 0 ? new Fail(name, failures[0].error, failures) : undefined;
}
