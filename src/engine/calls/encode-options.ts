// How a call is to be copied, which depends on where it runs.
import type { EncodeOptions } from "../../codec";
import type { NamedExecutor } from "../../workers";
import type { TaskCall } from "../tasks/task";

const isInline = (executor: NamedExecutor): boolean => executor.isInline;

export function runsInKernel({ spec, executors }: TaskCall): boolean {
  return spec.kind === "join" || executors!.every(isInline);
}

export function mayRunInKernel({ spec, executors }: TaskCall): boolean {
  return spec.kind === "join" || (executors?.some(isInline) ?? true);
}

function wordingOf(call: TaskCall, withCode: boolean): ReturnType<EncodeOptions["wording"]> {
  const { kind, name, isInternal } = call.spec;
  const subject = isInternal ? `${name}()` : `app "${name}"`;
  if (!withCode) return { subject, goal: "copied", remedy: "", isOfCall: !isInternal };
  const [goal, remedy] =
    kind === "join" || (call.executors && runsInKernel(call))
      ? ["part of a cache key", "Open it inside the function, or turn caching off with { cache: false }."]
      : ["sent to a worker", 'Open it inside the app, or run the app with { executor: "inline" }.'];
  return { subject, goal, remedy, isOfCall: true };
}

export function encodeOptions(call: TaskCall, withCode: boolean): EncodeOptions {
  return {
    functions: !withCode ? "keep" : call.spec.kind === "join" ? "key" : "ship",
    allowsFutures: true,
    viewOf: call.viewOf,
    isForKey: withCode && call.options.cache,
    wording: () => wordingOf(call, withCode),
  };
}

/** For what goes to workers apart from any call. */
export function shipping(subject: string, remedy: string): EncodeOptions {
  return { functions: "ship", wording: () => ({ subject, goal: "sent to a worker", remedy }) };
}
