/** First in, first out, in constant time however long it grows. */
export class Queue<T> {
  private items: (T | undefined)[] = [];
  private head = 0;

  get length(): number {
    return this.items.length - this.head;
  }

  push(item: T): void {
    this.items.push(item);
  }

  toArray(): T[] {
    return this.items.slice(this.head) as T[];
  }

  findLast(test: (item: T) => boolean): T | undefined {
    for (let at = this.items.length - 1; at >= this.head; at--)
      if (test(this.items[at]!)) return this.items[at];
    return undefined;
  }

  peek(): T | undefined {
    return this.items[this.head];
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined;
    const item = this.items[this.head];
    this.items[this.head++] = undefined;
    if (this.head >= 1024 && this.head * 2 >= this.items.length) {
      this.items = this.items.slice(this.head);
      this.head = 0;
    }
    return item;
  }
}
