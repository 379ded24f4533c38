// Values whose content is not in their properties: proxies, promises, resources, symbols, and what a serializer takes.
import { types } from "node:util";
import {
  type AnyFunction,
  definingScript,
  findExportedSymbol,
  partsOfProxy,
  stateOfPromise,
} from "../../capture";
import { isPackageFile } from "../../support/paths";
import { headline } from "../../support/text";
import { BUILT_IN } from "../adapters";
import type { Serializer } from "../adapters/serializers";
import { nameOfKind } from "../builtins";
import type { Encoding } from "../encoding";
import { newSharedValue, packedText } from "../graph";
import { become } from "../nodes";
import type { Encoder } from "./encoder";
import { Refusal, type Visit } from "./visit";

export function serializerFor({ serializers }: Encoder, value: object): Serializer | undefined {
  return serializers.findLast((each) => each.matches(value, value));
}

/** Returns false if no serializer takes the value. */
export function expandCustom(encoder: Encoder, visit: Visit, value: object): boolean {
  const shown = types.isProxy(value) ? partsOfProxy(value)?.[0] : value;
  const own = serializerFor(encoder, value);
  const serializer =
    own ?? (shown && !types.isProxy(shown) && BUILT_IN.find((each) => each.matches(value, shown)));
  if (!serializer) return false;
  let recipe;
  try {
    recipe = serializer.recipe(value);
  } catch (error) {
    if (!own) throw error;
    throw new Refusal(`${nameOfKind(value)} whose serializer threw ${headline(error)}`, "Mend its `pack`.");
  }
  const [unpack, ...args] = recipe;
  if (
    own &&
    args[0] === Object(args[0]) &&
    (types.isPromise(args[0]) || own.matches(args[0] as object, args[0] as object))
  )
    throw new Refusal(
      `${nameOfKind(value)} that its serializer packs as ${types.isPromise(args[0]) ? "a promise" : "another of its kind"}`,
      "Let `pack` return plain data, at once.",
    );
  become(visit.node, "custom", {
    maker: encoder.field(unpack, { ...visit, isLenient: false }, { text: " (its serializer)" }, true),
    args: args.map((arg) => encoder.field(arg, visit, { text: " (packed)" })),
  });
  return true;
}

const TRAPS = ["get", "set", "has", "ownKeys", "apply"] as const;
const TSLAB = /[\\/]node_modules[\\/]tslab[\\/]/;

/** A package's proxy is the shape that it gives to its data. The user's own most often watches something, which a copy would not. */
export function expandProxy(encoder: Encoder, visit: Visit, proxy: object): void {
  const [target, handler] = partsOfProxy(proxy) ?? [];
  const traps =
    handler && !types.isProxy(handler)
      ? TRAPS.flatMap((name) => (handler as ProxyHandler<object>)[name] ?? [])
      : [];
  const isOfPackage = (trap: AnyFunction): boolean => {
    const script = definingScript(trap) ?? "";
    return isPackageFile(script) && !TSLAB.test(script);
  };
  if (visit.isLenient || !traps.slice(0, 1).some(isOfPackage))
    throw new Refusal(
      typeof proxy === "function" ? "a Proxy of a function" : "a Proxy",
      "Pass a plain copy of its data.",
    );
  become(visit.node, "proxy", {
    target: encoder.field(target, visit, { text: "" }),
    handler: encoder.field(handler, visit, { text: " (its handler)" }, true),
  });
}

/** For a package's promise in a result, which cannot wait for a promise as a call does. */
export function expandPromise(encoder: Encoder, visit: Visit, promise: object): void {
  if (encoder.options.functions === "keep") return encoder.name(visit, "known", {});
  const { state, value } = stateOfPromise(promise);
  if (state !== "fulfilled") {
    if (state === "pending") encoder.options.onPending?.(promise as Promise<unknown>);
    throw new Refusal(
      `a ${state} promise of a package`,
      "Let the package finish its work on the value first, or return plain data instead.",
    );
  }
  become(visit.node, "promise", { value: encoder.field(value, visit, { text: " (awaited)" }) });
}

const NOTHING = newSharedValue(packedText("[null]"));

export function expandResource(
  encoder: Encoder,
  visit: Visit,
  encoding: Encoding & { as: "resource" },
): void {
  if (visit.node.tag !== "resource")
    throw new Refusal("a resource", "Only an app can use one: as an argument, or captured.");
  const isKept = encoder.options.functions === "keep";
  const create = isKept ? null : encoder.field(encoding.create, visit, { text: "" }, true);
  const { isArgument } = visit.node;
  encoder.name(visit, "resource", { create, isArgument }, isKept ? NOTHING : encoding.dispose());
}

const WELL_KNOWN = new Map(
  Object.getOwnPropertyNames(Symbol).map((name) => [Reflect.get(Symbol, name) as unknown, name]),
);

export function expandSymbol(encoder: Encoder, visit: Visit, symbol: symbol): void {
  const builtin = WELL_KNOWN.get(symbol);
  const description = builtin ?? Symbol.keyFor(symbol);
  if (description !== undefined)
    return void become(visit.node, "symbol", { scope: builtin ? "builtin" : "registered", description });
  const ref = findExportedSymbol(symbol);
  if (ref) encoder.import(visit, ref);
  else encoder.name(visit, "symbol", { scope: "unique", description: symbol.description });
}
