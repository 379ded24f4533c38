import { withDebugger } from "../../capture";
import type { Graph } from "../graph";
import type { Field } from "../nodes";
import { Encoder } from "./encoder";
import type { EncodeOptions } from "./visit";

function encodeOnce(options: EncodeOptions, reach: (encoder: Encoder) => Field): Encoder {
  const encoder = new Encoder(options);
  withDebugger(() => encoder.finish(reach(encoder)));
  return encoder;
}

/**
 * An encoder that has finished with the root that `reach` gives. That may be called twice: an object that a package holds is known only
 * once all is reached, and if it lay in a bulk, the second snapshot keeps it out.
 */
export function encodeWith(options: EncodeOptions, reach: (encoder: Encoder) => Field): Encoder {
  const first = encodeOnce(options, reach);
  return first.mustRepeat ? encodeOnce(options, reach) : first;
}

/** A snapshot of one value. `name` starts the paths in error messages. */
export function encode(value: unknown, name: string, options: EncodeOptions): Graph {
  const isLoose = options.functions === "ship" && !options.isResult && typeof value === "object";
  return encodeWith(isLoose ? { ...options, isLoose } : options, (encoder) =>
    encoder.field(value, undefined, { text: name }),
  ).graph;
}
