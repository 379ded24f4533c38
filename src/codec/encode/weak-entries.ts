import { types } from "node:util";
import { findKnownExport, type ImportRef, isWeak, registriesBeside } from "../../capture";
import { ownValue } from "../../support/text";
import { type Field, makeNode, type Node } from "../nodes";
import type { PathStep, Visit } from "./visit";

type Weak = WeakMap<object, unknown> | WeakSet<object>;

const nodeOf = (table: Weak, key: string | null): Node =>
  makeNode("weak", { type: types.isWeakMap(table) ? "WeakMap" : "WeakSet", key });

interface Table {
  readonly node: Node;
  readonly visit: Visit;
  readonly found: Set<unknown>;
  /** Puts it in the graph, once it has an entry. */
  attach?(): void;
}

/** A weak collection cannot be listed, and need not be: its copy can be asked only about objects that are in the snapshot. */
export class WeakEntries {
  private readonly tables = new Map<Weak, Table>();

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
        node.fields.push(makeNode("import", { tables: [table] }, findKnownExport(registry))),
      );
  }

  has(table: object): boolean {
    return this.tables.has(table as Weak);
  }

  /** Returns whether any object of the snapshot was the key of a new entry. */
  collect(encoder: {
    objects(): unknown[];
    field(value: unknown, parent: Visit, step: PathStep): Field;
  }): boolean {
    const all = this.tables.size > 0 ? (encoder.objects() as object[]) : [];
    let isGrown = false;
    for (const [table, { node, visit, found, attach }] of this.tables) {
      const field = (value: unknown): Field => encoder.field(value, visit, { text: ".get(…)" });
      for (const key of all) {
        if (!table.has(key) || found.has(key)) continue;
        if (found.add(key).size === 1) attach?.();
        node.fields.push(field(key), "get" in table ? field(table.get(key)) : null);
        isGrown = true;
      }
    }
    return isGrown;
  }

  private addInside(visit: Visit, holder: object, attach: (table: Node) => void): void {
    const isData = Array.isArray(holder) || ArrayBuffer.isView(holder);
    for (const key of isWeak(holder) ? [null] : isData ? [] : Object.getOwnPropertyNames(holder)) {
      const table = key === null ? holder : ownValue(holder, key);
      if (!isWeak(table) || this.tables.has(table)) continue;
      const node = nodeOf(table, key);
      this.tables.set(table, { node, visit, found: new Set(), attach: () => attach(node) });
    }
  }
}
