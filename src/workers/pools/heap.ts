/** A binary heap. Its `first` item is the one that goes before all others. */
export abstract class Heap<T> {
  private readonly items: T[] = [];

  protected abstract goesBefore(a: T, b: T): boolean;

  get first(): T | undefined {
    return this.items[0];
  }

  add(item: T): void {
    const { items } = this;
    let at = items.length;
    for (; at > 0 && this.goesBefore(item, items[(at - 1) >> 1]); at = (at - 1) >> 1)
      items[at] = items[(at - 1) >> 1];
    items[at] = item;
  }

  removeFirst(): void {
    const { items } = this;
    const item = items.pop()!;
    if (items.length === 0) return;
    let at = 0;
    for (let child = 1; child < items.length; at = child, child = 2 * at + 1) {
      if (child + 1 < items.length && this.goesBefore(items[child + 1], items[child])) child++;
      if (!this.goesBefore(items[child], item)) break;
      items[at] = items[child];
    }
    items[at] = item;
  }
}
