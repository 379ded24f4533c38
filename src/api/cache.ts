import { cacheUsageOf, type PruneLimits, type Usage, usageByApp } from "../cache";
import { ConfigError } from "../support/errors";
import { preview } from "../support/text";
import { optionChecker } from "../support/validate";
import { currentEngine } from "./engine";
import { specOf } from "./future";

/** What `cache.stats()` gives. */
export interface CacheStats extends Usage {
  /** The folder of the store. */
  dir: string;
  /** Look-ups by this process. */
  hits: number;
  misses: number;
  /** Largest first. */
  apps: (Usage & { name: string })[];
}

const checkLimits = optionChecker((is) => {
  const amount = is.number("a number, 0 or more", (value) => value >= 0);
  return { maxBytes: amount, maxEntries: amount, maxAge: amount };
});

/** The store of cached results. */
export const cache = {
  /** How much is stored, in all and for each app. */
  stats(): CacheStats {
    const store = currentEngine().stores.cache;
    const entries = store.list();
    return {
      dir: store.dir,
      ...cacheUsageOf(entries),
      hits: store.hits,
      misses: store.misses,
      apps: usageByApp(entries),
    };
  },

  /** Removes the results of one app, given itself or by name, or of all. Returns what was removed. */
  clear(app?: string | ((...args: never[]) => unknown)): Usage {
    const name = specOf(app)?.name ?? app;
    if (name !== undefined && typeof name !== "string") {
      throw new ConfigError(`cache.clear() takes an app, its name or nothing, not ${preview(app)}.`);
    }
    const store = currentEngine().stores.cache;
    if (name === undefined) return cacheUsageOf(store.clear());
    const doomed = store.list().filter((entry) => entry.app === name);
    store.remove(doomed);
    return cacheUsageOf(doomed);
  },

  /** Removes the results that were used longest ago, until the rest are within the limits. Returns what was removed. */
  prune(limits: PruneLimits): Usage {
    checkLimits(limits, "cache.prune()");
    return cacheUsageOf(currentEngine().stores.cache.prune(limits));
  },

  /** Writes every result that is only in memory to disk now. */
  checkpoint(): void {
    currentEngine().stores.cache.flush();
  },
};
