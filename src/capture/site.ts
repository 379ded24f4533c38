import { isLibraryFile } from "../support/places";
import { assignedName } from "./declarations";
import { offsetAt, type Position, type Script, scriptOfFrame, toPath } from "./scripts";

/** A place in the user's code. */
export interface Place extends Position {
  script: Script;
  functionName: string;
}

/** Enough to get past `Array.map`. Each frame more adds to the cost of every call. */
const FRAMES_KEPT = 2;

/**
 * Where the library was called from. Recording is quick; the work of reading it is left for later.
 * It is an error only because that is the cheapest holder of a stack.
 */
export class Site extends Error {
  declare private place?: Place | null;

  /**
   * Frames from `entry` up are left out. A number of frames is quicker and takes half the memory, but
   * they begin with the caller's own, which keeps the caller's `this` alive.
   */
  constructor(entry: ((...args: never[]) => unknown) | number) {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = typeof entry === "number" ? entry : 0;
    super();
    if (typeof entry === "function") {
      Error.stackTraceLimit = FRAMES_KEPT;
      Error.captureStackTrace(this, entry);
    }
    Error.stackTraceLimit = limit;
  }

  locate(): Place | undefined {
    if (this.place === undefined) this.place = this.read() ?? null;
    return this.place ?? undefined;
  }

  /** The variable that the call's value is assigned to. */
  assignedName(): string | undefined {
    const place = this.locate();
    return place && assignedName(place.script, offsetAt(place.script, place));
  }

  private read(): Place | undefined {
    const format = Error.prepareStackTrace;
    Error.prepareStackTrace = (_error, frames) => frames;
    const frames = Reflect.get(this, "stack") as NodeJS.CallSite[] | string;
    Error.prepareStackTrace = format;
    // The frames keep their functions alive, and those the variables of whole cells.
    this.stack = "";
    if (!Array.isArray(frames)) return undefined;
    for (const frame of frames) {
      const name = toPath(frame.getScriptNameOrSourceURL() ?? "");
      if (name === "" || name.startsWith("node:") || isLibraryFile(name)) continue;
      const script = scriptOfFrame(name, frame.getScriptHash());
      const position = { line: frame.getLineNumber()! - 1, column: frame.getColumnNumber()! - 1 };
      return script && { script, ...position, functionName: frame.getFunctionName() ?? "" };
    }
    return undefined;
  }
}
