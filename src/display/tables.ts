// The tables that outputs show, and the answers to what their widgets ask.
import { randomBytes } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { Column, Table } from "../codec";
import { remember } from "../support/memo";
import { redact } from "../support/secrets";
import { shorten } from "../views/format";
import {
  type CellText,
  type ColumnSummary,
  type ColumnView,
  PAGE_COLUMNS,
  TABLE_VERSION,
  type TableAnswer,
  type TablePage,
  type TableQuery,
  type TableRequest,
  type TableView,
  type TableWindow,
} from "../views/model";
import { exactText, isNumeric, shownText } from "./cells";
import { summarise } from "./column-summary";
import { TableRows } from "./table-query";

const [WHOLE_ROWS, FIRST_ROWS] = [25, 10];
/** In characters: the cells of a preview together, one of them, and one of a page. */
const [PREVIEW_SIZE, LONGEST_IN_PREVIEW, LONGEST_IN_PAGE] = [6000, 120, 2000];
const [MOST_TABLES, MOST_CELLS] = [200, 100e6];
const [MOST_PAGE_ROWS, CSV_CELLS] = [1000, 200_000];

const range = (from: number, to: number): number[] =>
  Array.from({ length: Math.max(to - from, 0) }, (_, at) => from + at);

function viewOfColumn({ name, type }: Column, values: unknown[]): ColumnView {
  const present = values.filter((value) => value != null);
  return {
    name: shorten(redact(name), LONGEST_IN_PREVIEW),
    type: shorten(type, 40),
    isNumeric: (present.length > 0 && present.every(isNumeric)) || undefined,
  };
}

export function previewOf({ rowCount, columns: all }: Table): TableView {
  const columns = all.slice(0, PAGE_COLUMNS);
  const rows = range(
    0,
    rowCount <= WHOLE_ROWS && rowCount * columns.length <= FIRST_ROWS * PAGE_COLUMNS
      ? rowCount
      : Math.min(rowCount, FIRST_ROWS),
  );
  const values = columns.map((column) => column.take(rows));
  const textsWithin = (longest: number): CellText[][] =>
    rows.map((row) => columns.map(({ name }, at) => shownText(name, values[at][row], longest)));
  let texts = textsWithin(LONGEST_IN_PREVIEW);
  for (
    let longest = LONGEST_IN_PREVIEW >> 1;
    longest > 10 && texts.flat().join("").length > PREVIEW_SIZE;
    longest >>= 1
  )
    texts = textsWithin(longest);
  return {
    version: TABLE_VERSION,
    id: randomBytes(8).toString("hex"),
    rowCount,
    columnCount: all.length,
    columns: columns.map((column, at) => viewOfColumn(column, values[at])),
    rows: texts,
  };
}

/** A text that a spreadsheet would take for a formula gets an apostrophe. */
function csvField(value: unknown): string {
  if (value == null) return "";
  const exact = exactText(value);
  const text = !isNumeric(value) && /^[\t\r\n]|^\s*[-=+@＝＋－＠]/.test(exact) ? `'${exact}` : exact;
  return /[",;\t\r\n]/.test(text) || text === "" ? `"${text.replaceAll('"', '""')}"` : text;
}

/** One table, while an output shows it. */
class Shown {
  private rows?: TableRows;
  readonly summaries = new Map<number, ColumnSummary>();

  constructor(
    private readonly open: () => Table,
    readonly owner: object,
    readonly cells: number,
  ) {}

  get table(): Table {
    return (this.rows ??= new TableRows(this.open())).table;
  }

  page(query: TableQuery & TableWindow): TablePage {
    const word = query.columnSearch.trim().toLowerCase();
    const named = [...this.table.columns.entries()].filter(([, { name }]) =>
      name.toLowerCase().includes(word),
    );
    const columns = named.slice(query.firstColumn, query.firstColumn + PAGE_COLUMNS);
    const size = Math.min(query.size, MOST_PAGE_ROWS);
    const matched = this.rows!.of(query)?.length ?? this.table.rowCount;
    const offset = Math.min(query.offset, Math.max(Math.ceil(matched / size) - 1, 0) * size);
    const rows = this.slice(query, offset, Math.min(offset + size, matched));
    const values = columns.map(([, column]) => column.take(rows));
    return {
      columns: columns.map(([position, column], at) => ({ ...viewOfColumn(column, values[at]), position })),
      matchedColumns: named.length,
      rows: rows.map((position, row) => ({
        position,
        cells: columns.map(([, { name }], at) => shownText(name, values[at][row], LONGEST_IN_PAGE)),
      })),
      offset,
      matched,
    };
  }

  csv(query: TableQuery, offset: number): TableAnswer["csv"] {
    const { columns, rowCount } = this.table;
    const matched = this.rows!.of(query)?.length ?? rowCount;
    const end = Math.min(offset + Math.ceil(CSV_CELLS / columns.length), matched);
    const rows = this.slice(query, offset, end);
    const values = columns.map((column) => column.take(rows));
    const lines = rows.map((_, row) => `${values.map((column) => csvField(column[row])).join()}\r\n`);
    // Without the mark, Excel reads it in the system's own encoding.
    const head = offset === 0 ? `\uFEFF${columns.map(({ name }) => csvField(name)).join()}\r\n` : "";
    return { text: head + lines.join(""), next: end < matched ? end : undefined };
  }

  private slice(query: TableQuery, from: number, to: number): number[] {
    const order = this.rows!.of(query);
    return order ? Array.from(order.subarray(from, to)) : range(from, to);
  }
}

export class Tables {
  private readonly shown = new LRUCache<string, Shown>({
    max: MOST_TABLES,
    maxSize: MOST_CELLS,
    sizeCalculation: ({ cells }) => Math.min(Math.max(cells, 1), MOST_CELLS),
  });

  /** `owner` is the run of a cell. */
  add({ id, rowCount, columnCount }: TableView, open: () => Table, owner: object): void {
    this.shown.set(id, new Shown(open, owner, rowCount * columnCount));
  }

  find(id: string): Table | undefined {
    return this.shown.peek(id)?.table;
  }

  removeThoseOf(owner: object): void {
    for (const [id, shown] of [...this.shown]) if (shown.owner === owner) this.shown.delete(id);
  }

  /** It has nothing for a table that is gone. */
  answer(request: TableRequest): TableAnswer {
    const shown = this.shown.get(request.table);
    if (!shown) return {};
    if (request.method === "tablePage") return { tablePage: shown.page(request) };
    if (request.method === "tableCsv") return { csv: shown.csv(request, request.offset) };
    return {
      summary: remember(shown.summaries, request.column, () =>
        summarise(shown.table.columns[request.column]),
      ),
    };
  }
}
