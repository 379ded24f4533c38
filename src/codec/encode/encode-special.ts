// Values whose content is not in their properties: proxies, and what a serializer takes.
import { types } from "node:util";
import { type AnyFunction, definingScript, partsOfProxy } from "../../capture";
import { isPackageFile } from "../../support/paths";
import { headline } from "../../support/text";
import { BUILT_IN } from "../adapters";
import type { Serializer } from "../adapters/serializers";
import { nameOfKind } from "../builtins";
import { become } from "../nodes";
import { type Expander, Refusal, type Visit } from "./visit";

export function serializerFor({ serializers }: Expander, value: object): Serializer | undefined {
  return serializers.findLast((each) => each.matches(value, value));
}

/** Returns false if no serializer takes the value. */
export function expandCustom(encoder: Expander, visit: Visit, value: object): boolean {
  const shown = types.isProxy(value) ? partsOfProxy(value)?.[0] : value;
  const own = serializerFor(encoder, value);
  const serializer =
    own ?? (shown && !types.isProxy(shown) && BUILT_IN.find((each) => each.matches(value, shown)));
  if (!serializer) return false;
  const obstacle = serializer.obstacle?.(value);
  if (obstacle) throw new Refusal(...obstacle);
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
export function expandProxy(encoder: Expander, visit: Visit, proxy: object): void {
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
