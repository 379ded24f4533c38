/** The files of the frames that called `callee`, innermost first. A built-in function has none. */
export function callersOf(callee: (...args: never[]) => unknown, count: number): string[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  try {
    Error.prepareStackTrace = (_error, frames) => frames;
    Error.stackTraceLimit = count;
    Error.captureStackTrace(holder, callee);
    return holder.stack!.map((frame) => frame.getScriptNameOrSourceURL() ?? "");
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}
