import { warnOnce } from "./log";
import { headline } from "./text";

/** Listeners of one kind of event. A listener that throws stops nobody. */
export class Emitter<Args extends unknown[]> {
  private listeners: ((...args: Args) => void)[] = [];

  get isHeard(): boolean {
    return this.listeners.length > 0;
  }

  /** Returns the function that ends the subscription. */
  subscribe(listener: (...args: Args) => void): () => void {
    const own = (...args: Args): void => listener(...args);
    this.listeners = [...this.listeners, own];
    return () => {
      this.listeners = this.listeners.filter((other) => other !== own);
    };
  }

  emit(...args: Args): void {
    for (const listener of this.listeners) {
      try {
        listener(...args);
      } catch (error) {
        warnOnce(`an event listener threw ${headline(error)}`);
      }
    }
  }
}
