import Denque from "denque";
import { soon } from "../../support/later";
import { remember } from "../../support/memo";
import type { Wait } from "../../views/model";
import { type Ready, ReadyQueue, type ServerRefusal } from "../../workers";
import type { DefaultOptions } from "../tasks/options";
import type { AppSpec } from "../tasks/task";
import { Pacer } from "./pacer";

/** One attempt's way through a gate. */
export interface Pass extends Ready, Pick<DefaultOptions, "concurrency" | "rate"> {
  /** What it takes of the rate's count. */
  cost: number;
  admit(): void;
  /** That of the pacer when it was let in. */
  round?: number;
  isInside?: boolean;
  /** When its function was called. */
  calledAt?: number;
}

let isAnyPaced = false;

/** Holds one app's attempts to its `concurrency` and `rate`, and to what its server accepts, whichever executors they run on. */
export class Gate {
  readonly wait: Wait = { reason: "concurrency" };
  readonly pacer = new Pacer();
  private readonly queue = new ReadyQueue<Pass>();
  private inside = 0;
  /** Those that have been let in may be called at any moment, and so count against every window. */
  private uncalled = 0;
  private readonly called = new Denque<Pass>();
  private calledCost = 0;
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
    this.uncalled -= pass.cost;
    this.calledCost += pass.cost;
    this.called.push(pass);
    this.admit();
  }

  /** One that ends with no word of its call may have been called all the same, if it `hasStarted`. */
  leave(pass: Pass, hasStarted: boolean, outcome?: "success" | "refused"): void {
    this.queue.remove(pass);
    if (pass.isInside && outcome !== "refused")
      this.pacer.noteEnd(pass.round!, outcome ?? (hasStarted ? "failure" : "unsent"));
    if (pass.isInside && pass.rate && pass.calledAt === undefined) {
      if (hasStarted) this.noteCalled(pass);
      else this.uncalled -= pass.cost;
    }
    if (pass.isInside) this.inside--;
    pass.isInside = false;
    // Later, so that cancelling many does not let in each of those that are about to be cancelled.
    soon(() => this.admit());
  }

  /** Returns whether a pause begins. An attempt of an app with no limits may have had no pass. */
  refuse(pass: Pass | undefined, refusal: ServerRefusal): boolean {
    isAnyPaced = true;
    return this.pacer.noteRefusal(pass?.round ?? (this.pacer.isActive ? -1 : this.pacer.round), refusal);
  }

  private admit(): void {
    if (this.isAdmitting) return;
    this.isAdmitting = true;
    clearTimeout(this.timer);
    for (let pass; (pass = this.queue.peek()) && this.hasRoomFor(pass);) {
      this.queue.take();
      pass.isInside = true;
      this.inside++;
      pass.round = this.pacer.round;
      this.pacer.noteStart();
      if (pass.rate) this.uncalled += pass.cost;
      pass.admit();
    }
    this.isAdmitting = false;
  }

  private hasRoomFor({ concurrency = Infinity, rate, cost }: Pass): boolean {
    const [ms, left] = [this.pacer.msUntilNext(this.inside), this.pacer.pausedUntil - performance.now()];
    this.wait.until = left > 0 ? Math.round(Date.now() + left) : undefined;
    this.wait.reason = left > 0 ? "server" : "pace";
    if (ms > 0 && ms < Infinity) this.timer = setTimeout(() => this.admit(), Math.ceil(ms));
    if (ms > 0) return false;
    this.wait.reason = "concurrency";
    if (this.inside >= concurrency) return false;
    if (!rate) return true;
    // A millisecond more, for clocks that count in whole ones.
    const msLeft = (): number => this.called.peekFront()!.calledAt! + rate.per + 1 - performance.now();
    while (this.called.length > 0 && msLeft() <= 0) this.calledCost -= this.called.shift()!.cost;
    // Costs need not be whole, and their sums are not exact.
    if (this.calledCost + this.uncalled + cost <= rate.count * (1 + 1e-9)) return true;
    this.wait.reason = "rate";
    if (this.called.length > 0) this.timer = setTimeout(() => this.admit(), Math.ceil(msLeft()));
    return false;
  }
}

const gates = new WeakMap<AppSpec, Gate>();

/** What `with` and `maybe` make of an app is the same app. */
export const gateOf = (spec: AppSpec): Gate => remember(gates, spec.base ?? spec, () => new Gate());

export const isPaced = (spec: AppSpec): boolean =>
  isAnyPaced && gates.get(spec.base ?? spec)?.pacer.isActive === true;
