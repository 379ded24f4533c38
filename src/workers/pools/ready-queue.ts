import Denque from "denque";
import FastPriorityQueue from "fastpriorityqueue";
import { remember } from "../../support/memo";

/** What the queue knows of an attempt. */
export interface Ready {
  /** Only the queue writes to it. */
  isQueued: boolean;
  readonly priority?: number;
  readonly depth?: number;
}

/** Holds the place of an attempt that is made only when its turn is near. */
export interface Placeholder {
  readonly id: number;
  readonly isQueued?: undefined;
}

/** The attempts of one priority and depth. */
interface Level<T> {
  readonly priority: number;
  readonly depth: number;
  readonly fresh: Denque<T | Placeholder>;
  readonly returned: Denque<T>;
}

/** A deeper task takes results that are held for it, and so lets them go. */
const goesBefore = <T>(a: Level<T>, b: Level<T>): boolean =>
  a.priority === b.priority ? a.depth > b.depth : a.priority > b.priority;

/** With methods, which let a queue of special attempts pass for one of any. */
interface Order<T> {
  add(level: Level<T>): void;
  peek(): Level<T> | undefined;
  poll(): unknown;
}

const PLAIN = { priority: 0, depth: 0 };

const nameOf = (priority: number, depth: number): string => `${priority} ${depth}`;

/** The attempts that wait for one executor. It alone decides which goes next: a pool only takes from it. */
export class ReadyQueue<T extends Ready> {
  length = 0;
  private readonly levels = new Map<string, Level<T>>();
  private readonly order: Order<T> = new FastPriorityQueue<Level<T>>(goesBefore);
  private isFilling = false;

  /** `fill` is given each placeholder that comes to the front. What it adds takes that place. */
  constructor(private readonly fill?: (placeholder: never) => void) {}

  add(item: T): void {
    const level = this.levelOf(item);
    this.enter(this.isFilling ? level.returned : level.fresh, item);
  }

  /** For an attempt with no priority and no depth. It counts until `release` is called for it. */
  reserve(placeholder: Placeholder): void {
    this.levelOf(PLAIN).fresh.push(placeholder);
    this.length++;
  }

  release(): void {
    this.length--;
  }

  /** What a worker gave back has waited longest, so it goes before the others of its level. */
  putBack(item: T): void {
    this.enter(this.levelOf(item).returned, item);
  }

  /** The item must not be added again: its place is given up only when that comes to the front. */
  remove(item: T): void {
    if (item.isQueued) this.length--;
    item.isQueued = false;
  }

  peek(): T | undefined {
    for (let level; (level = this.order.peek());) {
      const item = level.returned.peekFront() ?? level.fresh.peekFront();
      if (item?.isQueued) return item;
      if (item?.isQueued === false) this.shift();
      else if (item) this.fillPlaceOf(level.fresh.shift() as Placeholder);
      // The last is kept, since the next attempt is most likely for it.
      else if (this.levels.size === 1) return undefined;
      else {
        this.order.poll();
        this.levels.delete(nameOf(level.priority, level.depth));
      }
    }
    return undefined;
  }

  take(): T | undefined {
    const item = this.peek();
    if (item) this.shift();
    if (item) this.remove(item);
    return item;
  }

  /** Takes all but the first `keep`. */
  drain(keep = 0): T[] {
    return this.takeAll((_, position) => position >= keep);
  }

  /** Takes those that pass a test. They may be added again. */
  takeAll(test: (item: T, position: number) => boolean): T[] {
    const items: T[] = [];
    for (let item; (item = this.take());) items.push(item);
    return items.filter((item, position) => test(item, position) || this.add(item));
  }

  private fillPlaceOf(placeholder: Placeholder): void {
    this.isFilling = true;
    try {
      this.fill!(placeholder as never);
    } finally {
      this.isFilling = false;
    }
  }

  private levelOf({ priority = 0, depth = 0 }: Omit<Ready, "isQueued">): Level<T> {
    const first = this.order.peek();
    if (first?.priority === priority && first.depth === depth) return first;
    return this.levelNamed(priority, depth);
  }

  private levelNamed(priority: number, depth: number): Level<T> {
    return remember(this.levels, nameOf(priority, depth), () => {
      const level = { priority, depth, fresh: new Denque<T | Placeholder>(), returned: new Denque<T>() };
      this.order.add(level);
      return level;
    });
  }

  private enter(queue: Pick<Denque<T>, "push">, item: T): void {
    queue.push(item);
    item.isQueued = true;
    this.length++;
  }

  private shift(): void {
    const { returned, fresh } = this.order.peek()!;
    if (!returned.shift()) fresh.shift();
  }
}
