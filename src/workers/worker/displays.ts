/** One call of `show` or `tslab.display`, or of a display from `tslab.newDisplay()`. */
export interface Shown {
  /** The content by its MIME type. */
  json: string;
  /** The JSON of all rows, if it shows a table. */
  table?: string;
  /** For a display that can be updated. */
  id?: string;
  isUpdate: boolean;
}

const [MOST_DISPLAYS, MOST_CHARS, MOST_TABLE_CHARS] = [500, 32e6, 100e6];
/** After this many updates, only the latest of each display goes, now and then, to stay under Jupyter's limit on their rate. */
const UPDATES_AT_ONCE = 100;
const GATHER_MS = 100;

/** Bounds the displays of a task, or of a cell's tasks, in number, size and rate. */
export class DisplayLimiter {
  /** Of each display that can be updated, its size now, or nothing if it was left out. */
  private readonly sizes = new Map<string, number | undefined>();
  private readonly gathered = new Map<string, Shown>();
  private timer?: NodeJS.Timeout;
  private flushedAt = 0;
  private count = 0;
  private chars = 0;
  private tableChars = 0;
  private updates = 0;
  private isCut = false;

  constructor(
    /** Completes "what …". */
    private readonly subject: string,
    private readonly show: (shown: Shown) => void,
    private readonly note: (text: string) => void,
  ) {}

  take({ json, id, isUpdate, table }: Shown): void {
    // Its first rows are still worth showing.
    if (table && (this.tableChars += table.length) > MOST_TABLE_CHARS) table = undefined;
    const sizeBefore = id === undefined ? undefined : this.sizes.get(id);
    if (id !== undefined && sizeBefore === undefined && this.sizes.has(id)) return;
    // Each task has its own copy of a captured display, and may take itself for the first to show it.
    isUpdate ||= sizeBefore !== undefined;
    const chars = this.chars + json.length - (sizeBefore ?? 0);
    if (chars > MOST_CHARS || (!isUpdate && this.count >= MOST_DISPLAYS)) {
      if (id !== undefined && !isUpdate) this.sizes.set(id, undefined);
      return this.noteCut();
    }
    this.chars = chars;
    if (id !== undefined) this.sizes.set(id, json.length);
    if (isUpdate) return this.update({ json, id, isUpdate });
    this.count++;
    this.show({ json, id, isUpdate, table });
  }

  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.gathered.forEach((shown) => this.show(shown));
    this.gathered.clear();
    this.flushedAt = performance.now();
  }

  private update(shown: Shown): void {
    this.gathered.set(shown.id!, shown);
    // No timer fires in a task that never yields.
    if (this.updates++ < UPDATES_AT_ONCE || performance.now() - this.flushedAt >= GATHER_MS) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), GATHER_MS).unref();
  }

  private noteCut(): void {
    if (this.isCut) return;
    this.isCut = true;
    this.note(
      `… some of what ${this.subject} is left out, being past ${MOST_DISPLAYS} displays or ${MOST_CHARS / 1e6} MB. ` +
        "Update one tslab.newDisplay(), or write to files.\n",
    );
  }
}
