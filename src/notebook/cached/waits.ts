import { currentEngine } from "../../api";
import { stateOfPromise } from "../../capture";
import { bringHere, type Packed, Refusal } from "../../codec";
import { taskOf } from "../../engine";

const outcomes = new WeakMap<object, { value: unknown } | "rejected">();

/** Lets a snapshot, which cannot wait, be taken again once the futures and promises in it have values. */
export class Waits {
  private readonly pending: Promise<unknown>[] = [];

  static async until<T>(take: (waits: Waits) => T): Promise<T> {
    for (;;) {
      const waits = new Waits();
      const taken = take(waits);
      if (waits.pending.length === 0) return taken;
      await Promise.all(waits.pending);
    }
  }

  resultOf(future: object): Packed | undefined {
    const task = taskOf(future)!;
    if (task.state === "deferred") throw new Refusal("a lazy future that has not run");
    if (task.outcome?.roots)
      throw new Refusal(`a future that has ${task.state === "failed" ? "failed" : `been ${task.state}`}`);
    const result = task.outcome?.result;
    const waiting = result
      ? bringHere(result.blobs)
      : new Promise<void>((resolve) => currentEngine().scheduler.whenSettled(task, resolve));
    if (waiting) this.pending.push(waiting);
    return waiting ? undefined : result;
  }

  settledValue(promise: Promise<unknown>): unknown {
    const outcome = outcomes.get(promise);
    if (outcome === "rejected") throw new Refusal("a promise that was rejected");
    if (outcome) return outcome.value;
    // One that is still open may be waiting for this very cell.
    if (stateOfPromise(promise).state === "pending") throw new Refusal("a promise that has not settled");
    this.pending.push(
      promise.then(
        (value) => outcomes.set(promise, { value }),
        () => outcomes.set(promise, "rejected"),
      ),
    );
    return undefined;
  }
}
