import { isLibraryFile } from "../../support/paths";
import { assignedName } from "./declarations";
import { offsetAt, type Position, type Script, scriptOfFrame, toPath } from "./scripts";

/** A place in the user's code. */
export interface CallPosition extends Position {
  script: Script;
  functionName: string;
}

/** Enough to get past `Array.map`. Each frame more adds to the cost of every call. */
const FRAMES_KEPT = 2;

function traceFrom(entry: (...args: never[]) => unknown): object {
  const [trace, limit] = [{}, Error.stackTraceLimit];
  Error.stackTraceLimit = FRAMES_KEPT;
  Error.captureStackTrace(trace, entry);
  Error.stackTraceLimit = limit;
  return trace;
}

/** Where the library was called from. Recording is quick; the work of reading it is left for later. */
export class Site {
  /** Dropped once it is read: its frames keep their functions alive, and those the variables of whole cells. */
  private trace: object | undefined;
  declare private place?: CallPosition;

  /**
   * Frames from the function `entry` up are left out. An error that the entry has made itself is quicker
   * and smaller, but its frames begin with the entry's own, which keeps the entry's `this` alive.
   */
  constructor(entry?: ((...args: never[]) => unknown) | Error) {
    this.trace = typeof entry === "function" ? traceFrom(entry) : entry;
  }

  locate(): CallPosition | undefined {
    if (this.trace) [this.place, this.trace] = [placeIn(this.trace), undefined];
    return this.place;
  }

  /** The variable that the call's value is assigned to. */
  assignedName(): string | undefined {
    const place = this.locate();
    return place && assignedName(place.script, offsetAt(place.script, place));
  }
}

function placeIn(trace: object): CallPosition | undefined {
  const format = Error.prepareStackTrace;
  Error.prepareStackTrace = (_error, frames) => frames;
  const frames = Reflect.get(trace, "stack") as NodeJS.CallSite[] | string;
  Error.prepareStackTrace = format;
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
