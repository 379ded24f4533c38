// Which rows of a table match, and in what order.
import type { Table } from "../codec";
import type { TableQuery } from "../views/model";
import { exactText, isMissing, isNumeric, keyOf, shownText } from "./cells";

type Test = (value: unknown) => boolean;

const DAY_MS = 86_400_000;
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

const OPERATORS: Record<string, (order: number) => boolean> = {
  "=": (order) => order === 0,
  "!=": (order) => order !== 0,
  "<": (order) => order < 0,
  "<=": (order) => order <= 0,
  ">": (order) => order > 0,
  ">=": (order) => order >= 0,
};

/** How a value compares with a text, read as a value of its own kind. NaN, if it cannot be. */
function comparing(text: string): (value: unknown) => number {
  const [number, time] = [
    NUMBER.test(text) ? Number(text) : NaN,
    Date.parse(text.replace(/^(\S+)[ T]([\d:.]+)$/, "$1T$2Z")),
  ];
  const isDay = /^\d{4}-\d\d-\d\d$/.test(text);
  const whole = /^-?\d+$/.test(text) ? BigInt(text) : number;
  return (value) => {
    // A day stands for all of it, and a number for those that are shown as it.
    if (isDay && value instanceof Date) return Math.sign(Math.floor((value.getTime() - time) / DAY_MS));
    if (
      typeof value === "number" &&
      Math.abs(value - number) < 0.01 + Math.abs(number) / 1e5 &&
      shownText("", value, 30) === text
    )
      return 0;
    const key = keyOf(value);
    if (typeof key === "string" && number === number)
      return NUMBER.test(key) ? Math.sign(Number(key) - number) : NaN;
    let other: number | bigint | string = typeof key === "bigint" ? whole : number;
    if (typeof key === "string") other = text;
    else if (value instanceof Date) other = time;
    return key === undefined || other !== other ? NaN : key < other ? -1 : key > other ? 1 : 0;
  };
}

function containing(text: string): Test {
  const pattern = new RegExp(text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"), "i");
  // Writing out a million numbers takes long.
  const [mayBeNumber, mayBeDate] = [/^[-+\d.e]+$/i.test(text), /^[-\d:.tz]+$/i.test(text)];
  return (value) => {
    if (typeof value === "string") return pattern.test(value);
    if (value == null || (typeof value === "number" && !mayBeNumber) || (value instanceof Date && !mayBeDate))
      return false;
    return pattern.test(exactText(value));
  };
}

/** `> 5`, `!= null`, `2..7`, or else a number that the value equals or a text that it contains. */
function testOf(filter: string): Test {
  const [, operator, text] = /^(!=|[<>]=?|==?)?\s*(.*)$/s.exec(filter)!;
  if (text === "") return () => true;
  if (text === "null") return (value) => isMissing(value) !== (operator === "!=");
  const order = comparing(text);
  const holds = operator && OPERATORS[operator.replace("==", "=")];
  if (holds) return (value) => holds(order(value));
  const range = /^([-\d][^ ]*?) ?\.\. ?([-\d].*)$/.exec(text)?.slice(1).map(comparing);
  const contains = containing(text);
  if (range) return (value) => range[0](value) >= 0 && range[1](value) <= 0;
  return (value) => (isNumeric(value) ? order(value) === 0 : contains(value));
}

/** Numbers come before texts, and missing values last. */
function orderOf(values: ArrayLike<unknown>, isDescending: boolean): Uint32Array {
  const { length } = values;
  const [numbers, texts, missing]: number[][] = [[], [], []];
  const keys = new Array<number | bigint | string | undefined>(length);
  const doubles = new Float64Array(length);
  let isDouble = true;
  for (let row = 0; row < length; row++) {
    const key = (keys[row] = keyOf(values[row]));
    (key === undefined ? missing : typeof key === "string" ? texts : numbers).push(row);
    if (typeof key === "number") doubles[row] = key;
    else if (typeof key === "bigint") isDouble = false;
  }
  const sign = isDescending ? -1 : 1;
  const byKey = (a: number, b: number): number =>
    keys[a]! < keys[b]! ? -sign : keys[a]! > keys[b]! ? sign : 0;
  numbers.sort(
    isDouble ? (a, b) => (doubles[a] < doubles[b] ? -sign : doubles[a] > doubles[b] ? sign : 0) : byKey,
  );
  texts.sort(byKey);
  const order = new Uint32Array(length);
  const [first, second] = isDescending ? [texts, numbers] : [numbers, texts];
  order.set(first);
  order.set(second, first.length);
  order.set(missing, length - missing.length);
  return order;
}

/** It remembers its last order and its last matches, so that turning a page costs nothing. */
export class TableRows {
  private sorted?: { key: string; rows: Uint32Array };
  private matched?: { key: string; rows: Uint32Array | undefined };

  constructor(readonly table: Table) {}

  /** Nothing stands for all rows, in their own order. */
  of({ sort, search, filters }: TableQuery): Uint32Array | undefined {
    const key = JSON.stringify([sort, search, filters]);
    if (this.matched?.key === key) return this.matched.rows;
    const [order, matches] = [sort && this.orderBy(sort), this.matching(search, filters)];
    const rows = matches ? (order ?? Uint32Array.from(matches.keys())).filter((row) => matches[row]) : order;
    this.matched = { key, rows };
    return rows;
  }

  private orderBy(sort: NonNullable<TableQuery["sort"]>): Uint32Array {
    const [key, column] = [JSON.stringify(sort), this.table.columns[sort.column]];
    if (this.sorted?.key !== key)
      this.sorted = {
        key,
        rows: column.order?.(sort.isDescending) ?? orderOf(column.all(), sort.isDescending),
      };
    return this.sorted.rows;
  }

  /** A row must pass each filter, and have each word in some column. */
  private matching(search: string, filters: TableQuery["filters"]): Uint8Array | undefined {
    const { rowCount, columns } = this.table;
    const given = Object.entries(filters).filter(([, filter]) => filter.trim() !== "");
    const words = (search.match(/\S+/g) ?? []).slice(0, 8).map(containing);
    if (given.length + words.length === 0) return undefined;
    const matches = new Uint8Array(rowCount).fill(1);
    for (const [position, filter] of given) {
      const [values, passes] = [columns[Number(position)].all(), testOf(filter.trim())];
      for (let row = 0; row < rowCount; row++) if (matches[row] && !passes(values[row])) matches[row] = 0;
    }
    const found = new Uint8Array(rowCount);
    for (const column of words.length > 0 ? columns : []) {
      const values = column.all();
      words.forEach((isIn, bit) => {
        for (let row = 0; row < rowCount; row++)
          if (matches[row] && !(found[row] & (1 << bit)) && isIn(values[row])) found[row] |= 1 << bit;
      });
    }
    return matches.map((isMatch, row) => Number(isMatch && found[row] === (1 << words.length) - 1));
  }
}
