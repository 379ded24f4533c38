/** The frames that called `callee`, innermost first. */
export function stackOf(callee: (...args: never[]) => unknown, count: number): NodeJS.CallSite[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  try {
    Error.prepareStackTrace = (_error, frames) => frames;
    Error.stackTraceLimit = count;
    Error.captureStackTrace(holder, callee);
    return holder.stack!;
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}

/** Their files. A built-in function has none. */
export const callersOf = (callee: (...args: never[]) => unknown, count: number): string[] =>
  stackOf(callee, count).map((frame) => frame.getScriptNameOrSourceURL() ?? "");

/** A function on the stack, at which a look at that begins. */
export type Callee = (...args: never[]) => unknown;
