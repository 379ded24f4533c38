import { CacheStore, makeVariableKey, readVariableKey, type StoreSettings } from "../cache";
import type { Configuration, SystemSettings } from "./settings";

function storeSettings({ system, dir }: Configuration): StoreSettings {
  const { checkpoint = "task", checkpoints = [], cacheLimits } = system;
  const { memory: memoryBytes = 256e6, disk: diskBytes = 10e9 } = cacheLimits ?? {};
  return { dir, checkpoint, checkpoints, memoryBytes, diskBytes };
}

/** Keeps open the store that the present settings describe. */
export class Stores {
  private open?: { store: CacheStore; from: SystemSettings };
  private keys?: string[];

  constructor(private readonly settings: Configuration) {}

  get cache(): CacheStore {
    const from = this.settings.system;
    if (this.open?.from === from) return this.open.store;
    const wanted = storeSettings(this.settings);
    if (JSON.stringify(this.open?.store.settings) !== JSON.stringify(wanted)) this.close();
    // First, since what it has yet to write may be in files that go at the exit too.
    if (!this.open) process.prependListener("exit", this.close);
    this.open = { store: this.open?.store ?? new CacheStore(wanted), from };
    return this.open.store;
  }

  /** The own store's first. */
  get variableKeys(): string[] {
    const { dir, checkpoint, checkpoints } = this.cache.settings;
    return (this.keys ??= [
      readVariableKey(dir) ?? makeVariableKey(checkpoint === "off" ? undefined : dir),
      ...checkpoints.flatMap((other) => readVariableKey(other) ?? []),
    ]);
  }

  /** Makes sure that every result so far is on disk, if the checkpoint mode promises that. */
  flushAfterTasks(): void {
    if (this.open?.store.settings.checkpoint === "task") this.open.store.flush();
  }

  readonly close = (): void => {
    process.off("exit", this.close);
    this.open?.store.close();
    this.open = this.keys = undefined;
  };
}
