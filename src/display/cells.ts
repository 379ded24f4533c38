// The values in a table's cells: how they read, compare and travel.
import { columnOf, Spelled, type Table } from "../codec";
import { masked, redact } from "../support/secrets";
import { preview } from "../support/text";
import { shorten } from "../views/format";
import type { CellText } from "../views/model";

export const isMissing = (value: unknown): boolean =>
  value == null || Number.isNaN(value) || (value instanceof Date && Number.isNaN(value.getTime()));

export const isNumeric = (value: unknown): boolean =>
  typeof value === "number" ||
  typeof value === "bigint" ||
  (value instanceof Spelled && typeof value.key === "number");

const LONGEST_OBJECT = 1000;

/** With nothing lost of a number, a date or a text. Dates are in UTC. */
export function exactText(value: unknown): string {
  if (typeof value === "string") return value;
  if (value instanceof Spelled) return value.text;
  if (value instanceof Date)
    return isMissing(value) ? "Invalid Date" : value.toISOString().replace(/T00:00:00\.000Z$|\.000(?=Z)/, "");
  return typeof value === "object" || typeof value === "function"
    ? preview(value, LONGEST_OBJECT)
    : String(value);
}

export function shownText(column: string, value: unknown, longest: number): CellText {
  if (value == null) return null;
  if (typeof value === "number" && !Number.isInteger(value) && String(value).length > 12)
    return String(Math.abs(value) >= 1e4 ? Number(value.toFixed(2)) : Number(value.toPrecision(6)));
  return shorten(redact(exactText(masked(column, value)).slice(0, longest + 2000)), longest);
}

/** What it is sorted by. `undefined` is for a missing value. */
export function keyOf(value: unknown): number | bigint | string | undefined {
  if (typeof value === "number") return value === value ? value : undefined;
  if (typeof value === "string" || typeof value === "bigint") return value;
  if (isMissing(value)) return undefined;
  if (value instanceof Date) return value.getTime();
  return value instanceof Spelled ? value.key : exactText(value);
}

/** A table, or its first rows, as JSON can hold it. It is stored with cached cells. */
export interface PackedTable {
  rowCount: number;
  columns: { name: string; type: string; values: unknown[] }[];
}

/** In characters. */
const LARGEST_PACKED = 24e6;
const ROWS_AT_ONCE = 1000;

function packCell(value: unknown): unknown {
  if (value == null || typeof value === "string" || typeof value === "boolean" || Number.isFinite(value))
    return value ?? null;
  if (typeof value === "number" || typeof value === "bigint") return [typeof value, String(value)];
  if (value instanceof Date) return ["date", String(value.getTime())];
  return ["spelled", exactText(value), ...(value instanceof Spelled ? [value.key] : [])];
}

function unpackCell(packed: unknown): unknown {
  if (!Array.isArray(packed)) return packed;
  const [kind, text, key] = packed as [string, string, (number | string)?];
  if (kind === "spelled") return new Spelled(text, key);
  return kind === "bigint" ? BigInt(text) : kind === "date" ? new Date(Number(text)) : Number(text);
}

export function packTable({ rowCount, columns }: Table): PackedTable {
  const packed = columns.map(({ name, type }) => ({ name, type, values: [] as unknown[] }));
  let [kept, size] = [0, 0];
  // The first parts are small, in case the rows are large.
  for (let count = 10; kept < rowCount; count = Math.min(2 * count, ROWS_AT_ONCE)) {
    const rows = Array.from({ length: Math.min(count, rowCount - kept) }, (_, at) => kept + at);
    const parts = columns.map((column) => column.take(rows).map(packCell));
    if ((size += JSON.stringify(parts).length) > LARGEST_PACKED) break;
    parts.forEach((part, at) => packed[at].values.push(...part));
    kept += rows.length;
  }
  return { rowCount: kept, columns: packed };
}

export const unpackTable = ({ rowCount, columns }: PackedTable): Table => ({
  rowCount,
  columns: columns.map(({ name, type, values }) =>
    columnOf(name, type, rowCount, (row) => unpackCell(values[row])),
  ),
});
