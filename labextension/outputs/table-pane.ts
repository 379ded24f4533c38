import { taskPage } from "../../src/views";
import { formatDuration, plural } from "../../src/views/format";
import {
  PAGE_ROWS,
  type PageQuery,
  SORT_KEYS,
  type SortKey,
  STATUS_WORDS,
  type TaskPage,
  type TaskRow,
  UNDER_WAY,
} from "../../src/views/model";
import { Grid, markSorted } from "../data/grid";
import { button, h, redraw } from "../dom";
import { keepChildren } from "../graph/drawn-nodes";
import { type IRunState, RunQuery } from "./run-query";
import { statusMark } from "./summaries";
import { readTaskPage } from "./time-replies";

const COLUMNS: Record<SortKey, [heading: string, title: string]> = {
  id: ["#", "Sort in the order of the calls"],
  call: ["Task", "Sort by app"],
  status: ["State", "Sort by state, failures first"],
  worker: ["Worker", "Sort by worker"],
  started: ["Started", "Sort by start, counted from that of the run's first task"],
  waited: ["Waited", "Sort by the time from the task's call to its start"],
  took: ["Took", "Sort by the time that the task ran"],
};
const LONGEST_FIRST: SortKey[] = ["waited", "took"];

/** Finer than elsewhere, so that short tasks can be seen to be in order. */
function spell(ms: number | undefined): string {
  if (ms === undefined) return "";
  return ms < 0.1 ? "<0.1 ms" : ms < 9.95 ? `${ms.toFixed(1)} ms` : formatDuration(ms);
}

/** All the tasks of a run, a page at a time. */
export class TablePane {
  private readonly _grid = new Grid(
    "tf-Pane",
    "Search: app, argument, state, error, #id",
    "Search the tasks",
    {
      search: (search) => this._ask({ search, offset: 0 }),
      turn: (pages) => this._ask({ offset: Math.max((this._page?.offset ?? 0) + pages * PAGE_ROWS, 0) }),
    },
  );
  private readonly _headings = SORT_KEYS.map((key) =>
    h(
      "th",
      `tf-mod-${key}`,
      button(...COLUMNS[key], () => this._sortBy(key)),
    ),
  );
  readonly node = this._grid.node;
  private readonly _query = new RunQuery<TaskPage>({
    read: ({ page }) => page && readTaskPage(page),
    fromSaved: (record, now) => taskPage(record, this._asked, now),
    show: (page, note) => {
      [this._page, this._grid.note.textContent] = [page, note];
      this._draw();
    },
  });
  private _asked: PageQuery = { sort: "id", isDescending: false, search: "", offset: 0 };
  private _run?: IRunState;
  private _page?: TaskPage;
  private _selected?: number;

  constructor(private readonly _choose: (task: number) => void) {
    this._grid.head.append(h("tr", "", ...this._headings));
    this._grid.pager.label.textContent = "Waiting for the kernel…";
  }

  show(run: IRunState, _width: number, selected: number | undefined): void {
    const isChanged = selected !== this._selected;
    [this._run, this._selected] = [run, selected];
    if (isChanged) this._draw();
    this._ask({});
  }

  stop(): void {
    this._query.stop();
  }

  private _ask(change: Partial<PageQuery>): void {
    this._asked = { ...this._asked, ...change };
    this._query.want(this._run!, { method: "taskPage", run: this._run!.view.id, ...this._asked });
  }

  private _sortBy(sort: SortKey): void {
    const isDescending = sort === this._asked.sort ? !this._asked.isDescending : LONGEST_FIRST.includes(sort);
    this._ask({ sort, isDescending, offset: 0 });
  }

  private _draw(): void {
    if (!this._page) return;
    const { rows, offset, matched } = this._page;
    const { sort, isDescending, search } = this._asked;
    const all = search.trim() ? plural(matched, "match", "matches") : plural(matched, "task");
    this._grid.pager.show(offset, rows.length, matched, all);
    this._headings.forEach((heading, at) => markSorted(heading, SORT_KEYS[at] === sort, isDescending));
    const ids = rows.map(({ id }) => String(id));
    keepChildren(this._grid.body, ids, (at) => this._rowElement(rows[at].id)).forEach((element, at) =>
      this._paint(element, rows[at]),
    );
  }

  private _rowElement(id: number): HTMLTableRowElement {
    const element = h("tr", "", ...SORT_KEYS.map((key) => h("td", `tf-mod-${key}`)));
    // Its click reaches the row. It is there for the keyboard.
    element.cells[0].append(button(String(id), "Show this task's details", () => {}));
    element.addEventListener("click", () => this._choose(id));
    return element;
  }

  private _paint(
    element: HTMLTableRowElement,
    { id, call, status, error, worker, started, waited, took }: TaskRow,
  ): void {
    const [, callCell, statusCell, ...others] = element.cells;
    const isUnfinished = !this._run!.kernel && UNDER_WAY.includes(status);
    element.setAttribute("aria-current", String(id === this._selected));
    callCell.title = error ? `${call}\n${error}` : call;
    redraw(callCell, [call, error], () => [
      call,
      status === "failed" && !!error && h("span", "tf-Notice", ` ${error}`),
    ]);
    redraw(statusCell, [status, isUnfinished], () =>
      isUnfinished ? [statusMark("deferred"), "unfinished"] : [statusMark(status), STATUS_WORDS[status]],
    );
    others[0].title = worker;
    [worker, spell(started), spell(waited), spell(took)].forEach((text, at) =>
      redraw(others[at], text, () => [text]),
    );
  }
}
