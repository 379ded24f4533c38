import { remember } from "../../support/memo";
import { type CellRecord, DECLARED } from "./runs";

/** With no ids, a front end's cells cannot all be told to be runs of the same. */
const MOST_WITHOUT_ID = 2000;

/** The cells of a kernel in their order: as its notebooks have them or, where those do not say, as they were first run. */
export class CellOrder {
  private readonly byId = new Map<string, CellRecord>();
  /** Each notebook that uses this kernel. */
  private pages: { name: string; cells: CellRecord[] }[] = [];
  /** Those that no notebook has told of, such as a console's. */
  private readonly others = new Set<CellRecord>();

  /** `forget` hears of a cell that is no longer followed. */
  constructor(private readonly forget: (cell: CellRecord) => void) {}

  get all(): CellRecord[] {
    return [...this.pages.flatMap(({ cells }) => cells), ...this.others].filter(
      ({ isDeleted }) => !isDeleted,
    );
  }

  isDeleted(id: string | undefined): boolean {
    return id !== undefined && this.byId.get(id)?.isDeleted === true;
  }

  /** With no id, a cell is known by its text, or by declaring all that the other did. */
  cellFor(id: string | undefined, typed: string, declared: string[]): CellRecord {
    if (id !== undefined) return Object.assign(this.recordOf(id), { isDeleted: false });
    const unnamed = [...this.others].filter((cell) => cell.id === undefined);
    const isSame = ({ run }: CellRecord): boolean => {
      const slots = [...(run?.writes.keys() ?? []), ...(run?.unreached ?? []).map((name) => DECLARED + name)];
      const names = slots.flatMap((slot) => (slot.startsWith(DECLARED) ? slot.slice(DECLARED.length) : []));
      return run?.typed === typed || (names.length > 0 && names.every((name) => declared.includes(name)));
    };
    const [same = { id }, ...merged] = unnamed.filter(isSame);
    for (const cell of merged) this.others.delete(Object.assign(cell, { isDeleted: true }));
    if (unnamed.length >= MOST_WITHOUT_ID && same !== unnamed[0]) {
      this.others.delete(unnamed[0]);
      this.forget(unnamed[0]);
    }
    this.others.add(same);
    return same;
  }

  /** `texts` has those that have changed. */
  notePage(name: string, order: string[], texts: Record<string, string>): void {
    // A page that is loaded again has another name, and the same cells.
    const ids = new Set(order);
    const isSame = (page: CellOrder["pages"][number]): boolean =>
      page.name === name || page.cells.some(({ id }) => ids.has(id!));
    const before = this.pages.filter(isSame);
    for (const cell of before.flatMap(({ cells }) => cells)) cell.isDeleted = true;
    const cells = order.map((id) => {
      const cell = this.recordOf(id);
      cell.isNew ??= before.length > 0;
      cell.text = texts[id] ?? cell.text;
      // A blank cell is never run.
      cell.isDeleted = cell.text?.trim() === "";
      this.others.delete(cell);
      return cell;
    });
    this.pages = [...this.pages.filter((page) => !isSame(page)), { name, cells }];
  }

  /** JupyterLab tells of these with each cell that it runs, also with no extension. */
  noteDeleted(ids: string[]): void {
    for (const cell of this.others) if (ids.includes(cell.id!)) cell.isDeleted = true;
  }

  private recordOf(id: string): CellRecord {
    return remember(this.byId, id, () => {
      const cell = { id };
      this.others.add(cell);
      return cell;
    });
  }
}
