// The entries that a package's own tables have for the objects of a snapshot. They travel with it.
import { types } from "node:util";
import { type Holdings, isWeak, type Place } from "../capture/holdings";
import { keysOfWeak } from "../capture/module-scopes";
import { isObject, sizeOfCollection } from "../capture/routes";
import { purposeOfTable } from "../capture/tables";
import { remember } from "../support/memo";
import { FIRST_OUTSIDE } from "./compact";
import { type Field, isNode, Node } from "./graph";
import { hasGuests } from "./guests";
import { holdsFields } from "./hidden-fields";
import { stateOfClass } from "./package-identity";
import { type Expander, explainRefusal, packageNameOf, Refusal, type Visit } from "./visit";

/** Past so many objects, it is quicker to list a table than to ask it about each. */
const MOST_ASKED = 200;
const HAS_PROPS = /^(object|array|sparse|map|set|date|regexp|boxed|error|view|bulk|function)$/;

const isStrong = (table: object): boolean => types.isMap(table) || types.isSet(table);

function kindOf(table: object): string {
  if (isWeak(table)) return types.isWeakMap(table) ? "WeakMap" : "WeakSet";
  return types.isMap(table) ? "Map" : types.isSet(table) ? "Set" : "Object";
}

function listKeys(table: object): Iterable<unknown> | undefined {
  if (isWeak(table)) return keysOfWeak(table);
  if (!isStrong(table)) return Object.getOwnPropertySymbols(table);
  return hasGuests(table) ? undefined : (table as Set<unknown>).keys();
}

export class TableEntries {
  private readonly tables = new Map<object, { node: Node; found: Set<unknown> }>();

  constructor(
    private readonly encoder: Expander,
    private readonly visits: ReadonlyMap<unknown, Visit>,
  ) {}

  /** Returns whether any entry was new. */
  collect(packages: Set<Holdings>): boolean {
    const { encoder, visits } = this;
    const all = [...visits.keys(), ...encoder.membersSoFar()];
    const isSent = (key: unknown): boolean => visits.has(key) || encoder.isMember(key);
    let isGrown = false;
    for (const { tables } of packages)
      for (const [table, place] of tables) {
        if (holdsFields(table) || encoder.hasEntriesOf(table)) continue;
        if (isStrong(table) && sizeOfCollection(table) === 0 && !hasGuests(table)) continue;
        const listed = all.length > MOST_ASKED ? listKeys(table) : undefined;
        if (listed && !Array.from(listed).some(isSent)) continue;
        const keys =
          kindOf(table) === "Object"
            ? all.filter((key) => typeof key === "symbol" && key in table)
            : all.filter((key) => (table as Set<unknown>).has(key));
        if (keys.length > 0 && this.collectOf(table, place, keys)) isGrown = true;
      }
    return isGrown;
  }

  private collectOf(table: object, place: Place, keys: unknown[]): boolean {
    const { encoder } = this;
    const { file, name, holdings } =
      [place, ...(place.aliases ?? [])].find((each) => each.isVariable) ?? place;
    const kind = kindOf(table);
    const { node, found } = remember(this.tables, table, () => ({
      node: new Node("weak", [kind, null]),
      found: new Set(),
    }));
    const instance = encoder.instanceFrom(holdings.folder);
    const variable = isStrong(table) ? undefined : place.asVariable(table);
    // The package's own instances are broken without such a table. Other values only may be.
    const isVital = instance !== undefined && variable !== undefined;
    // A cell that fills a package's cache by reading a value must not seem to have changed the value.
    const isCellKey = encoder.options.functions === "key" && encoder.options.expand !== undefined;
    const about = `\`${name}\` of ${packageNameOf(file)}`;
    let entries: [key: unknown, value: unknown][] = [];
    const optional: unknown[] = [];
    for (const key of keys) {
      if (found.has(key)) continue;
      found.add(key);
      const value: unknown =
        kind === "Object"
          ? Reflect.get(table, key as symbol)
          : kind.endsWith("Map")
            ? (table as Map<unknown, unknown>).get(key)
            : null;
      const isOwn = this.isInstanceFrom(holdings, key);
      const isNumbered = !isOwn && (typeof value === "number" || typeof value === "string");
      // The other side has that very object, and its entry.
      const isThere = /^(import|known|interned|custom|resource|file|app)$/.test(
        encoder.nodeOf(key)?.tag ?? "",
      );
      if (isThere && !(isVital && isNumbered)) continue;
      if (isCellKey && !isVital && (isObject(value) || encoder.nodeOf(key)?.fields[0] === "essence"))
        continue;
      if (!(isOwn && isVital) && !kind.endsWith("Set")) {
        const purpose = purposeOfTable(file, name, isObject(value) ? "object" : "primitive");
        if (purpose === "memo") continue;
        if (isNumbered && purpose === "id" && isVital) this.refuseIds(instance, file);
        else if (
          isNumbered &&
          (purpose === "id" || (purpose === "hash" && this.isIndexedBy(value, holdings)))
        )
          encoder.doubt(
            `holds an object with an id in ${about}, which another process may give to another object`,
          );
        if (isObject(value)) optional.push(value);
      }
      entries.push([key, value]);
    }
    if (optional.length > 0 && !encoder.canCopy(optional)) {
      encoder.doubt(`holds an object whose entry in ${about} cannot be copied`);
      entries = entries.filter(([, value]) => !isObject(value));
    }
    if (entries.length === 0) return false;
    const carrier = (isVital ? instance : undefined) ?? this.carrierOf(entries[0][0]);
    if (!carrier) {
      encoder.doubt(`holds a value whose entry in ${about} cannot be copied`);
      return false;
    }
    if (node.fields.length === 2)
      this.attachTo(carrier, isVital ? variable : { ...place.ref, isOptional: true }, node);
    const field = (each: unknown): Field =>
      encoder.field(each, carrier, { slot: { kind: "member", name: "" }, script: file });
    for (const [key, value] of entries) node.fields.push(field(key), field(value));
    return true;
  }

  private isInstanceFrom({ folder }: Holdings, value: unknown): boolean {
    return (
      typeof value === "object" &&
      !types.isProxy(value) &&
      stateOfClass(Object.getPrototypeOf(value), this.encoder)?.packages.includes(folder) === true
    );
  }

  private indexes?: Map<Holdings, Set<string>>;

  /** Whether an instance finds something by this number alone. A true hash leads to a list, where keys are compared. */
  private isIndexedBy(number: unknown, holdings: Holdings): boolean {
    const keysOf = ({ value, parent }: Visit): unknown[] => {
      if (typeof value !== "object" || types.isProxy(value) || Array.isArray(value)) return [];
      if (ArrayBuffer.isView(value) || !this.isInstanceFrom(holdings, parent?.value)) return [];
      if (types.isSet(value)) return [...value];
      const entries: [unknown, unknown][] = types.isMap(value)
        ? [...value]
        : Object.entries(Object.getOwnPropertyDescriptors(value)).map(([key, each]) => [key, each.value]);
      return entries.flatMap(([key, held]) => (Array.isArray(held) ? [] : [key]));
    };
    const all = (): Set<string> =>
      new Set([...this.visits.values()].flatMap(keysOf).flatMap((key) => (isObject(key) ? [] : String(key))));
    return remember((this.indexes ??= new Map()), holdings, all).has(String(number));
  }

  /** The other side hands out the same numbers to other objects. */
  private refuseIds(visit: Visit, file: string): void {
    const refusal = new Refusal(
      `a value of ${packageNameOf(file)} that knows objects by ids which hold only in this process`,
    );
    if (!visit.isLenient) throw explainRefusal(visit, refusal, this.encoder.options.wording());
  }

  /** The nearest to a key that has props, among which entries can travel. */
  private carrierOf(key: unknown): Visit | undefined {
    const node = this.encoder.isMember(key) ? this.encoder.members.nodeFor(key)! : this.encoder.nodeOf(key)!;
    const inner = /^(member|proxy)$/.test(node.tag) ? node.fields[0] : undefined;
    let visit = isNode(inner)
      ? [...this.visits.values()].find((each) => each.node === inner)
      : this.visits.get(key);
    while (visit && !(HAS_PROPS.test(visit.node.tag) && this.visits.has(visit.value))) visit = visit.parent;
    return visit;
  }

  private attachTo(visit: Visit, ref: Place["ref"], table: Node): void {
    const imported = Object.assign(new Node("import", [table]), { payload: ref });
    this.encoder.graph.named.push(imported);
    const { tag, fields } = visit.node;
    const props = (fields[tag === "bulk" ? FIRST_OUTSIDE + 1 : 1] ??= new Node("props", [true])) as Node;
    props.fields.push(new Node("hidden", [imported, null]), 0, undefined, null);
  }
}
