import type { Packed } from "../codec/graph";
import { unpackValue } from "../codec/result";
import { SerializationError } from "../support/errors";
import { headline } from "../support/text";
import type { Outcome } from "../worker/protocol";
import type { Attempt, Ending } from "./pool";

/** The error that a worker sent, or one that says why it cannot be read here. */
export function thrownBy(value: Packed): unknown {
  try {
    return unpackValue(value);
  } catch (error) {
    return new SerializationError(
      `A task's error could not be read back: ${headline(error)}\n${value.text.slice(0, 2000)}`,
      "error",
    );
  }
}

export function endingOf(attempt: Attempt, { type, value, ms }: Outcome): Ending {
  const linked = attempt.relink(value);
  return type === "done" ? { ok: true, result: linked, ms } : { ok: false, error: thrownBy(linked), ms };
}
