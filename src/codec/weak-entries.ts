import { types } from "node:util";
import { findKnownExport, registriesBeside } from "../capture/exports-index";
import type { ImportRef } from "../capture/imports";
import { purposeOfTable, type Purpose } from "../capture/tables";
import { remember } from "../support/memo";
import { FIRST_OUTSIDE } from "./compact";
import { type Field, Node } from "./graph";
import { holdsFields } from "./hidden-fields";
import { type ModuleTable, type PackageState, stateOfClass } from "./package-identity";
import { type Expander, explainRefusal, packageNameOf, Refusal, type Visit } from "./visit";

type Weak = WeakMap<object, unknown> | WeakSet<object>;

export const isWeak = (value: unknown): value is Weak => types.isWeakMap(value) || types.isWeakSet(value);

const nodeOf = (table: Weak, key: string | null): Node =>
  new Node("weak", [types.isWeakMap(table) ? "WeakMap" : "WeakSet", key]);

interface Table {
  readonly node: Node;
  readonly visit: Visit;
  readonly found: Set<unknown>;
  /** Puts it in the graph, once it has an entry. */
  attach?(): void;
}

const purposes = new WeakMap<ModuleTable, Purpose>();

const isInstanceFrom = (state: PackageState, value: unknown, encoder: Expander): boolean =>
  typeof value === "object" &&
  !types.isProxy(value) &&
  stateOfClass(Object.getPrototypeOf(value), encoder)?.packages.includes(state) === true;

/** A weak collection cannot be listed, and need not be: its copy can be asked only about objects that are in the snapshot. */
export class WeakEntries {
  private readonly tables = new Map<Weak, Table>();
  /** The first instance from each package. */
  private readonly packages = new Map<PackageState, Visit>();
  private readonly ofModules = new Map<object, Pick<Table, "node" | "found">>();

  constructor(private readonly encoder: Expander) {}

  add(visit: Visit, table: Weak): void {
    Object.assign(visit.node, nodeOf(table, null));
    this.tables.set(table, { node: visit.node, visit, found: new Set() });
  }

  /** For what is imported from a package. The other side has its own tables, which must learn of the copies. */
  addThoseOf(visit: Visit, ref: ImportRef): void {
    const { value, node } = visit;
    if (typeof value === "object" && !types.isProxy(value) && (ref.path.length > 0 || ref.variable))
      this.addInside(visit, value, (table) => node.fields.push(table));
    for (const registry of registriesBeside(ref))
      this.addInside(visit, registry, (table) =>
        node.fields.push(Object.assign(new Node("import", [table]), { payload: findKnownExport(registry) })),
      );
  }

  /** For the tables that a package keeps in its own variables. Their entries travel with this instance of it. */
  addTablesOf(visit: Visit, state: PackageState): void {
    if (!this.packages.has(state)) this.packages.set(state, visit);
  }

  /** Returns whether any of these was the key of a new entry. */
  collect(keys: () => unknown[]): boolean {
    const all = this.tables.size + this.packages.size > 0 ? (keys() as object[]) : [];
    let isGrown = false;
    for (const [table, { node, visit, found, attach }] of this.tables) {
      const field = (value: unknown): Field => this.encoder.field(value, visit, { text: ".get(…)" });
      for (const key of all) {
        if (!table.has(key) || found.has(key)) continue;
        if (found.add(key).size === 1) attach?.();
        node.fields.push(field(key), "get" in table ? field(table.get(key)) : null);
        isGrown = true;
      }
    }
    for (const [state, visit] of this.packages)
      for (const each of state.tables) if (this.collectOfModule(each, state, visit, all)) isGrown = true;
    return isGrown;
  }

  private collectOfModule(source: ModuleTable, state: PackageState, visit: Visit, all: unknown[]): boolean {
    const { table, ref, file } = source;
    if (this.tables.has(table as Weak) || holdsFields(table)) return false;
    const isTableWeak = isWeak(table);
    const { node, found } = remember(this.ofModules, table, () => ({
      node: isTableWeak ? nodeOf(table, null) : new Node("weak", ["Object", null]),
      found: new Set(),
    }));
    const before = node.fields.length;
    for (const key of all) {
      const isKey = isTableWeak ? table.has(key as object) : typeof key === "symbol" && key in table;
      if (!isKey || found.has(key)) continue;
      found.add(key);
      const value: unknown = !isTableWeak
        ? Reflect.get(table, key as symbol)
        : "get" in table
          ? table.get(key as object)
          : null;
      if (isInstanceFrom(state, key, this.encoder)) {
        // The other side has that very object, and its entry.
        if (/^(import|known|interned|custom)$/.test(this.encoder.nodeOf(key)?.tag ?? "")) continue;
      } else {
        if (typeof value !== "number" && typeof value !== "string") continue;
        const purpose = remember(purposes, source, () => purposeOfTable(file, ref.variable!));
        if (purpose === "memo") continue;
        if (purpose === "id") this.refuseIds(visit, file);
      }
      const field = (each: unknown): Field =>
        this.encoder.field(each, visit, { slot: { kind: "member", name: "" }, script: file });
      node.fields.push(field(key), field(value));
    }
    if (before === 2 && node.fields.length > 2) this.attachTo(visit, ref, node);
    return node.fields.length > before;
  }

  /** The other side hands out the same numbers to other objects. */
  private refuseIds(visit: Visit, file: string): void {
    const refusal = new Refusal(
      `a value of ${packageNameOf(file)} that knows objects by ids which hold only in this process`,
    );
    if (!visit.isLenient) throw explainRefusal(visit, refusal, this.encoder.options.wording());
  }

  private attachTo(visit: Visit, ref: ImportRef, table: Node): void {
    const imported = new Node("import", []);
    this.encoder.import({ ...visit, value: ref, node: imported }, ref);
    imported.fields.push(table);
    const { tag, fields } = visit.node;
    const props = (fields[tag === "bulk" ? FIRST_OUTSIDE + 1 : 1] ??= new Node("props", [true])) as Node;
    props.fields.push(new Node("hidden", [imported, null]), 0, undefined, null);
  }

  private addInside(visit: Visit, holder: object, attach: (table: Node) => void): void {
    const isData = Array.isArray(holder) || ArrayBuffer.isView(holder);
    for (const key of isWeak(holder) ? [null] : isData ? [] : Object.getOwnPropertyNames(holder)) {
      const table: unknown = key === null ? holder : Object.getOwnPropertyDescriptor(holder, key)!.value;
      if (!isWeak(table) || this.tables.has(table)) continue;
      const node = nodeOf(table, key);
      this.tables.set(table, { node, visit, found: new Set(), attach: () => attach(node) });
    }
  }
}
