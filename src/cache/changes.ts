import type { Entry } from "./entry";
import type { Recipe } from "./recipe";

const MOST_LISTED_USES = 100_000;

/** What waits to be written. */
export class Changes {
  readonly entries = new Map<string, Entry>();
  readonly recipes = new Map<string, { app: string; closure: string; recipe: Recipe }>();
  readonly hashes = new Map<string, [stamp: string, hash: string]>();
  bytes = 0;
  private readonly latestUses = new Map<string, number>();
  /** Key and time in turn. Adding to a list costs a hit far less than adding to a map. */
  private newUses: (string | number)[] = [];

  get isEmpty(): boolean {
    return this.entries.size + this.latestUses.size + this.newUses.length + this.hashes.size === 0;
  }

  noteUse(key: string, time: number): void {
    if (this.newUses.push(key, time) > 2 * MOST_LISTED_USES) this.uses();
  }

  /** When each key that has had a hit had its last. */
  uses(): Map<string, number> {
    const { latestUses, newUses } = this;
    for (let at = 0; at < newUses.length; at += 2)
      latestUses.set(newUses[at] as string, newUses[at + 1] as number);
    this.newUses = [];
    return latestUses;
  }
}
