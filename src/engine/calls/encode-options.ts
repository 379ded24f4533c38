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

export function encodeOptions(call: TaskCall, withCode: boolean): EncodeOptions {
  const { kind, name } = call.spec;
  return {
    functions: !withCode ? "keep" : kind === "join" ? "key" : "ship",
    allowsFutures: true,
    viewOf: call.viewOf,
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
