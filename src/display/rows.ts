// An array of like objects, as a table.
import { inspect, types } from "node:util";
import { type Column, columnOf, type Table, typeOfValues } from "../codec";
import { remember } from "../support/memo";

/** Up to this many are copied, so that later changes to the rows do not show in an output from before them. */
const MOST_COPIED = 12e6;
const MOST_COLUMNS = 10_000;
const LOOKED_AT = 100;

type Row = Record<string, unknown>;

/** One that prints in a way of its own, or keeps its content where keys do not show it, is no row. */
function isRow(item: unknown): item is Row {
  if (typeof item !== "object" || item === null || types.isProxy(item)) return false;
  if (
    Object.prototype.toString.call(item) !== "[object Object]" ||
    inspect.custom in item ||
    Symbol.iterator in item
  )
    return false;
  return Object.values(Object.getOwnPropertyDescriptors(item)).every((property) => "value" in property);
}

function columnsOf(rows: Row[], scanned: number, isCopied: boolean): Map<string, unknown[]> | undefined {
  const columns = new Map<string, unknown[]>();
  const [keys, lists]: [string[], unknown[][]] = [[], []];
  let [filled, prototype]: [number, unknown] = [0, Object.getPrototypeOf(rows[0])];
  for (let at = 0; at < scanned; at++) {
    const row = rows[at];
    if (row == null) continue;
    if (Object.getPrototypeOf(row) !== prototype && !isRow(row)) return undefined;
    prototype = Object.getPrototypeOf(row);
    let position = 0;
    for (const key in row) {
      // Most rows have the keys of the one before.
      if (keys[position] !== key) {
        if (!Object.hasOwn(row, key)) continue;
        keys[position] = key;
        lists[position] = remember(columns, key, () => new Array(isCopied ? scanned : 0));
        if (
          columns.size > MOST_COLUMNS ||
          (columns.size > 20 && columns.size > 10 * (filled / (at || 1)) && at > LOOKED_AT)
        )
          return undefined;
      }
      if (isCopied) lists[position][at] = row[key];
      position++;
    }
    filled += position;
  }
  return filled >= (columns.size * scanned) / 3 && columns.size > 0 ? columns : undefined;
}

export function tableOfRows(items: unknown[]): Table | undefined {
  const { length } = items;
  for (let at = 0, step = Math.ceil(length / LOOKED_AT); at < length; at += step)
    if (!isRow(items[at]) && (at === 0 || items[at] != null)) return undefined;
  if (length === 0) return undefined;
  const width = Math.max(Object.keys(items[0] as Row).length, 1);
  const isCopied = length * width <= MOST_COPIED;
  const rows = (isCopied ? items : items.slice()) as Row[];
  const found = columnsOf(rows, isCopied ? length : Math.ceil(MOST_COPIED / width), isCopied);
  if (!found) return undefined;
  const columns = Array.from(found, ([name, values]): Column => {
    const at = isCopied ? (row: number) => values[row] : (row: number) => rows[row]?.[name];
    return {
      ...columnOf(name, typeOfValues(length, at), length, at),
      ...(isCopied && { all: () => values }),
    };
  });
  return { rowCount: length, columns };
}
