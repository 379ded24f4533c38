import { plural } from "../format";

export const TABLE_MIME = "application/vnd.tslab-flow.table+json";

/** The format of `TableView`, which is saved in notebooks. */
export const TABLE_VERSION = 1;

/** `null` is a missing value. */
export type CellText = string | null;

export interface ColumnView {
  name: string;
  /** In the words of its package. */
  type: string;
  isNumeric?: boolean;
}

/** A table's first rows and columns. The kernel has the rest under its `id`. */
export interface TableView {
  version: number;
  id: string;
  session?: string;
  rowCount: number;
  columnCount: number;
  /** The kernel has only this many of the rows. */
  keptRows?: number;
  columns: ColumnView[];
  rows: CellText[][];
}

export interface TableQuery {
  sort?: { column: number; isDescending: boolean };
  search: string;
  /** By column. */
  filters: Record<number, string>;
}

/** The columns from `firstColumn` whose names have `columnSearch`. */
export interface TableWindow {
  offset: number;
  size: number;
  firstColumn: number;
  columnSearch: string;
}

export const PAGE_COLUMNS = 30;

export interface TablePage {
  columns: (ColumnView & { position: number })[];
  matchedColumns: number;
  /** Each with its position in the table. */
  rows: { position: number; cells: CellText[] }[];
  offset: number;
  matched: number;
}

export interface ColumnSummary {
  missing: number;
  /** For numbers and dates. */
  histogram?: { counts: number[]; least: string; most: string };
  /** For others, unless nearly all differ. */
  top?: { text: string; count: number }[];
  /** Nothing, if there are too many to count. */
  distinct?: number;
}

export type TableRequest =
  | ({ method: "tablePage"; table: string } & TableQuery & TableWindow)
  | { method: "tableSummary"; table: string; column: number }
  /** Answered with `text` and `next`, the offset of the next part. */
  | ({ method: "tableCsv"; table: string; offset: number } & TableQuery);

export interface TableAnswer {
  tablePage?: TablePage;
  summary?: ColumnSummary;
  csv?: { text: string; next?: number };
}

export const describeSize = ({ rowCount, columnCount }: TableView): string =>
  `${plural(rowCount, "row")} × ${plural(columnCount, "column")}`;
