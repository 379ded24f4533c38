import type { Node } from "../codec/graph";
import { SerializationError } from "../support/errors";
import { ENVIRONMENT, GLOBAL } from "./names";
import { type Sample, sampleOf } from "./sample";

/** A large value of a restored cell, which is read from the cache when something first uses it. */
export class Dormant {
  constructor(
    /** Its snapshot, which stands for it in a key. */
    readonly root: Node,
    readonly sample: Sample,
    readonly make: () => unknown,
  ) {}
}

/** The top-level names of all cells so far. */
export class Variables {
  private readonly dormant = new Map<string, Dormant>();
  private isPeeking = false;

  constructor(
    /** What cells have as `exports`. */
    readonly exports: Record<string, unknown>,
    /** The object behind that proxy. */
    private readonly table: Record<string, unknown>,
  ) {}

  has(name: string): boolean {
    return Object.hasOwn(this.table, name);
  }

  /** Wakes nothing, and so may give a `Dormant`. */
  peek(name: string): unknown {
    if (name.startsWith(ENVIRONMENT)) return process.env[name.slice(ENVIRONMENT.length)];
    if (name.startsWith(GLOBAL))
      return Object.getOwnPropertyDescriptor(globalThis, name.slice(GLOBAL.length))?.value;
    return this.dormant.get(name) ?? (this.has(name) ? this.table[name] : undefined);
  }

  sample(name: string): Sample {
    const value = this.peek(name);
    return value instanceof Dormant ? value.sample : sampleOf(value);
  }

  set(name: string, value: unknown): void {
    this.dormant.delete(name);
    if (!(value instanceof Dormant)) return this.define(name, { value, writable: true });
    this.dormant.set(name, value);
    this.define(name, {
      get: () => (this.isPeeking ? value : this.wake(name)),
      set: (next) => this.set(name, next),
    });
  }

  remove(name: string): void {
    this.dormant.delete(name);
    delete this.table[name];
  }

  wake(name: string): unknown {
    const dormant = this.dormant.get(name);
    try {
      if (dormant) this.set(name, dormant.make());
    } catch (error) {
      if (!(error instanceof SerializationError)) throw error;
      throw new SerializationError(
        `\`${name}\` was restored from the cache. ${error.message.split("\n")[0]}\nRun its cell again.`,
        name,
      );
    }
    return this.table[name];
  }

  wakeAll(values: Dormant[]): void {
    for (const [name, value] of [...this.dormant]) if (values.includes(value)) this.wake(name);
  }

  /** Does some work during which functions see dormant values as such, and nothing under the `hidden` names. */
  peeking<T>(hidden: string[], work: () => T): T {
    const before = hidden.filter((name) => this.has(name)).map((name) => [name, this.peek(name)] as const);
    for (const [name] of before) this.set(name, undefined);
    this.isPeeking = true;
    try {
      return work();
    } finally {
      this.isPeeking = false;
      for (const [name, value] of before) this.set(name, value);
    }
  }

  /**
   * Follows which of its names a cell gets to. Its code first empties them all, unless it `hasBegun`.
   * Returns what puts back the old values of the others, and lists those.
   */
  follow(names: string[], hasBegun = false): () => string[] {
    const pending = new Map<string, { had: boolean; old: unknown }>();
    for (const name of names) {
      if (hasBegun && this.peek(name) !== undefined) continue;
      pending.set(name, { had: !hasBegun && this.has(name), old: this.peek(name) });
      let isEmptied = hasBegun;
      this.dormant.delete(name);
      this.define(name, {
        get: () => undefined,
        set: (value) => {
          if (!isEmptied && value === undefined) return void (isEmptied = true);
          pending.delete(name);
          this.set(name, value);
        },
      });
    }
    return () => {
      for (const [name, { had, old }] of pending) {
        if (had) this.set(name, old);
        else this.remove(name);
      }
      return [...pending.keys()];
    };
  }

  private define(name: string, property: PropertyDescriptor): void {
    Object.defineProperty(this.table, name, { ...property, enumerable: true, configurable: true });
  }
}
