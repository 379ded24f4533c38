import { types } from "node:util";
import { capture } from "../../capture";
import {
  arePlain,
  awaitableIn,
  digest,
  encode,
  encodeCall,
  encodeCallOf,
  type EncodeOptions,
  NONE,
  type Template,
  templateOf,
  textOfArguments,
  withKeyParts,
} from "../../codec";
import type { Engine } from "../engine";
import { snapshotOf } from "../tasks/call";
import { type AppSpec, type Snapshot, type TaskCall, taskOf } from "../tasks/task";
import { encodeOptions, runsInKernel } from "./encode-options";
import { hintAtResource, hintAtSharing } from "./share-hint";

/** A function that runs in the kernel is called as it is, so its captures matter only to a cache key. */
export function needsCode({ settings }: Engine, call: TaskCall): boolean {
  return settings.isCached(call.options) || !runsInKernel(call);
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
    return digest(withKeyParts(root), {
      mask: (node) => (node.tag === "future" ? String(taskOf(awaitableIn(node))?.id) : undefined),
    });
  } catch {
    return undefined;
  }
}

function copy(
  call: TaskCall,
  receiver: unknown,
  args: unknown[],
  hasCode: boolean,
  given?: Template,
): Snapshot {
  const { spec, options } = call;
  const isBare = receiver === undefined && options.stdin === undefined;
  const template =
    isBare && hasCode && spec.kind !== "join" && !call.viewOf
      ? (given ?? templateOf(spec.fn, call, optionsWithCode))
      : undefined;

  // The quick path: there is nothing to copy.
  if (isBare && (template || !hasCode) && arePlain(args))
    return { graph: undefined, lightArgs: args, template, hasCode };

  const rules = encodeOptions(call, hasCode);
  const apart = template && encodeCallOf(template, args, rules);
  if (apart) {
    // Graphs that wait by the thousand keep the garbage collector busy, and text does not. A key needs the graph at once.
    const text = options.cache ? undefined : textOfArguments(apart);
    return { graph: text ? undefined : apart, lightArgs: text, template, hasCode };
  }
  const stdin = options.stdin === undefined ? NONE : [options.stdin];
  const graph = encodeCall({ fn: hasCode ? spec.fn : undefined, receiver, args, stdin }, rules);
  if (hasCode) hintAtSharing(spec, graph);
  if (hasCode) hintAtResource(spec, graph);
  return snapshotOf(graph, hasCode);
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
