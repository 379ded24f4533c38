import { reachable } from "../codec/digest";
import { partsOfCall } from "../codec/encode";
import { codeOf, type Field, FIRST_SLOT, type Graph } from "../codec/graph";
import { formatBytes } from "../model/format";
import { warnOnce } from "../support/log";
import type { AppSpec } from "../tasks/task";
import type { Bytes } from "../values/bytes";

const LARGE_BYTES = 1e6;
const CALLS_BEFORE_HINT = 5;

const largeCalls = new WeakMap<AppSpec["fn"], number>();

function bytesUnder(field: Field): number {
  const weigh = (each: Field): number => (typeof each === "string" ? each.length : 16);
  let bytes = weigh(field);
  for (const { tag, payload, fields } of reachable(
    [field],
    (node) => node.tag !== "function" && node.tag !== "future",
  )) {
    bytes +=
      tag === "bytes"
        ? (payload as Bytes).byteLength
        : fields.reduce<number>((sum, each) => sum + weigh(each), 0);
  }
  return bytes;
}

/** Tells the user, once, of a large captured value that is being copied on every call. */
export function hintAtSharing({ fn, name }: AppSpec, call: Graph): void {
  if (call.bytes! < LARGE_BYTES) return;
  const count = (largeCalls.get(fn) ?? 0) + 1;
  largeCalls.set(fn, count);
  if (count !== CALLS_BEFORE_HINT) return;
  const captures = [...reachable([partsOfCall(call).fn])]
    .filter(({ tag }) => tag === "function")
    .flatMap((node) =>
      codeOf(node).slots.map((slot, index) => ({
        variable: slot.name,
        bytes: bytesUnder(node.fields[FIRST_SLOT + index]),
      })),
    );
  const [largest] = captures.sort((a, b) => b.bytes - a.bytes);
  if (!largest || largest.bytes < LARGE_BYTES) return;
  const { variable, bytes } = largest;
  warnOnce(
    `app "${name}" copies \`${variable}\` (about ${formatBytes(bytes)}) on every call. Call share(${variable}) once, and pass that as an argument.`,
    `share ${variable}`,
  );
}
