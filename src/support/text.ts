import { inspect, types } from "node:util";
import { shorten } from "../views/format";
import { noteSecrets, redact } from "./secrets";

/** A value on one line of bounded length. Never throws. */
export function preview(value: unknown, length = 80): string {
  // A secret that is cut short would not be known.
  if (typeof value === "string")
    return shorten(JSON.stringify(redact(value.slice(0, length + 2000))), length);
  try {
    noteSecrets("", value);
    const text = inspect(value, {
      depth: length > 100 ? 2 : 1,
      breakLength: Infinity,
      compact: true,
      maxArrayLength: Math.ceil(length / 8),
      maxStringLength: 2000,
    });
    return shorten(redact(text).replace(/\s*\n\s*/g, " "), length);
  } catch {
    return "[unprintable]";
  }
}

export function isError(value: unknown): value is Error {
  return types.isNativeError(value) || value instanceof Error;
}

/** With no getter run. */
export const ownValue = (holder: object, key: PropertyKey): unknown =>
  Object.getOwnPropertyDescriptor(holder, key)?.value;

/** A property that may be a getter that throws. */
export function readSafely(holder: object, key: PropertyKey): unknown {
  try {
    return Reflect.get(holder, key);
  } catch {
    return undefined;
  }
}

/** The name and message of anything that can be thrown. */
export function describeThrown(thrown: unknown): { name: string; message: string } {
  if (!isError(thrown)) return { name: "Thrown value", message: preview(thrown, 500) };
  const name = readSafely(thrown, "name");
  const message = readSafely(thrown, "message");
  const className = (readSafely(thrown, "constructor") as { name?: string } | undefined)?.name;
  return {
    name: typeof name === "string" && name !== "Error" ? name : className || "Error",
    message: redact(typeof message === "string" ? message : preview(message)),
  };
}

export function headline(thrown: unknown): string {
  const { name, message } = describeThrown(thrown);
  return message ? `${name}: ${message}` : name;
}

export function messageOf(thrown: unknown): string {
  return describeThrown(thrown).message;
}

export function errorCode(thrown: unknown): unknown {
  return isError(thrown) ? readSafely(thrown, "code") : undefined;
}
