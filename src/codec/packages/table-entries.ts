// The entries that a package's own tables have for the objects of a snapshot. They travel with it.
import { types } from "node:util";
import {
  type ImportRef,
  isWeak,
  keysOfWeak,
  type ModuleState,
  sizeOfCollection,
  type StatePlace,
} from "../../capture";
import { remember } from "../../support/memo";
import { packageNameOf } from "../../support/paths";
import { toleratesEqualIds } from "../adapters/immutable-js";
import { isKeyParts, isUnder, standsIn } from "../adapters/key-parts";
import type { Encoder } from "../encode/encoder";
import { holdsFields } from "../encode/hidden-fields";
import { explainRefusal, Refusal, type Visit } from "../encode/visit";
import { type Field, fieldsOfProperty, isNode, makeNode, type Node } from "../nodes";
import { stateOfClass } from "./package-identity";
import { hasSideTable } from "./side-tables";

/** Past so many objects, it is quicker to list a table than to ask it about each. */
const MOST_ASKED = 200;
const HAS_PROPS = /^(object|array|sparse|map|set|date|regexp|boxed|error|view|bulk|function)$/;
/** The other side has that very object, and its entry. */
const IS_THERE = /^(import|known|interned|custom|resource|file|app)$/;

const isStrong = (table: object): boolean => types.isMap(table) || types.isSet(table);

function kindOf(table: object): string {
  if (isWeak(table)) return types.isWeakMap(table) ? "WeakMap" : "WeakSet";
  return types.isMap(table) ? "Map" : types.isSet(table) ? "Set" : "Object";
}

function entryOf(table: object, key: unknown): unknown {
  const kind = kindOf(table);
  if (kind === "Object") return Reflect.get(table, key as symbol);
  return kind.endsWith("Map") ? (table as Map<unknown, unknown>).get(key) : null;
}

function listKeys(table: object): Iterable<unknown> | undefined {
  if (isWeak(table)) return keysOfWeak(table);
  if (!isStrong(table)) return Object.getOwnPropertySymbols(table);
  return hasSideTable(table) ? undefined : (table as Set<unknown>).keys();
}

interface Collected {
  node: Node;
  found: Set<unknown>;
  carrier?: Visit;
}

export class TableEntries {
  private readonly tables = new Map<object, Collected>();

  constructor(private readonly encoder: Encoder) {}

  /** Returns whether any entry was new. */
  collect(packages: Set<ModuleState>): boolean {
    const { encoder } = this;
    const all = encoder.objects();
    const isSent = (key: unknown): boolean => encoder.visits.has(key) || encoder.members.has(key);
    let isGrown = false;
    for (const { tables } of packages)
      for (const [table, place] of tables) {
        // A collection that is copied too has the copies in it.
        if (holdsFields(table) || encoder.weak.has(table) || (isStrong(table) && isSent(table))) continue;
        // The call of a setting puts its arguments there itself.
        if (isStrong(table) && encoder.options.isSetting) continue;
        if (isStrong(table) && sizeOfCollection(table) === 0 && !hasSideTable(table)) continue;
        const listed = all.length > MOST_ASKED ? listKeys(table) : undefined;
        if (listed && !Array.from(listed).some(isSent)) continue;
        const keys =
          kindOf(table) === "Object"
            ? all.filter((key) => typeof key === "symbol" && key in table)
            : all.filter((key) => (table as Set<unknown>).has(key));
        for (const key of keys) if (this.add(table, place, key)) isGrown = true;
      }
    return isGrown;
  }

  private add(table: object, place: StatePlace, key: unknown): boolean {
    const { encoder } = this;
    const collected = remember(this.tables, table, (): Collected => ({
      node: makeNode("weak", { type: kindOf(table), key: null }),
      found: new Set(),
    }));
    if (collected.found.has(key)) return false;
    collected.found.add(key);
    // A cell's key has only the key parts, which are all that decides.
    if (isUnder(encoder.visits.get(key), isKeyParts)) return false;
    const [value, node] = [entryOf(table, key), encoder.nodeOf(key)];
    // A hash that a constant has here is built into the package's instances, so it must be the same there.
    const isHash = typeof value === "number" && encoder.instances?.get(place.state.folder);
    const isFound = node?.original && !(isStrong(table) && node.original.route?.at(-1)?.[0] === "item");
    if (isFound || (IS_THERE.test(node?.tag ?? "") && !isHash)) return false;
    if (this.mayBeId(key, value, place)) {
      // Its call hands one out again.
      if (encoder.options.isSetting) return false;
      throw this.refusal(
        key,
        `a value to which ${packageNameOf(place.file)} has given a number, such as an id`,
      );
    }
    const carrier = (collected.carrier ??= this.attach(table, place, key, collected.node));
    const field = (each: unknown): Field =>
      encoder.field(each, carrier, { slot: { kind: "member", name: "" }, script: place.file });
    collected.node.fields.push(field(key), field(value));
    return true;
  }

  /** Another process would hand out the same number for another object. A package's own instance may keep its fields so. */
  private mayBeId(key: unknown, value: unknown, { file }: StatePlace): boolean {
    if (!Number.isInteger(value) || this.encoder.options.functions !== "ship" || toleratesEqualIds(file))
      return false;
    return typeof key !== "object" || !stateOfClass(Object.getPrototypeOf(key), this.encoder);
  }

  private refusal(key: unknown, what: string): Error {
    const visit = this.encoder.visits.get(key) ?? this.nearestTo(key)!;
    return explainRefusal(visit, new Refusal(what), this.encoder.options.wording());
  }

  /** Entries travel among the props of an instance of their package or, with none, of what is nearest to the first key. */
  private attach(table: object, place: StatePlace, key: unknown, entries: Node): Visit {
    const { encoder } = this;
    const instance = encoder.instances?.get(place.state.folder);
    const variable = instance && !isStrong(table) ? place.asVariable(table) : undefined;
    const carrier = variable ? instance : (this.nearestTo(key) ?? instance);
    if (!carrier) throw this.refusal(key, `a value that ${packageNameOf(place.file)} knows by its identity`);
    const ref: ImportRef = {
      ...(variable ?? place.ref),
      ...(encoder.options.isSetting && { mayBeUnmade: true }),
    };
    const imported = makeNode("import", { tables: [entries] }, ref);
    encoder.graph.named.push(imported);
    const props = ((carrier.node as Node<"object">).props ??= makeNode("props", {
      isExtensible: true,
    })) as Node;
    const hidden = makeNode("hidden", { owner: imported, name: null });
    props.fields.push(...fieldsOfProperty({ key: hidden, flags: 0, value: undefined, setter: null }));
    return carrier;
  }

  private nearestTo(key: unknown): Visit | undefined {
    const { visits, members } = this.encoder;
    const node = members.nodeFor(key) ?? visits.get(key)!.node;
    const inner = node.tag === "member" ? node.bulk : node.tag === "proxy" ? node.target : undefined;
    let visit = isNode(inner) ? [...visits.values()].find((each) => each.node === inner) : visits.get(key);
    while (visit && !(HAS_PROPS.test(visit.node.tag) && !standsIn(visit.node) && visits.has(visit.value)))
      visit = visit.parent;
    return visit;
  }
}
