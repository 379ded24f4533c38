import { types } from "node:util";
import { ImportedBinding, isWeak, Unavailable, Uninitialised, withDebugger } from "../../capture";
import { DataFile } from "../../io";
import { keyPartsOf } from "../adapters";
import { encodingOf, isAwaitable } from "../encoding";
import type { Graph } from "../graph";
import { become, type Field } from "../nodes";
import { lookUpInPackages } from "../packages/package-objects";
import { constantOfPackage, isInsidePackage, isPromiseOfPackage } from "../packages/package-state";
import { TableEntries } from "../packages/table-entries";
import { fillPartialViews } from "./encode-bytes";
import { expandFunction } from "./encode-function";
import { expandObject } from "./encode-object";
import { expandCustom, expandPromise, expandProxy, expandResource, expandSymbol } from "./encode-special";
import { type EncodeOptions, Encoder } from "./encoder";
import { HiddenField, holdsFields } from "./hidden-fields";
import { shareVariables } from "./shared-variables";
import { Refusal, type Visit } from "./visit";

/** Fills in the node of one value. */
function expand(encoder: Encoder, visit: Visit): void {
  const { value, node } = visit;
  if (encoder.isKnown(value)) return encoder.name(visit, "known", {});
  if (encoder.options.expand?.(encoder, visit)) return;
  const own = constantOfPackage(visit);
  if (own) return encoder.import(visit, own);
  if (typeof value === "symbol") return expandSymbol(encoder, visit, value);
  if (typeof value === "function") return expandFunction(encoder, visit, value);
  if (value === process.env)
    return encoder.import(visit, { source: "global", module: "", path: ["process", "env"] });
  if (types.isProxy(value))
    return void (expandCustom(encoder, visit, value) || expandProxy(encoder, visit, value));
  if (value instanceof ImportedBinding) return encoder.import(visit, value.ref);
  if (value instanceof Uninitialised)
    return void become(node, "box", { value: undefined, uninitialised: value.name });
  if (value instanceof Unavailable) throw new Refusal(value.what, value.remedy);
  if (value instanceof DataFile) {
    const role = encoder.options.isResult ? "input" : value.role;
    return void encoder.graph.files.push(
      become(node, "file", { path: value.path, url: value.url ?? null, role }),
    );
  }
  const encoding = encodingOf(value);
  if (encoding?.as === "resource") return expandResource(encoder, visit, encoding);
  if (encoding?.as === "resident" && encoder.options.functions === "keep")
    return encoder.name(visit, "known", {});
  if (encoding?.as === "resident") throw new Refusal(encoding.what, encoding.remedy);
  if (isPromiseOfPackage(value, visit) && !visit.isLenient) return expandPromise(encoder, visit, value);
  if (isAwaitable(value)) throw new Refusal("a promise", "Await it first.");
  if (!(value instanceof HiddenField) && expandCustom(encoder, visit, value)) return;
  if (isWeak(value) && (holdsFields(value) || isInsidePackage(visit))) return encoder.weak.add(visit, value);
  const isConstant = encoder.isConstant(visit);
  if (isConstant && encoder.options.functions === "keep") return encoder.name(visit, "known", {});
  const keyParts = encoder.options.isForKey ? keyPartsOf(value) : undefined;
  expandObject(encoder, visit, value);
  if (keyParts && node.tag !== "import")
    node.keyParts = keyParts.map((part) => encoder.field(part, visit, { text: "" }));
  if (isConstant && /^(object|array|map|set|date|bulk)$/.test(node.tag)) encoder.identify(visit);
}

function finish(encoder: Encoder, root: Field): void {
  let entries: TableEntries | undefined;
  for (;;) {
    encoder.expandAll(expand);
    const packages = lookUpInPackages(encoder);
    if (!packages || !(entries ??= new TableEntries(encoder)).collect(packages)) break;
  }
  shareVariables(encoder);
  if (encoder.partialViews.length > 0) fillPartialViews(encoder);
  encoder.graph.root = root;
  encoder.graph.bytes = encoder.bytes;
}

function encodeOnce(options: EncodeOptions, reach: (encoder: Encoder) => Field): Encoder {
  const encoder = new Encoder(options);
  withDebugger(() => finish(encoder, reach(encoder)));
  return encoder;
}

/**
 * An encoder that has finished with the root that `reach` gives. That may be called twice: an object that a package holds is known only
 * once all is reached, and if it lay in a bulk, the second snapshot keeps it out.
 */
export function encodeWith(options: EncodeOptions, reach: (encoder: Encoder) => Field): Encoder {
  const first = encodeOnce(options, reach);
  return first.mustRepeat ? encodeOnce(options, reach) : first;
}

/** A snapshot of one value. `name` starts the paths in error messages. */
export function encode(value: unknown, name: string, options: EncodeOptions): Graph {
  const isLoose = options.functions === "ship" && !options.isResult && typeof value === "object";
  return encodeWith(isLoose ? { ...options, isLoose } : options, (encoder) =>
    encoder.field(value, undefined, { text: name }),
  ).graph;
}
