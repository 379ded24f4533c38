import Denque from "denque";

import type { ServerRefusal } from "../../workers";

/*
 * After a server's refusal, an app pauses, and then starts as many calls in each period as the server has been seen to accept.
 * In time that creeps up, in case the limit is higher, and the later the more often it has been borne out. With too few calls
 * to tell a rate by, it begins with a few calls at a time, and each success makes room for another.
 */

/** A server that asks for more is not waited for. */
export const LONGEST_PAUSE_MS = 600_000;
/** So many pauses with no success between them, and the server is not taken to be merely busy. */
const [MOST_ASKED, MOST_UNASKED] = [20, 6];
const FIRST_BACKOFF_MS = 500;
const [FEWEST_FOR_RATE, ENOUGH_FOR_RATE] = [3, 20];
/** When the rate has grown this much, or the app has rested this long, the limit is taken to have gone. */
const [MOST_GROWTH, FORGOTTEN_MS] = [20, 60_000];

/** From one resumption to the next. */
interface Stretch {
  accepted: number;
  ms: number;
}

interface Pause {
  at: number;
  /** The server has named a limit, and is not merely unavailable. */
  isLimit: boolean;
  isInSeconds: boolean;
}

interface Pace {
  /** Calls for each ms. */
  rate: number;
  /** If the server seems to count in periods: how many calls one has, and how closely they may follow each other. */
  burst?: { count: number; gap: number };
}

export class Pacer {
  /** As `performance.now()`. */
  pausedUntil = 0;
  /** Goes up with each pause. Refusals of calls from before one do not make another. */
  round = 0;
  private pause?: Pause;
  private pace?: Pace;
  private fruitless = 0;
  private stretches: Stretch[] = [];
  private accepted = 0;
  private begunAt?: number;
  private lastAt = 0;
  private readonly starts = new Denque<number>();
  /** How long the rate is held before more is tried, which may cost a pause. */
  private steadyMs = 0;
  private nextAt = 0;
  /** How many calls may be under way. */
  private window = Infinity;

  get isActive(): boolean {
    return this.pause !== undefined || this.pace !== undefined || this.window < Infinity;
  }

  /** Whether a refusal is the server's doing, and not to be counted against its task. */
  get isPatient(): boolean {
    return this.fruitless <= MOST_ASKED;
  }

  /** 0 if a call may start, and `Infinity` if one must end first. */
  msUntilNext(underWay: number): number {
    const now = performance.now();
    if (this.pause && now < this.pausedUntil) return this.pausedUntil - now;
    if (this.pause) this.resume(this.pause, now);
    else if (underWay === 0 && now - this.lastAt > Math.max(FORGOTTEN_MS, 2 / (this.pace?.rate ?? Infinity)))
      this.forget();
    return underWay >= this.window ? Infinity : Math.max(this.nextAt - now, 0);
  }

  noteStart(): void {
    this.accepted++;
    this.lastAt = performance.now();
    if (!this.pace) return;
    const { rate, burst } = this.pace;
    const { starts, lastAt } = this;
    const gap = 1 / (rate * this.growth());
    // A timer that is late must not lower the rate.
    this.nextAt = Math.max(this.nextAt, lastAt - 20) + Math.min(burst?.gap ?? gap, gap);
    if (burst && starts.push(lastAt) >= burst.count)
      this.nextAt = Math.max(this.nextAt, starts.shift()! + burst.count * gap);
  }

  /** The first stretch begins with its first answer, since workers may take long to start. */
  noteEnd(round: number, outcome: "success" | "failure" | "unsent"): void {
    this.lastAt = performance.now();
    if (outcome !== "unsent") this.begunAt ??= this.lastAt;
    else this.discount(round);
    if (outcome !== "success") return;
    this.fruitless = 0;
    if (++this.window > 1000) this.window = Infinity;
    if (this.pace && this.growth() > MOST_GROWTH) this.forget();
  }

  /** Returns whether a pause begins. */
  noteRefusal(round: number, { status, ms }: ServerRefusal): boolean {
    const now = performance.now();
    const isNew = round === this.round && !this.pause;
    this.discount(round);
    if (isNew) this.fruitless++;
    if (ms === undefined && this.fruitless > MOST_UNASKED) return (this.forget(), false);
    if (ms === undefined && !isNew) return false;
    const wait = ms ?? FIRST_BACKOFF_MS * 2 ** (this.fruitless - 1) * (0.5 + Math.random());
    this.pausedUntil = Math.max(this.pausedUntil, now + wait + 2);
    if (this.pause || wait === 0) return false;
    this.pause = { at: now, isLimit: status === 429, isInSeconds: wait % 1000 === 0 };
    this.round++;
    return true;
  }

  /** For a call that the server has not accepted, if it belongs to the stretch that is being counted. */
  private discount(round: number): void {
    if (round >= this.round - (this.pause ? 1 : 0)) this.accepted--;
  }

  /** The rate that is tried now, as a multiple of the one that was seen. */
  private growth(): number {
    return 0.97 + Math.max((this.lastAt - this.begunAt!) / this.steadyMs - 1, 0) ** 2;
  }

  private resume(pause: Pause, now: number): void {
    const latest = { accepted: Math.max(this.accepted, 0), ms: now - (this.begunAt ?? pause.at) };
    const paused = now - pause.at;
    this.stretches = pause.isLimit ? [...this.stretches.slice(-50), latest] : [];
    if (this.pace?.burst && latest.accepted > this.pace.burst.count)
      this.pace.rate = Math.max(0.97 * this.pace.rate, latest.accepted / latest.ms);
    else this.pace = this.estimate(pause, latest, paused);
    this.window = this.pace || !this.isPatient ? Infinity : Math.max(latest.accepted >> 2, 1);
    this.steadyMs = Math.max(8 * paused, 20 / (this.pace?.rate ?? 1)) * Math.sqrt(this.stretches.length);
    this.starts.clear();
    [this.pause, this.accepted] = [undefined, 0];
    this.begunAt = this.lastAt = this.nextAt = now;
  }

  private estimate({ at, isLimit, isInSeconds }: Pause, latest: Stretch, paused: number): Pace | undefined {
    if (!isLimit || !this.isPatient) return undefined;
    const [count, worked] = [latest.accepted, at - (this.begunAt ?? at)];
    // A first stretch that took long may have been held up by starting workers, and would give too low a rate.
    if (this.stretches.length === 1 && worked > paused / 2) return undefined;
    if (count >= FEWEST_FOR_RATE && paused > worked / 4) {
      // A wait in whole seconds has been rounded up.
      const period = isInSeconds ? 1000 * Math.floor(latest.ms / 1000) : latest.ms;
      return { rate: count / period, burst: { count, gap: Math.max(worked, period / 5) / count } };
    }
    const sum = { accepted: 0, ms: 0 };
    // The first may have had a burst that the server allows only once.
    for (const { accepted, ms } of this.stretches.slice(Number(this.stretches.length > 1)).reverse())
      if (sum.accepted < ENOUGH_FOR_RATE) [sum.accepted, sum.ms] = [sum.accepted + accepted, sum.ms + ms];
    return sum.accepted >= FEWEST_FOR_RATE ? { rate: sum.accepted / sum.ms } : undefined;
  }

  private forget(): void {
    this.pace = this.begunAt = undefined;
    this.accepted = this.nextAt = 0;
    this.window = Infinity;
    this.stretches = [];
  }
}
