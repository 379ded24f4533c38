import { Widget } from "@lumino/widgets";
import { formatCount, plural } from "../../src/views/format";
import {
  type Answer,
  type CellText,
  type ColumnSummary,
  type ColumnView,
  describeSize,
  PAGE_COLUMNS,
  type TablePage,
  type TableQuery,
  type TableRequest,
  type TableView,
  type TableWindow,
} from "../../src/views/model";
import { button, download, h, redraw } from "../dom";
import type { IHost, IKernelRequests } from "../host";
import { summaryParts } from "./column-summary";
import { Grid, markSorted, Pager, searchBox } from "./grid";

const LEAST_PAGE_ROWS = 10;
/** A kernel answers nothing while it runs a cell's own code. */
const PATIENCE_MS = 1000;

const FILTER_HELP = "A text or a number; or > 5, != x, 2..7, null";

/** A value's table. With its kernel it reaches all rows, and without it is a preview. */
export class TableWidget extends Widget {
  private readonly _grid = new Grid("tf-Data", "Search all rows", "Search the rows", {
    search: (search) => this._ask({ search, offset: 0 }),
    turn: (pages) => this._ask({ offset: Math.max(this._page.offset + pages * this._asked.size, 0) }),
  });
  private readonly _columnPager = new Pager("columns", (pages) =>
    this._ask({ firstColumn: this._asked.firstColumn + pages * PAGE_COLUMNS }),
  );
  private readonly _columnSearch = searchBox("Find a column", "Find a column", (columnSearch) =>
    this._ask({ columnSearch, firstColumn: 0 }),
  );
  private readonly _filterButton = button("Filter", "Filter the rows by their columns", () =>
    this._toggleFilters(),
  );
  private readonly _saveButton = button("CSV", "Save the rows that match, as CSV", () => void this._save());
  private readonly _summaries = new Map<number, ColumnSummary>();
  private _asked: TableQuery & TableWindow;
  private _page: TablePage;
  private _showsFilters = false;
  private _isAsking = false;
  private _isGone = false;
  /** The question that the page answers. The preview is cut shorter than a page. */
  private _answered?: object;

  constructor(
    private readonly _view: TableView,
    private readonly _host: IHost,
  ) {
    super();
    const { columns, rows, rowCount, columnCount } = _view;
    const size = Math.max(rows.length, LEAST_PAGE_ROWS);
    this._asked = { search: "", filters: {}, offset: 0, size, firstColumn: 0, columnSearch: "" };
    this._page = {
      columns: columns.map((column, position) => ({ ...column, position })),
      rows: rows.map((cells, position) => ({ position, cells })),
      ...{ matchedColumns: columnCount, offset: 0, matched: rowCount },
    };
    this._grid.search.after(
      this._filterButton,
      this._saveButton,
      ...(columnCount > PAGE_COLUMNS ? [this._columnSearch, this._columnPager.node] : []),
    );
    this.addClass("tf-Run");
    this.node.append(this._grid.node);
    _host.changed.connect(() => this._ask({}), this);
    this._ask({});
  }

  private get _kernel(): IKernelRequests | undefined {
    return this._isGone ? undefined : this._host.kernelOf(this._view.session);
  }

  private _request(request: TableRequest): Promise<Answer | undefined> {
    return (
      this._kernel?.ask?.(request).catch((error: Error) => ({ id: 0, error: error.message })) ??
      Promise.resolve(undefined)
    );
  }

  private _ask(change: Partial<TableQuery & TableWindow>): void {
    this._asked = { ...this._asked, ...change };
    this._draw();
    if (!this._isAsking) void this._catchUp();
  }

  /** One question at a time, so that typing does not queue up searches. Summaries come when nothing else is wanted. */
  private async _catchUp(): Promise<void> {
    this._isAsking = true;
    while (this._kernel && !this.isDisposed) {
      const [asked, table] = [this._asked, this._view.id];
      const column = this._page.columns.find(({ position }) => !this._summaries.has(position))?.position;
      const isPage = asked !== this._answered;
      if (!isPage && column === undefined) break;
      const timer = setTimeout(
        () => isPage && this._answered && (this._grid.note.textContent = "Waiting for the kernel…"),
        PATIENCE_MS,
      );
      const answer = await this._request(
        isPage
          ? { method: "tablePage", table, ...asked }
          : { method: "tableSummary", table, column: column! },
      );
      clearTimeout(timer);
      if (answer?.tablePage) [this._page, this._answered] = [answer.tablePage, asked];
      else if (answer?.summary) this._summaries.set(column!, answer.summary);
      else if (!answer?.error) this._isGone = true;
      this._draw(answer?.error);
      if (answer?.error) break;
    }
    this._isAsking = false;
  }

  private _draw(error?: string): void {
    const [{ columns, rows, offset, matched, matchedColumns }, { search, filters, sort, firstColumn }] = [
      this._page,
      this._asked,
    ];
    const [{ head, body, note, pager, header }, isLive] = [this._grid, this._kernel !== undefined];
    const { rowCount, keptRows } = this._view;
    header.hidden = !isLive;
    note.textContent =
      error ??
      (!isLive && (rows.length < rowCount || columns.length < matchedColumns)
        ? `A preview of ${describeSize(this._view)}. Run the cell to explore them all.`
        : keptRows === undefined
          ? ""
          : `Only the first ${formatCount(keptRows)} of ${plural(rowCount, "row")} were kept. For all, give the table a name, and show that in a cell.`);
    const isNarrowed = search.trim() !== "" || Object.values(filters).some((filter) => filter.trim());
    pager.show(
      offset,
      rows.length,
      matched,
      isNarrowed ? plural(matched, "match", "matches") : plural(matched, "row"),
    );
    this._columnPager.show(firstColumn, columns.length, matchedColumns, plural(matchedColumns, "column"));
    this._filterButton.setAttribute("aria-pressed", String(this._showsFilters));

    // The filters keep their focus for as long as the columns are the same.
    redraw(head, [columns.map(({ position }) => position), isLive], () => [
      h("tr", "", h("th"), ...columns.map((column) => this._heading(column, isLive))),
    ]);
    columns.forEach(({ position, isNumeric }, at) => {
      const [heading, summary] = [head.rows[0].cells[at + 1], this._summaries.get(position)];
      markSorted(heading, sort?.column === position, sort?.isDescending);
      if (rows.length > 0) heading.classList.toggle("tf-mod-numeric", isNumeric === true);
      Object.assign(heading.querySelector("input")!, { hidden: !this._showsFilters || !isLive });
      redraw(heading.querySelector(".tf-ColumnSummary")!, summary, () =>
        summary ? summaryParts(summary, keptRows ?? rowCount) : [],
      );
    });
    redraw(body, rows, () =>
      rows.map(({ position, cells }) =>
        h(
          "tr",
          "",
          h("td", "tf-Position", String(position)),
          ...cells.map((text, at) => cellOf(text, columns[at])),
        ),
      ),
    );
  }

  private _heading({ name, type, position }: TablePage["columns"][number], isLive: boolean): HTMLElement {
    const sorter = button(name, `Sort by ${name}`, () => {
      const { sort } = this._asked;
      const isSame = sort?.column === position;
      this._ask({
        sort: isSame && sort.isDescending ? undefined : { column: position, isDescending: isSame },
        offset: 0,
      });
    });
    const filter = searchBox("Filter", `Filter by ${name}`, (text) =>
      this._ask({ filters: { ...this._asked.filters, [position]: text }, offset: 0 }),
    );
    Object.assign(filter, { title: FILTER_HELP, value: this._asked.filters[position] ?? "" });
    return h(
      "th",
      "",
      isLive ? sorter : h("strong", "", name),
      h("div", "tf-Type", type),
      filter,
      h("div", "tf-ColumnSummary"),
    );
  }

  private _toggleFilters(): void {
    this._showsFilters = !this._showsFilters;
    for (const input of this._grid.head.querySelectorAll("input")) input.value = "";
    this._ask({ filters: {} });
  }

  private async _save(): Promise<void> {
    const [parts, { sort, search, filters }] = [[] as string[], this._asked];
    this._saveButton.disabled = true;
    for (let offset: number | undefined = 0; offset !== undefined;) {
      const answer: Answer | undefined = await this._request({
        method: "tableCsv",
        table: this._view.id,
        sort,
        search,
        filters,
        offset,
      });
      if (!answer?.csv)
        return (
          (this._saveButton.disabled = false),
          this._draw(answer?.error ?? "Nothing was saved, since the kernel no longer has this table.")
        );
      parts.push(answer.csv.text);
      offset = answer.csv.next;
    }
    this._saveButton.disabled = false;
    download("table.csv", "text/csv", ...parts);
  }
}

/** A click shows the whole of a long text. */
function cellOf(text: CellText, column?: ColumnView): HTMLElement {
  const cell = h("td", column?.isNumeric ? "tf-mod-numeric" : "", text ?? h("span", "tf-Null", "null"));
  if (text && text.length > 20)
    cell.addEventListener(
      "click",
      () => document.getSelection()?.isCollapsed && cell.classList.toggle("tf-mod-open"),
    );
  return cell;
}
