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

export class Pacer {
  /** As `performance.now()`. */
  pausedUntil = 0;
  /** Goes up with each pause. Refusals of calls from before one do not make another. */
  round = 0;
  private isPaused = false;
  private isLimit = false;
  private fruitless = 0;
  private stretches: Stretch[] = [];
  private accepted = 0;
  private begunAt?: number;
  private lastAt = 0;
  private pausedAt = 0;
  /** Calls for each ms. */
  private rate?: number;
  /** If the server seems to count in periods: how many calls one has, and how closely they may follow each other. */
  private burst?: { count: number; gap: number };
  private readonly starts = new Denque<number>();
  /** How long the rate is held before more is tried, which may cost a pause. */
  private steadyMs = 0;
  private isInSeconds = false;
  private nextAt = 0;
  /** How many calls may be under way. */
  private window = Infinity;

  get isActive(): boolean {
    return this.isPaused || this.rate !== undefined || this.window < Infinity;
  }

  /** Whether a refusal is the server's doing, and not to be counted against its task. */
  get isPatient(): boolean {
    return this.fruitless <= MOST_ASKED;
  }

  /** 0 if a call may start, and `Infinity` if one must end first. */
  msUntilNext(underWay: number): number {
    const now = performance.now();
    if (this.isPaused && now < this.pausedUntil) return this.pausedUntil - now;
    if (this.isPaused) this.resume(now);
    else if (underWay === 0 && now - this.lastAt > Math.max(FORGOTTEN_MS, 2 / (this.rate ?? Infinity)))
      this.forget();
    return underWay >= this.window ? Infinity : Math.max(this.nextAt - now, 0);
  }

  noteStart(): void {
    this.accepted++;
    this.lastAt = performance.now();
    if (!this.rate) return;
    const { burst, starts, lastAt } = this;
    const gap = 1 / this.presentRate();
    // A timer that is late must not lower the rate.
    this.nextAt = Math.max(this.nextAt, lastAt - 20) + Math.min(burst?.gap ?? gap, gap);
    if (burst && starts.push(lastAt) >= burst.count)
      this.nextAt = Math.max(this.nextAt, starts.shift()! + burst.count * gap);
  }

  /** The first stretch begins with its first answer, since workers may take long to start. */
  noteEnd(round: number, outcome: "success" | "failure" | "unsent"): void {
    this.lastAt = performance.now();
    if (outcome !== "unsent") this.begunAt ??= this.lastAt;
    else if (round >= this.round - Number(this.isPaused)) this.accepted--;
    if (outcome !== "success") return;
    this.fruitless = 0;
    if (++this.window > 1000) this.window = Infinity;
    if (this.rate && this.presentRate() > MOST_GROWTH * this.rate) this.forget();
  }

  /** Returns whether a pause begins. */
  noteRefusal(round: number, { status, ms }: ServerRefusal): boolean {
    const now = performance.now();
    const isNew = round === this.round && !this.isPaused;
    if (round >= this.round - Number(this.isPaused)) this.accepted--;
    if (isNew) this.fruitless++;
    if (ms === undefined && this.fruitless > MOST_UNASKED) return (this.forget(), false);
    if (ms === undefined && !isNew) return false;
    const wait = ms ?? FIRST_BACKOFF_MS * 2 ** (this.fruitless - 1) * (0.5 + Math.random());
    this.pausedUntil = Math.max(this.pausedUntil, now + wait + 2);
    if (this.isPaused || wait === 0) return false;
    [this.isPaused, this.isLimit, this.pausedAt] = [true, status === 429, now];
    this.isInSeconds = wait % 1000 === 0;
    this.round++;
    return true;
  }

  private presentRate(): number {
    const overdue = Math.max((this.lastAt - this.begunAt!) / this.steadyMs - 1, 0);
    return this.rate! * (0.97 + overdue ** 2);
  }

  private resume(now: number): void {
    const latest = { accepted: Math.max(this.accepted, 0), ms: now - (this.begunAt ?? this.pausedAt) };
    const [paused, worked] = [now - this.pausedAt, this.pausedAt - (this.begunAt ?? this.pausedAt)];
    this.stretches = this.isLimit ? [...this.stretches.slice(-50), latest] : [];
    if (this.rate && latest.accepted > (this.burst?.count ?? Infinity))
      this.rate = Math.max(0.97 * this.rate, latest.accepted / latest.ms);
    else this.estimate(latest, paused, worked);
    this.window = this.rate || !this.isPatient ? Infinity : Math.max(latest.accepted >> 2, 1);
    this.steadyMs = Math.max(8 * paused, 20 / (this.rate ?? 1)) * Math.sqrt(this.stretches.length);
    this.starts.clear();
    [this.isPaused, this.accepted, this.begunAt, this.lastAt, this.nextAt] = [false, 0, now, now, now];
  }

  private estimate(latest: Stretch, paused: number, worked: number): void {
    [this.rate, this.burst] = [undefined, undefined];
    if (!this.isLimit || !this.isPatient) return;
    // A first stretch that took long may have been held up by starting workers, and would give too low a rate.
    if (this.stretches.length === 1 && worked > paused / 2) return;
    if (latest.accepted >= FEWEST_FOR_RATE && paused > worked / 4) {
      // A wait in whole seconds has been rounded up.
      const period = this.isInSeconds ? 1000 * Math.floor(latest.ms / 1000) : latest.ms;
      this.rate = latest.accepted / period;
      this.burst = { count: latest.accepted, gap: Math.max(worked, period / 5) / latest.accepted };
      return;
    }
    const sum = { accepted: 0, ms: 0 };
    // The first may have had a burst that the server allows only once.
    for (const { accepted, ms } of this.stretches.slice(Number(this.stretches.length > 1)).reverse())
      if (sum.accepted < ENOUGH_FOR_RATE) [sum.accepted, sum.ms] = [sum.accepted + accepted, sum.ms + ms];
    if (sum.accepted >= FEWEST_FOR_RATE) this.rate = sum.accepted / sum.ms;
  }

  private forget(): void {
    this.burst = undefined;
    [this.rate, this.window, this.stretches, this.accepted, this.begunAt, this.nextAt] = [
      undefined,
      Infinity,
      [],
      0,
      undefined,
      0,
    ];
  }
}
