import type { Reading } from "../../io";
import { remember } from "../../support/memo";

/** Past so many words that have named files, a package is taken to be reading the inputs of calls, one for each. */
const MOST_WORDS = 16;
const MOST_UNNAMED = 1000;

export interface RetainedReading extends Reading {
  /** It was made while a module loaded. */
  isOfLoad?: boolean;
  /** It counts no more. */
  isForgotten?: boolean;
}

/** What one package, module or resource has read, and may still hold. */
export class RetainedReads {
  /** By name, with the values that they had. */
  readonly variables = new Map<string, string | undefined>();
  /** The latest, by look and path. */
  private readonly readings = new Map<string, RetainedReading>();
  private readonly unnamed = new Set<string>();
  /** The keys of the files that a word among a call's arguments has named. */
  private readonly named = new Map<string, Set<string>>();

  add(reading: RetainedReading, word: string | undefined): void {
    const key = `${reading.look} ${reading.path}`;
    const group = word === undefined ? this.unnamed : remember(this.named, word, () => new Set());
    if (group.size >= MOST_UNNAMED && !reading.isOfLoad && !this.readings.has(key)) return;
    // What a module has made of a file as it loaded is not renewed by another read.
    if (this.readings.get(key)?.isOfLoad && !reading.isOfLoad) return;
    group.add(key);
    this.readings.set(key, reading);
  }

  filesFor(words: string[]): RetainedReading[] {
    const groups =
      this.named.size > MOST_WORDS
        ? words.flatMap((word) => this.named.get(word) ?? [])
        : this.named.values();
    return [this.unnamed, ...groups].flatMap((group) => {
      for (const key of group) if (this.readings.get(key)!.isForgotten) group.delete(key);
      return Array.from(group, (key) => this.readings.get(key)!);
    });
  }
}
