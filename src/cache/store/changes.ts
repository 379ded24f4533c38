import type { Entry } from "../entry";
import type { Manifest } from "../keys/manifest";

/** What waits to be written. */
export class Changes {
  readonly entries = new Map<string, Entry>();
  readonly manifests = new Map<string, { app: string; closure: string; manifest: Manifest }>();
  readonly hashes = new Map<string, [stamp: string, hash: string]>();
  bytes = 0;
  /** When each key that has had a hit had its last. */
  readonly uses = new Map<string, number>();

  get isEmpty(): boolean {
    return this.entries.size + this.uses.size + this.hashes.size === 0;
  }
}
