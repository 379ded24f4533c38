// How often one statement has been a setting.

/** Past this, a worker would spend longer on them than on most tasks. */
export const MOST_REPEATS = 500;
/** A statement that has often assigned to one place is left alone, and the place is read instead. */
const MOST_TO_ONE_PLACE = 10;

export type Repetition = "again" | "in place" | "too often";

type Place = { kind: string; target: object; key?: PropertyKey };

export class Repeats {
  /** The statement need be watched no more. */
  isOver = false;
  private count = 0;
  private last?: Place;

  /** Of an act that is about to be made. */
  of({ kind, target, key }: Place): Repetition | undefined {
    const isSamePlace = kind === "set" && this.last?.target === target && this.last.key === key;
    this.isOver = this.count >= (isSamePlace ? MOST_TO_ONE_PLACE : MOST_REPEATS);
    if (this.isOver) return isSamePlace ? "in place" : "too often";
    return this.count > 2 ? "again" : undefined;
  }

  add({ kind, target, key }: Place): void {
    this.count++;
    this.last = { kind, target, key };
  }
}
