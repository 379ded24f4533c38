import { SerializationError } from "../support/errors";
import { describeThrown, headline, isError, readSafely } from "../support/text";
import { decode } from "./decode";
import { encode } from "./encode";
import { isNode, type Packed } from "./graph";
import { pack, packPrimitive, unpackRoot } from "./pack";
import type { EncodeOptions } from "./visit";

type Destination = Pick<EncodeOptions, "functions" | "known">;

export function resultOptions(appName: string, destination: Destination): EncodeOptions {
  return {
    ...destination,
    isResult: true,
    wording: () => ({
      subject: `app "${appName}"`,
      goal: "copied back from a task",
      remedy: "Return plain data instead.",
    }),
  };
}

export function packResult(value: unknown, appName: string, destination: Destination): Packed {
  return packPrimitive(value) ?? pack(encode(value, "result", resultOptions(appName, destination)).root);
}

/** Never throws: what cannot be copied is described. */
export function packThrown(thrown: unknown, destination: Destination): Packed {
  const options = { ...resultOptions("", destination), isLenient: true };
  try {
    return pack(encode(thrown, "error", options).root);
  } catch {
    // Its class cannot travel, but what it says can.
    const { name, message } = describeThrown(thrown);
    const plain = Object.assign(new Error(message), { name });
    if (isError(thrown)) plain.stack = String(readSafely(thrown, "stack"));
    return pack(encode(plain, "error", options).root);
  }
}

export function unpackValue(packed: Packed): unknown {
  const root = unpackRoot(packed);
  return isNode(root) ? decode(root) : root;
}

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
