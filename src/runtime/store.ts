import { CacheStore, type StoreSettings } from "../cache/store";
import { configured, flowDir, type SystemSettings } from "./settings";

let open: { store: CacheStore; from: SystemSettings } | undefined;

function storeSettings(): StoreSettings {
  const { checkpoint = "task", checkpoints = [], cacheLimits } = configured.system;
  return {
    dir: flowDir(),
    checkpoint,
    checkpoints,
    memoryBytes: cacheLimits?.memory ?? 256e6,
    diskBytes: cacheLimits?.disk ?? 10e9,
  };
}

/** The store that the present settings describe. */
export function cacheStore(): CacheStore {
  if (open?.from === configured.system) return open.store;
  const settings = storeSettings();
  if (open && JSON.stringify(open.store.settings) === JSON.stringify(settings)) {
    open.from = configured.system;
    return open.store;
  }
  closeStore();
  open = { store: new CacheStore(settings), from: configured.system };
  process.on("exit", closeStore);
  return open.store;
}

/** Makes sure that every result so far is on disk, if the checkpoint mode promises that. */
export function flushAfterTasks(): void {
  if (open?.store.settings.checkpoint === "task") open.store.flush();
}

export function closeStore(): void {
  process.off("exit", closeStore);
  open?.store.close();
  open = undefined;
}
