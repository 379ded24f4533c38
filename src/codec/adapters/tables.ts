// The tables of packages, as displays read them. Each is told by its shape, and reading it leaves it as it was.
import { types } from "node:util";
import { partsOfProxy } from "../../capture";
import { hasAll } from "./adapter";
import { isOfPolars } from "./polars";

/** A value that JavaScript has no type for, such as a decimal. It is sorted by its `key`. */
export class Spelled {
  constructor(
    readonly text: string,
    readonly key: number | string = text,
  ) {}
}

export interface Column {
  name: string;
  type: string;
  /** Its values in some rows. */
  take(rows: ArrayLike<number>): unknown[];
  all(): ArrayLike<unknown>;
  /** Its rows in order, with missing values last, if its package is quicker at that. */
  order?(isDescending: boolean): Uint32Array | undefined;
}

export interface Table {
  rowCount: number;
  columns: Column[];
}

/* eslint-disable @typescript-eslint/no-explicit-any -- no package's types are at hand */

const hasMethods = (value: any, ...names: string[]): boolean =>
  names.every((name) => typeof value[name] === "function");

export const columnOf = (
  name: string,
  type: string,
  rowCount: number,
  at: (row: number) => unknown,
): Column => ({
  name,
  type,
  take: (rows) => Array.from(rows, (row) => at(row)),
  all() {
    const values = new Array(rowCount);
    for (let row = 0; row < rowCount; row++) values[row] = at(row);
    return values;
  },
});

const MOST_SAMPLED = 1000;

/** For a column that has no declared type. It looks at rows from all through it. */
export function typeOfValues(rowCount: number, at: (row: number) => unknown): string {
  const kinds = new Set<string>();
  for (let row = 0, step = Math.ceil(rowCount / MOST_SAMPLED); row < rowCount; row += step) {
    const value = at(row);
    if (value != null)
      kinds.add(value instanceof Date ? "date" : Array.isArray(value) ? "array" : typeof value);
  }
  return kinds.size > 2 ? "mixed" : [...kinds].sort().join(" | ") || "null";
}

function polarsColumn(series: any): Column {
  const type = String(series.dtype)
    .replaceAll("DataType", "")
    .replace(/\(\(([^()]*)\)\)/g, "($1)")
    .slice(1, -1)
    .replace(",)", ")");
  // As numbers they would be rounded.
  const valuesOf = (some: any): unknown[] =>
    type === "Int64" && Math.max(some.max(), -some.min()) > 2 ** 53 - 1 ? exactly(some) : some.toArray();
  const exactly = (some: any): unknown[] => {
    const [exact, rough] = [some.fillNull("zero").toTypedArray(), some.toArray() as unknown[]];
    return rough.map((value, row) => (value === null ? null : exact[row]));
  };
  return {
    name: series.name,
    type,
    take: (rows) => (rows.length > 0 ? valuesOf(series.gather(Array.from(rows))) : []),
    all: () => valuesOf(series),
    order(descending) {
      // It takes NaN for the greatest.
      if (
        !/^(U?Int|Float|Date|String|Bool)/.test(type) ||
        (type.startsWith("Float") && Number.isNaN(series.sum()))
      )
        return undefined;
      return series.argSort({ descending, nullsLast: true }).toTypedArray();
    },
  };
}

function polars(value: any): Table | undefined {
  const own = partsOfProxy(value)?.[0] ?? value;
  if (!isOfPolars(own)) return undefined;
  const all = Object.hasOwn(own, "_df")
    ? value.getColumns()
    : Object.hasOwn(own, "_s")
      ? [value.clone()]
      : undefined;
  return all && { rowCount: all[0]?.length ?? 0, columns: all.map(polarsColumn) };
}

function arquero(value: any): Table | undefined {
  if (!hasAll(value, ["_names", "_data", "_mask"]) || !hasMethods(value, "indices", "columnNames"))
    return undefined;
  // It remembers its order, so an heir is asked.
  const rows: Uint32Array | undefined =
    value.isFiltered() || value.isOrdered() ? Object.create(value).indices() : undefined;
  const rowCount: number = value.numRows();
  const columns = (value.columnNames() as string[]).map((name) => {
    const data = value.column(name);
    const at = (row: number): unknown => data.at(rows ? rows[row] : row);
    return columnOf(name, typeOfValues(rowCount, at), rowCount, at);
  });
  return { rowCount, columns };
}

function decimalOf(digits: string, scale: number): Spelled {
  const [, sign, whole] = /^(-?)(.*)/.exec(digits)!;
  const padded = whole.padStart(scale + 1, "0");
  const text = scale > 0 ? `${sign}${padded.slice(0, -scale)}.${padded.slice(-scale)}` : digits;
  return new Spelled(text, Number(text));
}

function arrow(value: any): Table | undefined {
  if (!Object.hasOwn(value, "schema") || !hasMethods(value, "getChildAt", "toArray") || !value.schema.fields)
    return undefined;
  const rowCount: number = value.numRows;
  const columns = (value.schema.fields as any[]).map(({ name, type }, position) => {
    const [own, kind] = [value.getChildAt(position), String(type)];
    // Its parts remember what is read of them.
    const vector = new own.constructor(
      own.data.map((part: any) => Object.assign(part.clone(), { dictionary: part.dictionary?.unmemoize() })),
    );
    const convert = (raw: any): unknown =>
      /^(Timestamp|Date)/.test(kind)
        ? new Date(raw)
        : kind.startsWith("Decimal")
          ? decimalOf(String(raw), type.scale)
          : typeof raw === "object" && !ArrayBuffer.isView(raw)
            ? (raw.toJSON?.() ?? raw)
            : raw;
    return columnOf(name, kind.replace(/^Dictionary<\w+, (.*)>$/, "$1"), rowCount, (row) => {
      const raw = vector.get(row);
      return raw === null ? null : convert(raw);
    });
  });
  return { rowCount, columns };
}

function ofDuckDb(value: any): unknown {
  if (typeof value !== "object" || value === null) return value;
  const number =
    value.days ?? value.micros ?? value.millis ?? value.nanos ?? value.seconds ?? value.toDouble?.();
  const isTime = /Date|Timestamp/.test(value.constructor.name);
  return new Spelled(String(value), isTime || number === undefined ? String(value) : Number(number));
}

/** A result that streams is left alone, since reading it would use it up. */
function duckDb(value: any): Table | undefined {
  if (!Object.hasOwn(value, "result") || !hasMethods(value, "columnNames", "columnTypes")) return undefined;
  const isReader = hasMethods(value, "readAll", "value");
  if (isReader ? !value.done : !hasMethods(value, "getChunk")) return undefined;
  // A chunk remembers what is read of it.
  const chunks: any[] = isReader
    ? value.chunks.map((each: any) => new each.constructor(each.chunk))
    : Array.from({ length: value.chunkCount }, (_, at) => value.getChunk(at));
  const starts = [0];
  for (const { rowCount } of chunks) starts.push(starts.at(-1)! + rowCount);
  const rowCount = starts.pop()!;
  const types = value.columnTypes();
  const columns = (value.columnNames() as string[]).map((name, position) => {
    let at = 0;
    return columnOf(name, String(types[position]), rowCount, (row) => {
      if (row < starts[at] || row >= starts[at + 1]) at = starts.findLastIndex((start) => start <= row);
      return ofDuckDb(chunks[at].getColumnVector(position).getItem(row - starts[at]));
    });
  });
  return { rowCount, columns };
}

function danfo(value: any): Table | undefined {
  if (!hasAll(value, ["$data", "$columns", "$index", "$dtypes"])) return undefined;
  const [rows, index] = [value.$data.slice(), value.$index.slice() as unknown[]];
  const columns = (value.$columns as string[]).map((name, at) =>
    columnOf(String(name), value.$dtypes[at], rows.length, (row) =>
      value.$isSeries ? rows[row] : rows[row][at],
    ),
  );
  if (index.some((label, row) => label !== row))
    columns.unshift(columnOf("", "index", rows.length, (row) => index[row]));
  return { rowCount: rows.length, columns };
}

export function tableOfPackage(value: object): Table | undefined {
  return types.isProxy(value)
    ? polars(value)
    : (polars(value) ?? arquero(value) ?? arrow(value) ?? duckDb(value) ?? danfo(value));
}
