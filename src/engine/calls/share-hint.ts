import { bytesUnder, capturesOf, type Graph, partsOfCall, reachable, usedCodeOf, withTag } from "../../codec";
import { warnOnce } from "../../support/log";
import { isPackageFile } from "../../support/paths";
import { formatBytes, formatCount } from "../../views/format";
import type { AppSpec } from "../tasks/task";

const LARGE_BYTES = 1e6;
const CALLS_BEFORE_HINT = 5;

const largeCalls = new WeakMap<AppSpec["fn"], number>();

/** So many take about a quarter of a second to copy. */
const MANY_FUNCTIONS = 1000;

/** Tells the user, once, of a package's value that is slow to copy. */
export function hintAtResource({ name }: AppSpec, { named }: Graph): void {
  if (named.length < MANY_FUNCTIONS) return;
  const count = usedCodeOf({ named }).codes.filter(({ script }) => isPackageFile(script)).length;
  if (count < MANY_FUNCTIONS) return;
  warnOnce(
    `app "${name}" copies ${formatCount(count)} functions of packages on every call, which is slow. Make the value that holds them inside the app, or once a worker, with resource().`,
    `functions ${name}`,
  );
}

/** Tells the user, once, of a large captured value that is being copied on every call. */
export function hintAtSharing({ fn, name }: AppSpec, call: Graph): void {
  if (call.bytes! < LARGE_BYTES) return;
  const count = (largeCalls.get(fn) ?? 0) + 1;
  largeCalls.set(fn, count);
  if (count !== CALLS_BEFORE_HINT) return;
  const captures = withTag(reachable([partsOfCall(call).fn]), "function")
    .flatMap(capturesOf)
    .map(([{ name: variable }, value]) => ({ variable, bytes: bytesUnder(value) }));
  const [largest] = captures.sort((a, b) => b.bytes - a.bytes);
  if (!largest || largest.bytes < LARGE_BYTES) return;
  const { variable, bytes } = largest;
  warnOnce(
    `app "${name}" copies \`${variable}\` (about ${formatBytes(bytes)}) on every call. Call share(${variable}) once, and pass that as an argument.`,
    `share ${variable}`,
  );
}
