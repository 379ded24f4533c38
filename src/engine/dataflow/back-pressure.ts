import { remember } from "../../support/memo";

/** The calls of one app at one depth. */
export interface Producer {
  readonly name: string;
  readonly depth: number;
}

interface Result {
  readonly byteLength: number;
}

/** The results of a stage that ready tasks are waiting to use, with the number of those tasks. */
interface Backlog<T> {
  readonly waiting: Map<Result, number>;
  bytes: number;
  /** Set while the stage is held back. */
  held?: T[];
}

export interface BackPressureHost<T> {
  /** More bytes than this hold a stage back, until half are gone. */
  limit(): number;
  /** Takes from their queues the attempts that pass the test. */
  withdraw(test: (attempt: T) => boolean): T[];
  resume(attempt: T): void;
}

const keyOf = ({ name, depth }: Producer): string => `${depth} ${name}`;

/**
 * Holds back a stage whose results pile up before tasks that have no worker yet. Only deeper tasks
 * count, so the deepest are never held back, and the pile is sure to shrink.
 */
export class BackPressure<T extends Producer> {
  private readonly makers = new WeakMap<Result, Producer>();
  private readonly backlogs = new Map<string, Backlog<T>>();

  constructor(private readonly host: BackPressureHost<T>) {}

  noteMade(result: Result, { name, depth }: Producer): void {
    if (!this.makers.has(result)) this.makers.set(result, { name, depth });
  }

  /** Keeps the attempt, and returns true, if its stage is held back. */
  holds(attempt: T): boolean {
    return this.backlogs.size > 0 && this.backlogs.get(keyOf(attempt))?.held?.push(attempt) !== undefined;
  }

  /** Counts the inputs of a ready task. Returns what to call when it has started or been stopped. */
  noteWaiting(inputs: Result[], depth: number): () => void {
    const counted = inputs.filter((input) => (this.makers.get(input)?.depth ?? depth) < depth);
    for (const input of counted) this.count(input, 1);
    return () => counted.splice(0).forEach((input) => this.count(input, -1));
  }

  private count(result: Result, change: 1 | -1): void {
    const stage = this.makers.get(result)!;
    const backlog = remember(this.backlogs, keyOf(stage), (): Backlog<T> => ({
      waiting: new Map(),
      bytes: 0,
    }));
    const users = (backlog.waiting.get(result) ?? 0) + change;
    if (users > 0) backlog.waiting.set(result, users);
    else backlog.waiting.delete(result);
    if (users === Math.max(change, 0)) backlog.bytes += change * result.byteLength;
    if (backlog.waiting.size === 0) this.backlogs.delete(keyOf(stage));

    const { held, bytes } = backlog;
    if (!held && bytes > this.host.limit())
      backlog.held = this.host.withdraw(({ name, depth }) => name === stage.name && depth === stage.depth);
    else if (held && bytes <= this.host.limit() / 2) {
      backlog.held = undefined;
      for (const attempt of held) this.host.resume(attempt);
    }
  }
}
