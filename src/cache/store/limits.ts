import type { EntrySummary } from "./database";

/** What `cache.prune` keeps. The entries that were used longest ago go first. */
export interface PruneLimits {
  maxBytes?: number;
  maxEntries?: number;
  /** Milliseconds since an entry was last used. */
  maxAge?: number;
}

/** The entries that do not fit. They are given, and returned, most recently used first. */
export function overLimits(entries: EntrySummary[], limits: PruneLimits): EntrySummary[] {
  const { maxBytes = Infinity, maxEntries = Infinity, maxAge = Infinity } = limits;
  let bytes = 0;
  const first = entries.findIndex((entry, position) => {
    bytes += entry.bytes;
    return bytes > maxBytes || position >= maxEntries || Math.max(0, Date.now() - entry.usedAt) >= maxAge;
  });
  return first < 0 ? [] : entries.slice(first);
}

export interface Usage {
  entries: number;
  bytes: number;
}

export function cacheUsageOf(entries: EntrySummary[]): Usage {
  return { entries: entries.length, bytes: entries.reduce((sum, { bytes }) => sum + bytes, 0) };
}

/** Largest first. */
export function usageByApp(entries: EntrySummary[]): (Usage & { name: string })[] {
  const apps = new Map<string, Usage & { name: string }>();
  for (const { app: name, bytes } of entries) {
    const usage = apps.get(name) ?? { name, entries: 0, bytes: 0 };
    apps.set(name, { name, entries: usage.entries + 1, bytes: usage.bytes + bytes });
  }
  return [...apps.values()].sort((a, b) => b.bytes - a.bytes);
}
