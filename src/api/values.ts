import { Site } from "../capture";
import { encode, newSharedValue, packSealed, partOf } from "../codec";
import { type AppSpec, newTask, ownCall, shipping } from "../engine";
import { type DataFile, locate } from "../io";
import { ConfigError } from "../support/errors";
import { warnOnce } from "../support/log";
import { preview } from "../support/text";
import { optionChecker, requireCount } from "../support/validate";
import { currentEngine } from "./engine";
import { type Future, futureOf, futureOfCall, internalApp, passOn, requireTask } from "./future";
import type { Resolved } from "./types";

const GATHER = passOn("gather");

/** One future for any nesting of futures in arrays, objects, maps and sets. Its value has the same shape. */
export function gather<const T>(futures: T): Future<Resolved<T>>;
export function gather(...args: unknown[]): Future<unknown> {
  if (args.length > 1)
    throw new ConfigError("gather() takes one value. Put several futures in an array: gather([a, b]).");
  return futureOfCall(GATHER, args, { site: new Site(gather) });
}

type Unpacked<T extends readonly unknown[], N extends number, Done extends unknown[] = []> = number extends N
  ? Future<T[number]>[]
  : Done["length"] extends N
    ? Done
    : Done["length"] extends 64
      ? Future<T[number]>[]
      : Unpacked<T, N, [...Done, Future<T[Done["length"]]>]>;

const MOST_UNPACKED = 100_000;

function itemOf(list: unknown[], position: number, count: number): unknown {
  if (list?.length >= count) return list[position];
  throw new TypeError(`unpack() expected at least ${count} items, but the value is ${preview(list)}.`);
}

const ITEM: AppSpec = {
  ...internalApp("unpack", itemOf),
  select: ([list, position, count]) => partOf(list, position, count as number),
};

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
    futureOfCall(ITEM, [future, position, count], { site }),
  );
}

const checkShareOptions = optionChecker((is) => ({ readonly: is.flag }));

/**
 * Takes a snapshot of a large value that many tasks need. It is then hashed once and sent to each
 * worker once. Pass what this returns as an argument, or await it inside an app.
 *
 * With `readonly`, each worker unpacks it once too, and its tasks get that one copy, deeply frozen.
 */
export function share<T>(value: T): Future<T>;
export function share<T>(value: T, options: { readonly?: boolean }): Future<T>;
export function share(value: unknown, given: unknown = {}): Future<unknown> {
  // `values.map(share)` passes an index.
  const options = (typeof given === "number" ? {} : given) as { readonly?: boolean };
  checkShareOptions(options, "share()");
  const graph = encode(value, "value", shipping("share()", "Share plain data instead."));
  const task = newTask(ownCall({ name: "share" }));
  const result = packSealed(graph.root, graph.bytes);
  if (options.readonly && graph.files.length > 0)
    warnOnce(
      "share(): a value that holds a file() is copied for each task, and not frozen. Pass the file as an argument of its own.",
    );
  // Files must be seen by every call that uses them.
  currentEngine().scheduler.succeed(task, {
    result,
    shared: graph.files.length === 0 ? newSharedValue(result) : undefined,
    isReadonly: options.readonly,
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
