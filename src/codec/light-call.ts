// A call whose arguments are small data is kept and sent as its function's template and `LightArgs`.
import { callOnList, encodePrimitiveCall, partsOfCall } from "./encode/encode";
import { type Graph, isAllText, type Node, packedText, settled } from "./graph";
import { pack, unpack } from "./pack";
import { arePlain, type LightArgs } from "./plain";

/** Larger arguments may have to be sealed, and gain nothing by sharing a message. */
const MOST_BYTES = 1 << 15;

/** The arguments of a call with its inputs in place, if the call holds nothing else but its function. */
export function lightArgsOf(call: Graph): LightArgs | undefined {
  const { fields } = call.root as Node;
  if (fields.length > 5 || fields[3] !== undefined || call.files.length > 0 || call.bytes! > MOST_BYTES)
    return undefined;
  const args = call.futures.length > 0 && partsOfCall(call).args.map(settled);
  if (args && arePlain(args)) return args;
  if (call.hasBytes) return undefined;
  const packed = pack(fields[4]);
  if (!isAllText(packed) || packed.shared.length > 0 || packed.text.length > 4 * MOST_BYTES) return undefined;
  // JSON gives a text in pieces, which take twice the memory. Reading it joins them.
  packed.text.charCodeAt(0);
  return packed.text;
}

/** `fn` is the snapshot of the function. */
export function graphOfLightCall(fn: Graph, args: LightArgs): Graph {
  return typeof args === "string"
    ? callOnList(fn, unpack(packedText(args)).root as Node, args.length)
    : encodePrimitiveCall(fn, args)!;
}
