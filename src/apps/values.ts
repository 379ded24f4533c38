import { submit } from "../calls/submit";
import { Site } from "../capture/site";
import { encode } from "../codec/encode";
import { newSharedValue } from "../codec/graph";
import { pack } from "../codec/pack";
import type { DataFile } from "../files/data-file";
import { locate } from "../files/locate";
import { ConfigError } from "../support/errors";
import { preview } from "../support/text";
import { requireCount } from "../support/validate";
import { ownCall } from "../tasks/call";
import { newTask } from "../tasks/task";
import { currentEngine } from "./engine";
import { type Future, futureOf, requireTask, step } from "./future";
import type { Resolved } from "./types";

const GATHER = step("gather", (value: unknown) => value);

/** One future for any nesting of futures in arrays, objects, maps and sets. Its value has the same shape. */
export function gather<const T>(futures: T): Future<Resolved<T>>;
export function gather(...args: unknown[]): Future<unknown> {
  if (args.length > 1)
    throw new ConfigError("gather() takes one value. Put several futures in an array: gather([a, b]).");
  return futureOf(submit(currentEngine(), GATHER, args, { site: new Site(gather) }));
}

type Unpacked<T extends readonly unknown[], N extends number, Done extends unknown[] = []> = number extends N
  ? Future<T[number]>[]
  : Done["length"] extends N
    ? Done
    : Done["length"] extends 64
      ? Future<T[number]>[]
      : Unpacked<T, N, [...Done, Future<T[Done["length"]]>]>;

const MOST_UNPACKED = 100_000;

const ITEM = step("unpack", (list: unknown[], position: number, count: number) => {
  if (list?.length >= count) return list[position];
  throw new TypeError(`unpack() expected at least ${count} items, but the value is ${preview(list)}.`);
});

/** Futures of the first `count` items of a future array: `const [q, r] = unpack(divide(7, 2), 2)`. */
export function unpack<T extends readonly unknown[], N extends number>(
  future: PromiseLike<T>,
  count: N,
): Unpacked<T, N>;
export function unpack(future: unknown, count: number): unknown {
  requireTask(future, "unpack()");
  requireCount(count, 0, "The count of unpack()");
  if (count > MOST_UNPACKED)
    throw new ConfigError(`unpack() gives at most ${MOST_UNPACKED} futures. Use anApp.map(future) instead.`);
  const site = new Site(unpack);
  return Array.from({ length: count }, (_, position) =>
    futureOf(submit(currentEngine(), ITEM, [future, position, count], { site })),
  );
}

/**
 * Takes a snapshot of a large value that many tasks need. It is then hashed once and sent to each
 * worker once. Pass what this returns as an argument, or await it inside an app.
 */
export function share<T>(value: T): Future<T> {
  const wording = () => ({
    subject: "share()",
    goal: "sent to a worker",
    remedy: "Share plain data instead.",
  });
  const graph = encode(value, "value", { functions: "ship", wording });
  const task = newTask(ownCall({ name: "share" }));
  const result = pack(graph.root);
  // Files must be seen by every call that uses them.
  currentEngine().scheduler.succeed(task, {
    result,
    shared: graph.files.length === 0 ? newSharedValue(result) : undefined,
  });
  return futureOf(task);
}

/** Marks a file or folder that an app reads: a path, or a `file:`, `http(s):` or `ftp(s):` URL. */
export function file(pathOrUrl: string | URL | DataFile): DataFile {
  return locate(pathOrUrl, "input", currentEngine().settings.dir);
}

/** Marks a file or folder that an app writes. The call's `outputs` holds a future of it. */
export function output(pathOrUrl: string | URL | DataFile): DataFile {
  return locate(pathOrUrl, "output", currentEngine().settings.dir);
}
