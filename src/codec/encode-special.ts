// Values whose content is not in their properties: proxies, weak collections, and what a serializer takes.
import { types } from "node:util";
import { type AnyFunction, definingScript } from "../capture/closure";
import { partsOfProxy } from "../capture/internals";
import { isPackageFile } from "../support/places";
import { headline } from "../support/text";
import { nameOfKind } from "./builtins";
import { type Field, Node } from "./graph";
import { BUILT_IN, type Serializer } from "./serializers";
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
  visit.node.tag = "custom";
  visit.node.fields = [
    encoder.field(unpack, { ...visit, isLenient: false }, { text: " (its serializer)" }, true),
    ...args.map((arg) => encoder.field(arg, visit, { text: " (packed)" })),
  ];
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
  visit.node.tag = "proxy";
  visit.node.fields = [
    encoder.field(target, visit, { text: "" }),
    encoder.field(handler, visit, { text: " (its handler)" }, true),
  ];
}

type Weak = WeakMap<object, unknown> | WeakSet<object>;

export const isWeak = (value: unknown): value is Weak => types.isWeakMap(value) || types.isWeakSet(value);

/** A weak collection cannot be listed, and need not be: its copy can be asked only about objects that are in the snapshot. */
export class WeakEntries {
  private readonly tables: { table: Weak; node: Node; visit: Visit; holder?: Node; found: Set<unknown> }[] =
    [];

  constructor(private readonly encoder: Expander) {}

  add(visit: Visit, table: Weak): void {
    Object.assign(visit.node, nodeOf(table, null));
    this.tables.push({ table, node: visit.node, visit, found: new Set() });
  }

  /** For what a package exports, such as a registry. The worker has its own, which must learn of the copies. */
  addThoseOf(visit: Visit, holder: object): void {
    for (const key of Object.getOwnPropertyNames(holder)) {
      const table: unknown = Object.getOwnPropertyDescriptor(holder, key)!.value;
      if (isWeak(table))
        this.tables.push({ table, node: nodeOf(table, key), visit, holder: visit.node, found: new Set() });
    }
  }

  /** Returns whether any of these was the key of a new entry. */
  collect(keys: () => unknown[]): boolean {
    const all = this.tables.length > 0 ? keys() : [];
    let isGrown = false;
    for (const { table, node, visit, holder, found } of this.tables) {
      for (const key of all as object[]) {
        if (!table.has(key) || found.has(key)) continue;
        found.add(key);
        const field = (value: unknown): Field => this.encoder.field(value, visit, { text: ".get(…)" });
        if (node.fields.push(field(key), "get" in table ? field(table.get(key)) : null) === 4)
          holder?.fields.push(node);
        isGrown = true;
      }
    }
    return isGrown;
  }
}

const nodeOf = (table: Weak, key: string | null): Node =>
  new Node("weak", [types.isWeakMap(table) ? "WeakMap" : "WeakSet", key]);
