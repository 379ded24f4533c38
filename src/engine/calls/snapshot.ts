import { types } from "node:util";
import { changedModule } from "../../cache/keys/key";
import { capture } from "../../capture/closures/closure";
import { withEssences } from "../../codec/adapters/essences";
import { digest } from "../../codec/digest";
import { encode, encodeCall, encodePrimitiveCall } from "../../codec/encode/encode";
import type { EncodeOptions } from "../../codec/encode/visit";
import type { Graph, Node } from "../../codec/graph";
import { lightArgsOf } from "../../codec/light-call";
import { arePlain, type LightArgs } from "../../codec/plain";
import { type Template, templateOf } from "../../codec/template";
import type { NamedExecutor } from "../../workers/named-executor";
import type { Engine } from "../engine";
import { type AppSpec, type Snapshot, type TaskCall, taskOf } from "../tasks/task";
import { hintAtResource, hintAtSharing } from "./share-hint";

const isInline = (executor: NamedExecutor): boolean => executor.isInline;

function runsInKernel({ spec, executors }: TaskCall): boolean {
  return spec.kind === "join" || executors!.every(isInline);
}

export function mayRunInKernel({ spec, executors }: TaskCall): boolean {
  return spec.kind === "join" || (executors?.some(isInline) ?? true);
}

/** A function that runs in the kernel is called as it is, so its captures matter only to a cache key. */
export function needsCode({ settings }: Engine, call: TaskCall): boolean {
  return settings.isCached(call.options) || !runsInKernel(call);
}

export function encodeOptions(call: TaskCall, withCode: boolean): EncodeOptions {
  const { kind, name } = call.spec;
  return {
    functions: !withCode ? "keep" : kind === "join" ? "key" : "ship",
    allowsFutures: true,
    isForKey: withCode && call.options.cache,
    wording() {
      const subject = call.spec.isInternal ? `${name}()` : `app "${name}"`;
      if (!withCode) return { subject, goal: "copied", remedy: "", isOfCall: !call.spec.isInternal };
      return kind === "join" || (call.executors && runsInKernel(call))
        ? {
            subject,
            goal: "part of a cache key",
            remedy: "Open it inside the function, or turn caching off with { cache: false }.",
            isOfCall: true,
          }
        : {
            subject,
            goal: "sent to a worker",
            remedy: 'Open it inside the app, or run the app with { executor: "inline" }.',
            isOfCall: true,
          };
    },
  };
}

const optionsWithCode = (call: TaskCall): EncodeOptions => encodeOptions(call, true);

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
export function liveCaptures(call: TaskCall): string | undefined {
  try {
    const { root } = encode(call.spec.fn, "", encodeOptions(call, true));
    return digest(withEssences(root), {
      mask: (node) => (node.tag === "future" ? String(taskOf(node.payload)?.id) : undefined),
    });
  } catch {
    return undefined;
  }
}

/** Uses the function's template, unless the arguments hold something that its captures may hold too. */
function encodeWithTemplate(
  call: TaskCall,
  receiver: unknown,
  args: unknown[],
  template: Template,
): Graph | undefined {
  const primitive = receiver === undefined ? encodePrimitiveCall(template.graph, args) : undefined;
  if (primitive || template.hasData) return primitive;
  const graph = encodeCall(undefined, receiver, args, encodeOptions(call, true));
  if (graph.named.length > 0) return undefined;
  (graph.root as Node).fields[2] = template.graph.root;
  graph.named = template.graph.named;
  return graph;
}

function encodeWhole(call: TaskCall, receiver: unknown, args: unknown[], withCode: boolean): Graph {
  const primitive = withCode || receiver !== undefined ? undefined : encodePrimitiveCall(undefined, args);
  const graph =
    primitive ??
    encodeCall(withCode ? call.spec.fn : undefined, receiver, args, encodeOptions(call, withCode));
  if (withCode) hintAtSharing(call.spec, graph);
  if (withCode) hintAtResource(call.spec, graph);
  return graph;
}

/** `stdin` is copied as one more argument, so that its futures and files are the call's, and is then set apart. */
function copyWithStdin(call: TaskCall, receiver: unknown, args: unknown[], hasCode: boolean): Snapshot {
  const graph = encodeWhole(call, receiver, [...args, call.options.stdin], hasCode);
  const { fields } = graph.root as Node;
  fields.push((fields[4] as Node).fields.pop());
  changedModule(graph, false);
  return { graph, lightArgs: undefined, template: undefined, hasCode };
}

function lightSnapshot(template: Template, lightArgs: LightArgs): Snapshot {
  if (!template.isWatched) changedModule(template.graph, false);
  template.isWatched = true;
  return { graph: undefined, lightArgs, template, hasCode: true };
}

function copy(
  call: TaskCall,
  receiver: unknown,
  args: unknown[],
  hasCode: boolean,
  given?: Template,
): Snapshot {
  if (call.options.stdin !== undefined) return copyWithStdin(call, receiver, args, hasCode);
  const template =
    hasCode && call.spec.kind !== "join"
      ? (given ?? templateOf(call.spec.fn, call, optionsWithCode))
      : undefined;
  if (template && receiver === undefined && arePlain(args)) return lightSnapshot(template, args);
  const quick = template && encodeWithTemplate(call, receiver, args, template);
  // Graphs that wait by the thousand keep the garbage collector busy. A key needs one at once.
  const mayBeLight = quick?.futures.length === 0 && !call.options.cache;
  const light = mayBeLight && lightArgsOf(quick);
  if (light) return lightSnapshot(template!, light);
  const graph = quick ?? encodeWhole(call, receiver, args, hasCode);
  changedModule(graph, false);
  return { graph, lightArgs: undefined, template: quick && template, hasCode };
}

/** Copies a call as it is now, and may keep `args` itself. What cannot be copied is noted, and fails the task when it starts. */
export function takeSnapshot(
  call: TaskCall,
  receiver: unknown,
  args: unknown[],
  withCode: boolean,
  given?: Template,
): void {
  try {
    call.snapshot = copy(call, receiver, args, withCode, given);
  } catch (error) {
    call.copyError = { error: call.copyError?.error ?? error, isOfCodeOnly: withCode };
    // The arguments alone are enough to run it in the kernel, or to try again.
    if (withCode) takeSnapshot(call, receiver, args, false);
  }
}

/** Chooses a call's executors if that is still open, and throws if its snapshot will not do for them. */
export function checkSnapshot(engine: Engine, call: TaskCall): void {
  const { spec, options, copyError } = call;
  if (spec.kind !== "join") call.executors ??= engine.executors.choicesFor(options, spec.name);
  if (copyError && (!copyError.isOfCodeOnly || needsCode(engine, call))) throw copyError.error;
  // The settings have changed since the call, and now ask for its code.
  if (!call.snapshot!.hasCode && needsCode(engine, call)) call.options = { ...options, cache: false };
}
