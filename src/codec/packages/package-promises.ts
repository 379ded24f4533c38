// A promise that a package keeps inside its value is a part of that value, and stays a promise in the copy.
import { types } from "node:util";
import { stateOfPromise } from "../../capture";
import { type Expander, Refusal, type Visit } from "../encode/visit";
import { encodingOf } from "../encoding";
import { become, makeNode } from "../nodes";
import { isInsidePackage } from "./package-state";

export function isPromiseOfPackage(value: unknown, place: Pick<Visit, "step" | "parent">): boolean {
  return types.isPromise(value) && !encodingOf(value) && isInsidePackage(place);
}

/** For a result, which cannot wait for a promise as a call does. */
export function expandPromise(encoder: Expander, visit: Visit, promise: object): void {
  if (encoder.options.functions === "keep") return encoder.name(visit, makeNode("known", {}));
  const { state, value } = stateOfPromise(promise);
  if (state !== "fulfilled") {
    if (state === "pending") encoder.options.onPending?.(promise as Promise<unknown>);
    throw new Refusal(
      `a ${state} promise of a package`,
      "Let the package finish its work on the value first, or return plain data instead.",
    );
  }
  become(visit.node, "promise", { value: encoder.field(value, visit, { text: " (awaited)" }) });
}
