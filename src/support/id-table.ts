const PAGE_SIZE = 256;

interface Page<T> {
  number: number;
  items: (T | undefined)[];
  count: number;
}

/** A table by id, for ids that count up. A `Map` of a million tasks spends more on growing than on them. */
export class IdTable<T> {
  size = 0;
  private readonly pages = new Map<number, Page<T>>();
  /** Kept when it is empty, for tasks that come one at a time. */
  private newest?: Page<T>;
  private lastUsed?: Page<T>;

  get(id: number): T | undefined {
    return this.pageOf(id)?.items[id % PAGE_SIZE];
  }

  set(id: number, item: T): void {
    const page = this.pageOf(id) ?? this.addPage(id);
    if (page.items[id % PAGE_SIZE] === undefined) this.count(page, 1);
    page.items[id % PAGE_SIZE] = item;
  }

  delete(id: number): void {
    const page = this.pageOf(id);
    if (page?.items[id % PAGE_SIZE] === undefined) return;
    page.items[id % PAGE_SIZE] = undefined;
    this.count(page, -1);
    if (page !== this.newest) this.dropIfEmpty(page);
  }

  /** A copy, lowest id first. */
  values(): T[] {
    return [...this.pages.values()]
      .sort((a, b) => a.number - b.number)
      .flatMap(({ items }) => items.filter((item) => item !== undefined));
  }

  private count(page: Page<T>, change: number): void {
    page.count += change;
    this.size += change;
  }

  private pageOf(id: number): Page<T> | undefined {
    const number = Math.floor(id / PAGE_SIZE);
    return this.lastUsed?.number === number ? this.lastUsed : (this.lastUsed = this.pages.get(number));
  }

  private addPage(id: number): Page<T> {
    if (this.newest) this.dropIfEmpty(this.newest);
    const page = {
      number: Math.floor(id / PAGE_SIZE),
      items: new Array(PAGE_SIZE).fill(undefined),
      count: 0,
    };
    this.pages.set(page.number, page);
    return (this.newest = page);
  }

  private dropIfEmpty(page: Page<T>): void {
    if (page.count > 0) return;
    this.pages.delete(page.number);
    this.lastUsed = undefined;
  }
}
