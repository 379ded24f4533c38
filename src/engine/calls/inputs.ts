import {
  awaitableIn,
  decode,
  type DecodeOptions,
  digest,
  type EncodeOptions,
  encodeWith,
  type Field,
  type Graph,
  type Handle,
  isHandle,
  type Node,
  NONE,
  type Packed,
  reachable,
  redirect,
  sharedNode,
  type Template,
  unpack,
  withoutFunction,
  withTag,
} from "../../codec";
import { TaskCancelled } from "../../support/errors";
import { type Call, jobContext, makeArguments, valueOfResource } from "../../workers";
import { graphOf } from "../tasks/call";
import { currentScope, inScope } from "../tasks/scope";
import { interruptedAt, successOf, type Task, type TaskCall, taskOf } from "../tasks/task";
import { encodeOptions } from "./encode-options";
import { stoppable } from "./stoppable";

export const inputOf = (future: Node<"future">): Task => taskOf(awaitableIn(future))!;

/** A result only names the classes and functions that it was given; the next worker needs their code. */
function supplyCode(result: Graph, name: string, options: EncodeOptions): void {
  const given = result.named.filter(({ identity }) => identity?.value !== undefined);
  const supplied = new Map<Field, Field>();
  const { root, named, files } = encodeWith(options, (encoder) => {
    for (const node of given)
      supplied.set(node, encoder.field(node.identity!.value, undefined, { text: name }));
    return supplied.get(result.root) ?? result.root;
  }).graph;
  const kept = reachable([result.root], (node) => !supplied.has(node));
  const own = <T extends Node>(nodes: T[]): T[] =>
    nodes.filter((node) => kept.has(node) && !supplied.has(node));
  redirect(own([...kept]), supplied);
  Object.assign(result, {
    root,
    named: [...own(result.named), ...named],
    files: [...own(result.files), ...files],
  });
}

/** The large bytes among the results of a task's inputs. */
export function handlesOfInputs({ inputs }: Task): Handle[] {
  if (inputs.length === 0) return NONE;
  const handles: Handle[] = [];
  for (let at = 0; at < inputs.length; at++) {
    const blobs = inputs[at].outcome?.result?.blobs ?? NONE;
    if (blobs.length > 0) for (const blob of blobs) if (isHandle(blob)) handles.push(blob);
  }
  return handles;
}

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
  const whole = { ...graph, files: [...graph.files], bytes: graph.bytes ?? 0 };
  for (const future of graph.futures) {
    const input = inputOf(future);
    const { shared, isReadonly } = successOf(input) ?? {};
    if (shared && !options.inlinesShared) {
      future.value = sharedNode(shared, isReadonly);
      continue;
    }
    const result = options.resultOf?.(input) ?? input.outcome!.result!;
    const value = unpack(result);
    if (call.snapshot!.hasCode && result.identities.length > 0)
      supplyCode(value, `the result of "${input.spec.name}"`, {
        ...encodeOptions(call, true),
        allowsFutures: false,
        reuse: whole.named,
      });
    future.value = value.root;
    whole.bytes += result.text.length;
    for (const node of value.files) whole.files.push(node);
    if (value.named.length > 0) whole.named = whole.named.concat(value.named);
  }
  return whole;
}

/** The call for this thread: the app's own function, and copies of the rest. */
export function callInKernel({ spec }: TaskCall, graph: Graph, options: DecodeOptions = {}): Call {
  return (decode(withoutFunction(graph), options) as Call).with(0, spec.fn) as Call;
}

/** The call's template, unless an input has brought functions, which must be one graph with the app's own. */
export function templateIn({ snapshot }: TaskCall, whole: Graph): Template | undefined {
  return whole.named === snapshot!.template?.graph.named ? snapshot!.template : undefined;
}

/** Has `use` take the call for this thread, once the resources among its arguments have been made here. */
export function withCallInKernel(call: TaskCall, graph: Graph, use: (call: Call) => unknown): unknown {
  const making = makeArguments(graph.named, ({ identity }) => identity!.value, jobContext.getStore()?.files);
  const run = (): unknown => use(callInKernel(call, graph, { awaited: valueOfResource }));
  const stopped = (): unknown => {
    // The task of a stopped cell is about to be cancelled, with the others.
    if (interruptedAt({ call }) !== undefined) return new Promise(() => {});
    throw new TaskCancelled(`"${call.spec.name}" kept the kernel busy, and Stop has ended it.`);
  };
  const { owner, isByHand } = call.scope;
  const scope = currentScope().owner === owner ? currentScope() : { owner, isByHand };
  const go = (): unknown => inScope(scope, () => stoppable(run, stopped));
  return making ? making.then(go) : go();
}

const resourceKeys = new WeakMap<Node[], string[]>();

/** For `JobHead.resources`. A worker makes a resource anew when its digest changes. */
export function resourcesOf({ named, futures }: Graph): string[] | undefined {
  let keys = resourceKeys.get(named);
  if (!keys || futures.length > 0) {
    keys = withTag(named, "resource").map((node) => `${node.identity!.id} ${digest(node.create)}`);
    if (futures.length === 0) resourceKeys.set(named, keys);
  }
  return keys.length > 0 ? keys : undefined;
}
