// What one task has read, and the objects into which it could put that for later tasks.

import { isSize, Probe as Glance } from "../../capture";
import { presentEnvAndArgs, valueOfVariable } from "../../io";
import { remember } from "../../support/memo";
import { isInside, PROJECT_DIR } from "../../support/paths";
import { ownValue } from "../../support/text";
import type { RetainedReading, RetainedReads } from "./retained";
const MOST_WORDS = 100;
const MOST_OF_TASK = 10_000;

/** The texts and numbers among a call's arguments. */
export function wordsOf(args: unknown[] = [], depth = 0, words: string[] = []): string[] {
  for (const arg of args.slice(0, MOST_WORDS)) {
    if (typeof arg === "number" || (typeof arg === "string" && arg !== "" && arg.length < 1024))
      words.push(String(arg));
    if (typeof arg !== "object" || !arg || depth > 1 || ArrayBuffer.isView(arg)) continue;
    const members = Array.isArray(arg)
      ? arg
      : Object.keys(arg)
          .slice(0, MOST_WORDS)
          .map((key) => ownValue(arg, key));
    wordsOf(members, depth + 1, words);
  }
  return words;
}

/** The word that stands nearest to the end of a path. */
export function wordIn(file: string, words: string[]): string | undefined {
  const own = isInside(PROJECT_DIR, file) ? PROJECT_DIR.length : 0;
  let [best, bestEnd] = [undefined as string | undefined, own];
  for (const word of words) {
    const piece = word.replace(/^(\.\.?\/)+/, "");
    const start = file.lastIndexOf(piece);
    const end = start + piece.length;
    const isWhole = !/^(\d\d|[a-z][a-z])$/i.test(file.slice(end - 1, end + 1));
    if (start >= 0 && isWhole && end > bestEnd) [best, bestEnd] = [word, end];
  }
  return best;
}

/** A look takes milliseconds, so it serves until a change has been put down to some reads. An older one only shows more changes. */
const looks = new WeakMap<object, Glance>();

export class TaskReads {
  private readonly written = new Set<string>();
  private readonly readings = new Map<string, RetainedReading>();
  /** Each object that outlasts the task, as it was before, and whose it is. */
  private readonly lasting = new Map<object, [Glance, RetainedReads[]]>();

  get hasLastingObjects(): boolean {
    return this.lasting.size > 0;
  }

  hasWritten(file: string): boolean {
    return this.written.has(file);
  }

  /** Returns its earlier reading of the file. */
  noteWrite(file: string): RetainedReading | undefined {
    if (this.written.size < MOST_OF_TASK) this.written.add(file);
    return this.readings.get(file);
  }

  noteRead(reading: RetainedReading): void {
    if (this.readings.size < MOST_OF_TASK) this.readings.set(reading.path, reading);
  }

  noteLasting(value: object, owners: RetainedReads[]): void {
    if (this.lasting.has(value)) return;
    this.lasting.set(value, [
      remember(looks, value, () => new Glance([value], value === globalThis)),
      owners,
    ]);
  }

  /** An object that the task has put anything but a number into may hold all that it has read. */
  end(args: unknown[] | undefined, names: string[] = []): void {
    if (this.readings.size + names.length === 0) return;
    for (const [value, [look, owners]] of this.lasting) {
      if (look.changes().every(({ before, key }) => typeof before === "number" && !isSize(key))) continue;
      looks.delete(value);
      for (const owner of owners) {
        for (const reading of this.readings.values()) owner.add(reading, wordIn(reading.path, wordsOf(args)));
        for (const name of names) owner.variables.set(name, valueOfVariable(name, presentEnvAndArgs()));
      }
    }
  }
}
