import { holdingDebugger } from "../../capture/closures/inspector";
import { type Field, type Graph, Node, NONE } from "../graph";
import { isLongText, SHORTEST_TEXT, textNode } from "../text";
import { LONG_TEXT } from "./budget";
import { Encoder } from "./encoder";
import type { EncodeOptions, Step, Visit } from "./visit";

function encodeOnce(options: EncodeOptions, reach: (encoder: Encoder) => Field): Encoder {
  const encoder = new Encoder(options);
  holdingDebugger(() => encoder.finish(reach(encoder)));
  return encoder;
}

/**
 * An encoder that has finished with the root that `reach` gives. That may be called twice: a sentinel is known only
 * once all is reached, and if it lay in a bulk, the second snapshot keeps it out.
 */
export function encodeWith(options: EncodeOptions, reach: (encoder: Encoder) => Field): Encoder {
  const first = encodeOnce(options, reach);
  return first.isSpoilt ? encodeOnce(options, reach) : first;
}

const graphOf = (options: EncodeOptions, reach: (encoder: Encoder) => Field): Graph =>
  encodeWith(options, reach).graph;

/** A snapshot of one value. `name` starts the paths in error messages. */
export function encode(value: unknown, name: string, options: EncodeOptions): Graph {
  const isLoose = options.functions === "ship" && !options.isResult && typeof value === "object";
  return graphOf(isLoose ? { ...options, isLoose } : options, (encoder) =>
    encoder.field(value, undefined, { text: name }),
  );
}

const stepToArgument = (at: number): Step => ({ text: `args[${at}]` });
const FIRST_STEPS = Array.from({ length: 8 }, (_, at) => stepToArgument(at));

/** A snapshot of a call: its root is the array `[fn, receiver, args]`, so that what they share stays shared. */
export function encodeCall(fn: unknown, receiver: unknown, args: unknown[], options: EncodeOptions): Graph {
  return graphOf(options, (encoder) => {
    const list = new Node("array", [null, null]);
    for (let at = 0; at < args.length; at++)
      list.fields.push(encoder.field(args[at], undefined, FIRST_STEPS[at] ?? stepToArgument(at)));
    const self = encoder.field(receiver, undefined, { text: "this" });
    const owner = { value: receiver, node: list, step: { text: "" }, isLenient: false } as Visit;
    return new Node("array", [null, null, encoder.field(fn, owner, { text: "" }, true), self, list]);
  });
}

/** The same snapshot, made with no encoder, if no argument is an object. `fn` is the snapshot of the function. */
export function encodePrimitiveCall(fn: Graph | undefined, args: unknown[]): Graph | undefined {
  let bytes = 0;
  for (const arg of args) {
    if (typeof arg === "function" || typeof arg === "symbol" || (typeof arg === "object" && arg !== null))
      return undefined;
    if (typeof arg === "string") bytes += arg.length;
  }
  if (bytes > LONG_TEXT) return undefined;
  // Of exactly this size: an array that has been pushed to has room for many more.
  const fields = ([null, null] as Field[]).concat(args as Field[]);
  if (bytes >= SHORTEST_TEXT) fields.forEach((arg, at) => isLongText(arg) && (fields[at] = textNode(arg)));
  return callOnList(fn, new Node("array", fields), bytes);
}

/** The snapshot of a call with no receiver, whose `list` of arguments leads to nothing that others need to find. */
export function callOnList(fn: Graph | undefined, list: Node, bytes: number): Graph {
  const root = new Node("array", [null, null, fn?.root, undefined, list]);
  return { root, futures: NONE, files: NONE, named: fn?.named ?? NONE, bytes };
}

/** The three parts of a call's snapshot. */
export function partsOfCall(call: Graph): { fn: Field; receiver: Field; args: Field[] } {
  const { fields } = call.root as Node;
  return { fn: fields[2], receiver: fields[3], args: (fields[4] as Node).fields.slice(2) };
}
