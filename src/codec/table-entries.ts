// The entries that a package's own tables have for the objects of a snapshot. They travel with it.
import { types } from "node:util";
import { type Holdings, isWeak, type Place } from "../capture/holdings";
import type { ImportRef } from "../capture/imports";
import { keysOfWeak } from "../capture/module-scopes";
import { isObject, sizeOfCollection } from "../capture/routes";
import { listersOf } from "../capture/slots";
import { expectsCollisions, purposeOfTable } from "../capture/tables";
import { remember } from "../support/memo";
import { FIRST_OUTSIDE } from "./compact";
import { type Field, isNode, Node } from "./graph";
import { hasGuests } from "./guests";
import { holdsFields } from "./hidden-fields";
import { hasChangedSince, watchMemo } from "./memos";
import { stateOfClass } from "./package-identity";
import { codesOfUser, isCellKey } from "./users-code";
import { type Expander, explainRefusal, packageNameOf, Refusal, type Visit } from "./visit";

/** Past so many objects, it is quicker to list a table than to ask it about each. */
const MOST_ASKED = 200;
const HAS_PROPS = /^(object|array|sparse|map|set|date|regexp|boxed|error|view|bulk|function)$/;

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

const variableOf = (place: Place): Place =>
  place.isVariable ? place : (place.aliases?.find((each) => each.isVariable) ?? place);

function listKeys(table: object): Iterable<unknown> | undefined {
  if (isWeak(table)) return keysOfWeak(table);
  if (!isStrong(table)) return Object.getOwnPropertySymbols(table);
  return hasGuests(table) ? undefined : (table as Set<unknown>).keys();
}

/** What a counter gives, as against a hash of the content from the same table. */
const SERIAL = /^[\w.-]+\W?$/;

/** The package allows for two objects with one hash, but the user's code may not. */
const ASKS_FOR_HASH = /\bhash\w*\)?\(/;

export type Entry = [table: string, key: unknown, value: unknown];

const setAside = new WeakMap<Expander, Entry[]>();

/** The entries that a cell's key has left out of its graph, since reading a value may be enough to make or change them. */
export const entriesAside = (encoder: Expander): Entry[] => setAside.get(encoder) ?? [];

interface Collected {
  node: Node;
  found: Set<unknown>;
  /** Once the node is in the graph. */
  ref?: ImportRef;
}

export class TableEntries {
  private readonly tables = new Map<object, Collected>();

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
        if (!encoder.options.isResult) watchMemo(table, variableOf(place));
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
    const { file, name, holdings } = variableOf(place);
    const kind = kindOf(table);
    const state = remember(this.tables, table, (): Collected => ({
      node: new Node("weak", [kind, null]),
      found: new Set(),
    }));
    const { node, found } = state;
    const instance = encoder.instanceFrom(holdings.folder);
    const variable = isStrong(table) ? undefined : place.asVariable(table);
    // The package's own instances are broken without such a table. Other values only may be.
    const isVital = instance !== undefined && variable !== undefined;
    const about = `\`${name}\` of ${packageNameOf(file)}`;
    const entries = new Map<unknown, unknown>();
    const optional: unknown[] = [];
    for (const key of keys) {
      if (found.has(key)) continue;
      found.add(key);
      const value = entryOf(table, key);
      const isOwn = this.isInstanceFrom(holdings, key);
      const isNumbered = !isOwn && (typeof value === "number" || typeof value === "string");
      // The other side has that very object, and its entry.
      const isThere = /^(import|known|interned|custom|resource|file|app)$/.test(
        encoder.nodeOf(key)?.tag ?? "",
      );
      if (isThere && !(isVital && isNumbered)) continue;
      const isMapped = !(isOwn && isVital) && !kind.endsWith("Set");
      const purpose = isMapped
        ? purposeOfTable(file, name, isObject(value) ? "object" : "primitive")
        : undefined;
      const hasChanged = purpose === "memo" ? hasChangedSince(table, key) : undefined;
      if (hasChanged === false) continue;
      const isCached =
        (isObject(value) && purpose !== "label") || encoder.nodeOf(key)?.fields[0] === "essence";
      if (isCellKey(encoder) && (purpose === "memo" || (isCached && !isVital))) {
        remember(setAside, encoder, () => []).push([about, key, value]);
        continue;
      }
      if (isNumbered && purpose === "id" && isVital) this.refuseIds(instance, file);
      else if (
        isNumbered &&
        !isCellKey(encoder) &&
        (purpose === "id" || (purpose === "hash" && this.mayBeId(value, holdings)))
      )
        encoder.doubt(
          `holds an object with an id in ${about}, which another process may give to another object`,
        );
      if (isMapped && isObject(value)) optional.push(key);
      entries.set(key, value);
    }
    const leaveOut = (lost: unknown[], why: string): void => {
      encoder.doubt(why);
      for (const key of lost) entries.delete(key);
    };
    if (optional.length > 0 && !encoder.canCopy(optional.map((key) => entries.get(key))))
      leaveOut(optional, `holds an object whose entry in ${about} cannot be copied`);
    // A method that is bound to a map or a set sees nothing of its guests, and nor does a loop over it.
    const missesGuests = (): boolean =>
      listersOf(file, name).some((lister) =>
        codesOfUser(encoder).some(({ text }) => text.includes(lister)),
      ) || place.boundMethods?.some((method) => /^(has|get)$/.test(method)) === true;
    if (
      isStrong(table) &&
      !isCellKey(encoder) &&
      [...entries.keys()].some((key) => !encoder.nodeOf(key)?.home) &&
      missesGuests()
    )
      encoder.doubt(`holds an object that is in ${about}, where its copy is not`);
    if (entries.size === 0) return false;
    const carrier = (isVital ? instance : undefined) ?? this.carrierOf(entries.keys().next().value);
    if (!carrier) {
      leaveOut([...entries.keys()], `holds a value whose entry in ${about} cannot be copied`);
      return false;
    }
    if (!state.ref) {
      state.ref = isVital ? variable : { ...place.ref, isOptional: true };
      this.attachTo(carrier, state.ref, node);
    }
    const field = (each: unknown): Field =>
      encoder.field(each, carrier, { slot: { kind: "member", name: "" }, script: file });
    for (const [key, value] of entries) node.fields.push(field(key), field(value));
    return true;
  }

  private mayBeId(hash: string | number, holdings: Holdings): boolean {
    const isTrusted = (): boolean =>
      expectsCollisions(holdings) && !codesOfUser(this.encoder).some(({ text }) => ASKS_FOR_HASH.test(text));
    return this.isIndexedBy(hash, holdings) || (SERIAL.test(String(hash)) && !isTrusted());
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
