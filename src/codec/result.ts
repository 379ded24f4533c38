import { SerializationError } from "../support/errors";
import { describeThrown, headline, isError, readSafely } from "../support/text";
import { bringHere } from "./blobs/remote";
import { decode } from "./decode/decode";
import { encode } from "./encode/encode";
import type { EncodeOptions } from "./encode/encoder";
import type { Packed } from "./graph";
import { isNode } from "./nodes";
import { pack, packPrimitive, unpackRoot } from "./pack";
import { packSealed } from "./seal";

export type Destination = Pick<EncodeOptions, "functions" | "known" | "serializers" | "onPending">;

export function resultOptions(
  appName: string,
  { functions, known, serializers, onPending }: Destination,
): EncodeOptions {
  // A spread with more after it takes longer than a small result does.
  return {
    functions,
    known,
    serializers,
    onPending,
    isResult: true,
    wording: () => ({
      subject: `app "${appName}"`,
      goal: "copied back from a task",
      remedy: "Return plain data instead.",
    }),
  };
}

export function packResult(value: unknown, appName: string, destination: Destination): Packed {
  const primitive = packPrimitive(value);
  if (primitive) return primitive;
  const { root, bytes } = encode(value, "result", resultOptions(appName, destination));
  return packSealed(root, bytes);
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

/** The same, or a promise of it if its bytes are on another machine. */
export function fetchValue(packed: Packed): unknown {
  const fetching = bringHere(packed.blobs);
  return fetching ? fetching.then(() => unpackValue(packed)) : unpackValue(packed);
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
