// Decides what a value is shown as.
import { format, inspect, types } from "node:util";
import { pictureOf, type Table, tableOfPackage } from "../codec";
import { isThenable, type Later } from "../support/later";
import { noteSecrets, redact } from "../support/secrets";
import { tableHtml, tableText } from "../views";
import { shorten } from "../views/format";
import { TABLE_MIME, type TableView } from "../views/model";
import { type PackedTable, packTable } from "./cells";
import { tableOfRows } from "./rows";
import { previewOf } from "./tables";
import { isBranch, membersOf, treeHtml } from "./tree";

export interface Depiction {
  /** By MIME type. */
  bundle: Record<string, unknown>;
  /** All of the table whose first rows the bundle has. */
  table?: Table;
}

const DISPLAY = Symbol.for("Jupyter.display");
/** Values that print in no more lines than these are printed. */
const [SMALL_ROWS_LINES, SMALL_TREE_LINES] = [1, 12];
const [LONGEST_TEXT, MOST_TEXT_LINES] = [2000, 30];

function shortText(value: unknown): string {
  const lines = redact(inspect(value, { maxArrayLength: 20, maxStringLength: 2 * LONGEST_TEXT })).split("\n");
  return shorten(
    [...lines.slice(0, MOST_TEXT_LINES), ...(lines.length > MOST_TEXT_LINES ? ["…"] : [])].join("\n"),
    LONGEST_TEXT,
  );
}

/** As `console.log` prints it. */
export function maskedText(value: unknown): string {
  noteSecrets("", value);
  return redact(format(value));
}

function ofTable(table: Table): Depiction {
  const view = previewOf(table);
  return {
    table,
    bundle: { [TABLE_MIME]: view, "text/html": tableHtml(view), "text/plain": tableText(view) },
  };
}

/** Deno's convention. Bytes are taken too, where Jupyter wants base64. */
function ofBundle(value: object, given: unknown): Depiction | undefined {
  const entries = Object.entries(Object(given)).filter(
    ([mime, content]) => mime.includes("/") && content != null,
  );
  if (entries.length === 0) return undefined;
  const plain = entries.map(([mime, content]) => [
    mime,
    types.isUint8Array(content) ? Buffer.from(content).toString("base64") : content,
  ]);
  const bundle = JSON.parse(JSON.stringify(Object.fromEntries(plain))) as Depiction["bundle"];
  return { bundle: { ...bundle, "text/plain": bundle["text/plain"] ?? shortText(value) } };
}

function linesOf(value: object): number {
  const text = inspect(value, { maxArrayLength: 30, maxStringLength: 200 });
  return /\[(Object|Array)\]/.test(text) ? Infinity : text.split("\n").length;
}

function ofStructure(value: object): Depiction | undefined {
  if (!isBranch(value) || !membersOf(value)[0].some(([, member]) => isBranch(member))) return undefined;
  const lines = Array.isArray(value) && value.length > 30 ? Infinity : linesOf(value);
  const table =
    Array.isArray(value) && value.length > 1 && lines > SMALL_ROWS_LINES ? tableOfRows(value) : undefined;
  if (table) return ofTable(table);
  return lines > SMALL_TREE_LINES
    ? { bundle: { "text/html": treeHtml(value), "text/plain": shortText(value) } }
    : undefined;
}

export const tableOf = (value: unknown): Table | undefined =>
  Array.isArray(value) ? tableOfRows(value) : tableOfPackage(value as object);

/** Nothing, for a value that is best printed, and for one whose display fails. */
export function depict(value: unknown): Later<Depiction | undefined> {
  if (value !== Object(value)) return undefined;
  const object = value as object;
  try {
    // Polars has a display of its own, which holds only its first rows.
    const table = typeof value === "object" && tableOfPackage(object);
    if (table) return ofTable(table);
    const method: unknown = DISPLAY in object && Reflect.get(object, DISPLAY);
    if (typeof method !== "function") {
      const picture = typeof value === "object" && pictureOf(object);
      return picture ? { bundle: picture } : ofStructure(object);
    }
    const given: unknown = method.call(object);
    return isThenable(given)
      ? Promise.resolve(given)
          .then((bundle) => ofBundle(object, bundle))
          .catch(() => undefined)
      : ofBundle(object, given);
  } catch {
    return undefined;
  }
}

/** For where printing is not to be had. */
export const asText = (value: unknown): Depiction => ({
  bundle: {
    "text/plain": typeof value === "string" ? shorten(redact(value), 5 * LONGEST_TEXT) : shortText(value),
  },
});

/** Says how many rows the kernel will have, if that is not all. */
export function packedForm({ bundle, table }: Depiction): {
  bundle: Depiction["bundle"];
  packed?: PackedTable;
} {
  if (!table) return { bundle };
  const [packed, view] = [packTable(table), bundle[TABLE_MIME] as TableView];
  return {
    packed,
    bundle:
      packed.rowCount < view.rowCount
        ? { ...bundle, [TABLE_MIME]: { ...view, keptRows: packed.rowCount } }
        : bundle,
  };
}
