import type { Site } from "../../capture";
import { frameAt, mapStacks, rewriteStack } from "../../engine";
import { EvaluationError } from "../../support/errors";
import { headline } from "../../support/text";
import { placeOf, thrownText } from "../../views/model";
import { currentEngine } from "../engine";
import { isReady, type Item, makeReady, type Mapping } from "./item";
import { compile, type Results, runProgram } from "./program";

/** What reading an item throws when a function that was given at `site` threw for it. */
export function evaluationError(cause: unknown, index: number, site: Site): unknown {
  const { failures, settings } = currentEngine();
  if (!failures.taskThatThrew(cause)) mapStacks(cause);
  if (settings.system.evaluationErrors === "passthrough") return cause;
  const place = site.locate();
  const frame = place && frameAt(place);
  const where = frame ? ` that was mapped at ${placeOf(frame)}` : "";
  const error = new EvaluationError(
    `Item ${index} of the sequence${where} failed: ${headline(cause)}`,
    index,
    { cause },
  );
  rewriteStack(
    error,
    thrownText({ name: error.name, message: error.message, fields: [], frames: frame ? [frame] : [] }),
  );
  return error;
}

/** The outcome of a program, as items that are values or errors. */
export function outcomesOf({ values, failures }: Results, mappings: Mapping[]): Item[] {
  const items = values.map((value): Item => ({ kind: "value", value }));
  for (const { position, mapping, index, error } of failures) {
    items[position] = { kind: "error", error: evaluationError(error, index, mappings[mapping].site) };
  }
  return items;
}

export function valueOf(outcome: Item): unknown {
  if (outcome.kind === "error") throw outcome.error;
  return (outcome as Item & { kind: "value" }).value;
}

/** Computes an item in this thread. */
export async function evaluateHere(item: Item): Promise<unknown> {
  const ready = isReady(item) ? item : await makeReady(item, evaluateHere);
  if (ready.kind === "value" || ready.kind === "error") return valueOf(ready);
  const { args, mappings } = compile([ready]);
  return valueOf(outcomesOf(await runProgram(...args), mappings)[0]);
}
