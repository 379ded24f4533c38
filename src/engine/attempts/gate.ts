import Denque from "denque";
import { soon } from "../../support/later";
import { remember } from "../../support/memo";
import type { Wait } from "../../views/model";
import { type Ready, ReadyQueue } from "../../workers";
import type { DefaultOptions } from "../tasks/options";
import type { AppSpec } from "../tasks/task";

/** One attempt's way through a gate. */
export interface Pass extends Ready, Pick<DefaultOptions, "concurrency" | "rate"> {
  admit(): void;
  isInside?: boolean;
  /** When its function was called. */
  calledAt?: number;
}

/** Holds one app's attempts to its `concurrency` and `rate`, whichever executors they run on. */
export class Gate {
  readonly wait: Wait = { reason: "concurrency" };
  private readonly queue = new ReadyQueue<Pass>();
  private inside = 0;
  /** Those that have been let in may be called at any moment, and so count against every window. */
  private uncalled = 0;
  private readonly called = new Denque<Pass>();
  private timer?: NodeJS.Timeout;
  private isAdmitting = false;

  enter(pass: Pass): void {
    this.queue.add(pass);
    this.admit();
  }

  /** It may be told again, since a request often leaves a little after its call. */
  noteCalled(pass: Pass): void {
    if (!pass.rate || !pass.isInside) return;
    const isFirst = pass.calledAt === undefined;
    pass.calledAt = performance.now();
    if (!isFirst) return;
    this.uncalled--;
    this.called.push(pass);
    this.admit();
  }

  /** One that ends with no word of its call may have been called all the same, if it `hasStarted`. */
  leave(pass: Pass, hasStarted: boolean): void {
    this.queue.remove(pass);
    if (pass.isInside && pass.rate && pass.calledAt === undefined) {
      if (hasStarted) this.noteCalled(pass);
      else this.uncalled--;
    }
    if (pass.isInside) this.inside--;
    pass.isInside = false;
    // Later, so that cancelling many does not let in each of those that are about to be cancelled.
    soon(() => this.admit());
  }

  private admit(): void {
    if (this.isAdmitting) return;
    this.isAdmitting = true;
    clearTimeout(this.timer);
    for (let pass; (pass = this.queue.peek()) && this.hasRoomFor(pass);) {
      this.queue.take();
      pass.isInside = true;
      this.inside++;
      if (pass.rate) this.uncalled++;
      pass.admit();
    }
    this.isAdmitting = false;
  }

  private hasRoomFor({ concurrency = Infinity, rate }: Pass): boolean {
    this.wait.reason = "concurrency";
    if (this.inside >= concurrency) return false;
    if (!rate) return true;
    // A millisecond more, for clocks that count in whole ones.
    const msLeft = (): number => this.called.peekFront()!.calledAt! + rate.per + 1 - performance.now();
    while (this.called.length > 0 && msLeft() <= 0) this.called.shift();
    if (this.called.length + this.uncalled < rate.count) return true;
    this.wait.reason = "rate";
    if (this.called.length > 0) this.timer = setTimeout(() => this.admit(), Math.ceil(msLeft()));
    return false;
  }
}

const gates = new WeakMap<AppSpec, Gate>();

/** What `with` and `maybe` make of an app is the same app. */
export const gateOf = (spec: AppSpec): Gate => remember(gates, spec.base ?? spec, () => new Gate());
