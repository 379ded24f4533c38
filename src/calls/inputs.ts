import { decode } from "../codec/decode";
import { encode } from "../codec/encode";
import { type Graph, Node, type Packed } from "../codec/graph";
import { unpack } from "../codec/pack";
import { unpackValue } from "../codec/result";
import type { Template } from "../codec/template";
import { graphOf } from "../tasks/call";
import { successOf, type Task, TASK, type TaskCall } from "../tasks/task";
import type { Call } from "../worker/perform";
import { encodeOptions } from "./snapshot";

export const inputOf = (future: Node): Task => (future.payload as { [TASK]: Task })[TASK];

/**
 * Puts the results of a call's inputs where their futures were, and returns the whole call.
 * The snapshot keeps its own lists, so that this can be done again.
 */
export function withInputs(
  call: TaskCall,
  options: { resultOf?(input: Task): Packed; inlinesShared?: boolean } = {},
): Graph {
  const graph = graphOf(call.snapshot!);
  if (graph.futures.length === 0) return graph;
  const whole = { ...graph, files: [...graph.files] };
  for (const future of graph.futures) {
    const input = inputOf(future);
    const shared = successOf(input)?.shared;
    if (shared && !options.inlinesShared) {
      future.fields = [Object.assign(new Node("shared", []), { payload: shared })];
      continue;
    }
    const result = options.resultOf?.(input) ?? input.outcome!.result!;
    // A result only names the classes and functions that it was given; the next worker needs their code.
    const value =
      call.snapshot!.hasCode && result.identities.length > 0
        ? encode(unpackValue(result), `the result of "${input.spec.name}"`, {
            ...encodeOptions(call, true),
            allowsFutures: false,
            reuse: whole.named,
          })
        : unpack(result);
    future.fields = [value.root];
    for (const node of value.files) whole.files.push(node);
    if (value.named.length > 0) whole.named = whole.named.concat(value.named);
  }
  return whole;
}

/** The call for this thread: the app's own function, and copies of the rest. */
export function callInKernel({ spec }: TaskCall, graph: Graph, future?: (source: unknown) => unknown): Call {
  const [, , , receiver, args] = (graph.root as Node).fields;
  return [
    spec.fn,
    ...(decode(new Node("array", [null, null, receiver, args]), { future }) as [unknown, unknown[]]),
  ];
}

/** The call's template, unless an input has brought functions, which must be one graph with the app's own. */
export function templateIn({ snapshot }: TaskCall, whole: Graph): Template | undefined {
  return whole.named === snapshot!.template?.graph.named ? snapshot!.template : undefined;
}
