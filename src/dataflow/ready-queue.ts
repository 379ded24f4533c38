import { Queue } from "../support/queue";

/** What the queue knows of an attempt. Only the queue writes to it. */
export interface Ready {
  isQueued: boolean;
}

/** The attempts that wait for one executor. It alone decides which goes next: a pool only takes from it. */
export class ReadyQueue<T extends Ready> {
  length = 0;
  private readonly fresh = new Queue<T>();
  private readonly returned = new Queue<T>();

  add(item: T): void {
    this.enter(this.fresh, item);
  }

  /** What a worker gave back has waited longest, so it goes before the others. */
  putBack(item: T): void {
    this.enter(this.returned, item);
  }

  /** The item must not be added again: its place is given up only when that comes to the front. */
  remove(item: T): void {
    if (item.isQueued) this.length--;
    item.isQueued = false;
  }

  peek(): T | undefined {
    for (;;) {
      const item = this.returned.peek() ?? this.fresh.peek();
      if (!item || item.isQueued) return item;
      this.shift();
    }
  }

  take(): T | undefined {
    const item = this.peek() && this.shift();
    if (item) this.remove(item);
    return item;
  }

  /** Takes all but the first `keep`. */
  drain(keep = 0): T[] {
    const items = Array.from({ length: this.length }, () => this.take()!);
    for (const item of items.splice(0, keep)) this.add(item);
    return items;
  }

  private enter(queue: Queue<T>, item: T): void {
    queue.push(item);
    item.isQueued = true;
    this.length++;
  }

  private shift(): T | undefined {
    return this.returned.shift() ?? this.fresh.shift();
  }
}
