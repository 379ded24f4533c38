import { warnOnce } from "./log";
import { headline } from "./text";

type Listener = (first?: unknown, second?: unknown) => void;

/** Listeners of one kind of event, which has up to two values. A listener that throws stops nobody. */
export class Emitter<Args extends [unknown?, unknown?]> {
  private subscriptions: { listener: Listener }[] = [];

  get isHeard(): boolean {
    return this.subscriptions.length > 0;
  }

  /** Returns the function that ends the subscription. */
  subscribe(listener: (...args: Args) => void): () => void {
    const own = { listener: listener as Listener };
    this.subscriptions = [...this.subscriptions, own];
    return () => {
      this.subscriptions = this.subscriptions.filter((other) => other !== own);
    };
  }

  emit(...args: Args): void;
  emit(first?: unknown, second?: unknown): void {
    const { subscriptions } = this;
    for (let at = 0; at < subscriptions.length; at++) {
      const { listener } = subscriptions[at];
      try {
        listener(first, second);
      } catch (error) {
        warnOnce(`an event listener threw ${headline(error)}`);
      }
    }
  }
}
