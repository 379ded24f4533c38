// The outputs that show values, whose tables the kernel keeps.
import { fetchValue, type Table } from "../../codec";
import {
  asText,
  depict,
  type Depiction,
  packedForm,
  type PackedTable,
  tableOf,
  Tables,
  unpackTable,
} from "../../display";
import { callInKernel, graphOf, hasSecretParameter, type Task } from "../../engine";
import type { Bundle } from "../../monitoring";
import { TABLE_MIME, type TableView } from "../../views/model";
import { LazyValue, type Variables } from "../cells/variables";
import { SESSION } from "./output";

export const tables = new Tables();

/** What each table of a cell's last value was made from. */
const sources = new WeakMap<Table, WeakRef<object>>();

/** A bundle that the widget can follow up. `open` gives the whole table, if the bundle shows one. */
export function withLiveTable(bundle: Bundle, open: (() => Table) | undefined, owner: object): Bundle {
  const view = bundle[TABLE_MIME] as TableView | undefined;
  if (!view || !open) return bundle;
  tables.add(view, open, owner);
  return { ...bundle, [TABLE_MIME]: { ...view, session: SESSION } };
}

export const bundleOf = ({ bundle, table }: Depiction, owner: object): Bundle =>
  withLiveTable(bundle, table && (() => table), owner);

export function noteSource({ table }: Depiction, value: unknown): void {
  if (table) sources.set(table, new WeakRef(value as object));
}

/** For a cached cell. A table that is the value of one of the notebook's names is not stored again. */
export function storedTable(
  bundle: Bundle,
  variables: Variables,
): { data: Bundle; table?: string | PackedTable } {
  const table = tables.find((bundle[TABLE_MIME] as TableView | undefined)?.id ?? "");
  if (!table) return { data: bundle };
  const source = sources.get(table)?.deref();
  const name = source && variables.names.find((each) => variables.glance(each) === source);
  if (name) return { data: bundle, table: name };
  const { bundle: data, packed } = packedForm({ bundle, table });
  return { data, table: packed };
}

/** A value that is still in the cache is read only if somebody asks for more than the first rows. */
export function restoredTable(stored: string | PackedTable, variables: Variables): () => Table {
  if (typeof stored !== "string") return () => unpackTable(stored);
  const value = variables.peek(stored);
  if (value instanceof LazyValue) return () => tableOf(value.load())!;
  const table = tableOf(value)!;
  return () => table;
}

/** Copies of a task's arguments or of its result, as they would be shown in a cell. */
export async function valuesOfTask(task: Task | undefined, part: "args" | "result"): Promise<Bundle[]> {
  const [result, snapshot] = [task?.outcome?.result, task?.call.snapshot];
  if (part === "result" ? !result : !snapshot || hasSecretParameter(task!.spec.fn)) return [];
  const own =
    part === "result" ? [await fetchValue(result!)] : callInKernel(task!.call, graphOf(snapshot!))[2];
  const depictions = await Promise.all(own.map(depict));
  if (part === "args" && depictions.every((each) => !each)) return [];
  return depictions.map((depiction, at) => bundleOf(depiction ?? asText(own[at]), task!.call.scope.owner));
}
