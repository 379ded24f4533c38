// Spelling out arguments takes longer than a small task, so a large run does it only for those that someone may look for.
import { isAbridged } from "../../views/call-text";
import { fullArgumentsOf, sketchArguments } from "./argument-texts";
import type { Task } from "./task";

const [MOST_IN_A_ROW, MOST_FAILED] = [10_000, 100_000];
/** The time that makes a later task worth it doubles after each so many. */
const SLOW_PER_DOUBLING = 1000;
/** For the arguments of all that succeed, and for those of all that fail. */
const MOST_CHARACTERS = 5e6;

/** Chooses the tasks of a run that are kept in detail: the first, those that fail, and the slowest. */
export class Details {
  private readonly counts = { first: 0, failed: 0, slow: 0 };
  private readonly characters = [0, 0];
  private leastMs = 1;
  private mostMs = 0;

  /** For a task that has just settled. */
  note(task: Task): void {
    const { info, state } = task;
    const isFailure = state === "failed" || task.call.hasMetFail === true;
    if (!this.wants(isFailure, info.origin === "ran" ? (info.ms ?? 0) : 0)) return;
    const hasRoom = this.characters[Number(isFailure)] < MOST_CHARACTERS;
    const isWhole = info.args !== undefined && !isAbridged(info.args);
    info.fullArgs =
      (isWhole ? info.args : hasRoom ? fullArgumentsOf(task) : undefined) ??
      info.args ??
      sketchArguments(task);
    this.characters[Number(isFailure)] += info.fullArgs.length;
  }

  private wants(isFailure: boolean, ms: number): boolean {
    const { counts } = this;
    const isSlowest = ms > this.mostMs;
    if (isSlowest) this.mostMs = ms;
    if (isFailure) return counts.failed++ < MOST_FAILED;
    if (counts.first++ < MOST_IN_A_ROW) return true;
    if (ms < this.leastMs && !isSlowest) return false;
    if (++counts.slow % SLOW_PER_DOUBLING === 0) this.leastMs *= 2;
    return counts.slow < MOST_FAILED;
  }
}
