import { types } from "node:util";
import { changedModule } from "../cache/key";
import { capture } from "../capture/closure";
import { decode } from "../codec/decode";
import { digest } from "../codec/digest";
import { encode, encodeCall, encodePrimitiveCall, type EncodeOptions } from "../codec/encode";
import { type Graph, Node, type Packed } from "../codec/graph";
import { unpack } from "../codec/pack";
import { arePlain } from "../codec/plain";
import { unpackValue } from "../codec/result";
import { type Template, templateOf } from "../codec/template";
import type { Call } from "../worker/perform";
import type { Station } from "./executors";
import { configured } from "./settings";
import { hintAtSharing } from "./share-hint";
import { type AppSpec, snapshotOf, type Task, TASK, taskOf } from "./task";

export function isCached({ options }: Task): boolean {
  return options.cache === true && configured.system.caching !== false;
}

const isInline = (station: Station): boolean => station.isInline;

function runsInKernel({ spec, stations }: Task): boolean {
  return spec.kind === "join" || stations!.every(isInline);
}

function mayRunInKernel({ spec, stations }: Task): boolean {
  return spec.kind === "join" || (stations?.some(isInline) ?? true);
}

/** A function that runs in the kernel is called as it is, so its captures matter only to a cache key. */
export function needsCode(task: Task): boolean {
  return isCached(task) || !runsInKernel(task);
}

export function encodeOptions(task: Task, withCode: boolean): EncodeOptions {
  const { kind, name } = task.spec;
  return {
    functions: !withCode ? "keep" : kind === "join" ? "key" : "ship",
    allowsFutures: true,
    wording() {
      const subject = task.spec.isPlumbing ? `${name}()` : `app "${name}"`;
      if (!withCode) return { subject, goal: "copied", remedy: "" };
      return kind === "join" || (task.stations && runsInKernel(task))
        ? {
            subject,
            goal: "part of a cache key",
            remedy: "Open it inside the function, or turn caching off with { cache: false }.",
          }
        : {
            subject,
            goal: "sent to a worker",
            remedy: 'Open it inside the app, or run the app with { executor: "inline" }.',
          };
    },
  };
}

const optionsWithCode = (task: Task): EncodeOptions => encodeOptions(task, true);

/** The `this` of a plain call: nothing, the global object, or the proxy that holds the cells' variables. */
export function isNoReceiver(receiver: unknown): boolean {
  return receiver === undefined || receiver === globalThis || types.isProxy(receiver);
}

/** `exports.f(x)` is how a later cell calls `f`, so `this` counts only if the function reads it. */
export function receiverFor({ fn }: AppSpec, receiver: unknown): unknown {
  if (isNoReceiver(receiver)) return undefined;
  const captured = capture(fn);
  return captured.kind === "closure" && captured.closure.analysis.usesReceiver ? receiver : undefined;
}

/** A hash of what a task's function captures at this moment, in which a future counts by its id. */
export function liveCaptures(task: Task): string | undefined {
  try {
    const { root } = encode(task.spec.fn, "", encodeOptions(task, true));
    return digest(root, {
      mask: (node) => (node.tag === "future" ? String(taskOf(node.payload)?.id) : undefined),
    });
  } catch {
    return undefined;
  }
}

/** Uses the function's template, unless the arguments hold something that its captures may hold too. */
function encodeWithTemplate(
  task: Task,
  receiver: unknown,
  args: unknown[],
  template: Template,
): Graph | undefined {
  let call = receiver === undefined ? encodePrimitiveCall(template.graph, args) : undefined;
  if (!call && !template.hasData) {
    call = encodeCall(undefined, receiver, args, encodeOptions(task, true));
    if (call.named.length > 0) return undefined;
    (call.root as Node).fields[2] = template.graph.root;
    call.named = template.graph.named;
  }
  task.template = call && template;
  return call;
}

function encodeWhole(task: Task, receiver: unknown, args: unknown[], withCode: boolean): Graph {
  const primitive = withCode || receiver !== undefined ? undefined : encodePrimitiveCall(undefined, args);
  const call =
    primitive ??
    encodeCall(withCode ? task.spec.fn : undefined, receiver, args, encodeOptions(task, withCode));
  if (withCode) hintAtSharing(task.spec, call);
  return call;
}

/** Copies a call as it is now, and may keep `args` itself. What cannot be copied is noted, and fails the task when it starts. */
export function takeSnapshot(
  task: Task,
  receiver: unknown,
  args: unknown[],
  withCode: boolean,
  given?: Template,
): void {
  try {
    const template =
      withCode && task.spec.kind !== "join"
        ? (given ?? templateOf(task.spec.fn, task, optionsWithCode))
        : undefined;
    if (template && receiver === undefined && arePlain(args)) {
      task.template = template;
      task.plainArgs = args;
      if (!template.isWatched) changedModule(template.graph, false);
      template.isWatched = true;
    } else {
      const quick = template && encodeWithTemplate(task, receiver, args, template);
      changedModule((task.call = quick ?? encodeWhole(task, receiver, args, withCode)), false);
    }
    task.hasCode = withCode;
    if (withCode && (isCached(task) || task.scope.workflow?.recorded) && mayRunInKernel(task))
      task.capturesAtCall = liveCaptures(task);
  } catch (error) {
    task.snapshotError = { error: task.snapshotError?.error ?? error, isOfCodeOnly: withCode };
    // The arguments alone are enough to run it in the kernel, or to try again.
    if (withCode) takeSnapshot(task, receiver, args, false);
  }
}

export const inputOf = (future: Node): Task => (future.payload as { [TASK]: Task })[TASK];

/**
 * Puts the results of a call's inputs where their futures were, and returns the whole call.
 * The task's own snapshot keeps its lists, so that this can be done again.
 */
export function withInputs(
  task: Task,
  options: { resultOf?(input: Task): Packed; inlinesShared?: boolean } = {},
): Graph {
  const call = snapshotOf(task)!;
  if (call.futures.length === 0) return call;
  const whole = { ...call, files: [...call.files] };
  for (const future of call.futures) {
    const input = inputOf(future);
    if (input.shared && !options.inlinesShared) {
      future.fields = [Object.assign(new Node("shared", []), { payload: input.shared })];
      continue;
    }
    const result = options.resultOf?.(input) ?? input.result!;
    // A result only names the classes and functions that it was given; the next worker needs their code.
    const graph =
      task.hasCode && result.identities.length > 0
        ? encode(unpackValue(result), `the result of "${input.spec.name}"`, {
            ...encodeOptions(task, true),
            allowsFutures: false,
            reuse: whole.named,
          })
        : unpack(result);
    future.fields = [graph.root];
    for (const node of graph.files) whole.files.push(node);
    if (graph.named.length > 0) whole.named = whole.named.concat(graph.named);
  }
  return whole;
}

/** The call for this thread: the app's own function, and copies of the rest. */
export function callInKernel(task: Task, call: Graph, future?: (source: unknown) => unknown): Call {
  const [, , , receiver, args] = (call.root as Node).fields;
  return [
    task.spec.fn,
    ...(decode(new Node("array", [null, null, receiver, args]), { future }) as [unknown, unknown[]]),
  ];
}

/** The task's template, unless an input has brought functions, which must be one graph with the app's own. */
export function templateIn({ template }: Task, whole: Graph): Template | undefined {
  return whole.named === template?.graph.named ? template : undefined;
}
