// The snapshot of a call. Its root is the array `[fn, receiver, args]`, so that what they share stays shared.
import { encodeWith } from "./encode/encode";
import type { EncodeOptions } from "./encode/encoder";
import type { PathStep, Visit } from "./encode/visit";
import { type Graph, isAllText, NONE, packedText } from "./graph";
import { type Field, FIRST_ITEM, listOf, Node, settled } from "./nodes";
import { pack, unpack } from "./pack";
import { arePlain, bytesOfArgs, type Plain } from "./plain";
import type { Template } from "./template";

export interface CallParts<Part = Field> {
  fn: Part;
  receiver: Part;
  args: Part[];
  /** What a command reads, as a list of one or none. */
  stdin: Part[];
}

const [FN, RECEIVER, ARGS, STDIN] = [0, 1, 2, 3].map((at) => FIRST_ITEM + at);

const callNode = (fn: Field, receiver: Field, args: Node, stdin: Field[] = NONE): Node =>
  new Node(
    "array",
    stdin.length > 0 ? [null, null, fn, receiver, args, ...stdin] : [null, null, fn, receiver, args],
  );

export function partsOfCall({ root }: Pick<Graph, "root">): CallParts {
  const { fields } = root as Node;
  const stdin = fields.length > STDIN ? fields.slice(STDIN) : NONE;
  return {
    fn: fields[FN],
    receiver: fields[RECEIVER],
    args: (fields[ARGS] as Node).fields.slice(FIRST_ITEM),
    stdin,
  };
}

/** The array of a call's arguments. */
export const argumentsOfCall = ({ root }: Graph): Node => (root as Node).fields[ARGS] as Node;

export const withoutFunction = ({ root }: Graph): Node =>
  new Node("array", (root as Node).fields.with(FN, undefined));

const stepToArgument = (at: number): PathStep => ({ text: `args[${at}]` });
const FIRST_STEPS = Array.from({ length: 8 }, (_, at) => stepToArgument(at));

export function encodeCall({ fn, receiver, args, stdin }: CallParts<unknown>, options: EncodeOptions): Graph {
  return encodeWith(options, (encoder) => {
    const list = listOf([]);
    for (let at = 0; at < args.length; at++)
      list.fields.push(encoder.field(args[at], undefined, FIRST_STEPS[at] ?? stepToArgument(at)));
    const input = stdin.map((each) => encoder.field(each, undefined, stepToArgument(args.length)));
    const self = encoder.field(receiver, undefined, { text: "this" });
    const owner = { value: receiver, node: list as Node, step: { text: "" }, isLenient: false } as Visit;
    return callNode(encoder.field(fn, owner, { text: "" }, true), self, list, input);
  }).graph;
}

/**
 * The same snapshot as `encodeCall` gives, from one of the function that is at hand. Nothing if the arguments may
 * hold something that the function holds too.
 */
export function encodeCallOf(template: Template, args: unknown[], options: EncodeOptions): Graph | undefined {
  if (template.hasData && args.some((arg) => arg === Object(arg) || typeof arg === "symbol"))
    return undefined;
  const graph = encodeCall({ fn: undefined, receiver: undefined, args, stdin: NONE }, options);
  if (graph.named.length > 0) return undefined;
  (graph.root as Node).fields[FN] = template.graph.root;
  graph.named = template.graph.named;
  return graph;
}

/** Arguments that need nothing beside them: the values themselves, or the text of their packed array. */
export type LightArgs = Plain[] | string;

/** Larger arguments may have to be sealed, and gain nothing by sharing a message. */
const MOST_LIGHT_BYTES = 1 << 15;

/** A call's arguments as text, if they are small data. */
export function textOfArguments(call: Graph): string | undefined {
  if (call.futures.length + call.files.length > 0 || call.hasBytes || call.bytes! > MOST_LIGHT_BYTES)
    return undefined;
  const packed = pack(argumentsOfCall(call));
  if (!isAllText(packed) || packed.text.length > 4 * MOST_LIGHT_BYTES) return undefined;
  // JSON gives a text in pieces, which take twice the memory. Reading it joins them.
  packed.text.charCodeAt(0);
  return packed.text;
}

/** `fn` is the snapshot of the function. */
export function graphOfLightCall(fn: Graph, args: LightArgs): Graph {
  const list = typeof args === "string" ? (unpack(packedText(args)).root as Node) : listOf(args);
  return {
    root: callNode(fn.root, undefined, list),
    futures: NONE,
    files: NONE,
    named: fn.named,
    bytes: bytesOfArgs(args),
  };
}

/** The arguments of a call with its inputs in place, if they are all `Plain`. */
export function plainArguments(call: Graph): Plain[] | undefined {
  const args = call.futures.length > 0 && (argumentsOfCall(call) as Node<"array">).items.map(settled);
  return args && arePlain(args) ? args : undefined;
}
