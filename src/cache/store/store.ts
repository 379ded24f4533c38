import { LRUCache } from "lru-cache";
import { isHandle, lengthOf } from "../../codec";
import type { HashMemory } from "../../io";
import { now } from "../../support/clock";
import { warnOnce } from "../../support/log";
import { formatBytes } from "../../views/format";
import { type CallIdentity, type Entry, weightOf } from "../entry";
import { isDefinedBy, type Manifest, withDefiner } from "../keys/manifest";
import { RecentCalls } from "../keys/recent-calls";
import { type CacheDatabase, Changes, type EntrySummary } from "./database";
import { Disk } from "./disk";
import { overLimits, type PruneLimits, type Usage } from "./limits";

/**
 * When results are written to disk: as each task ends, every minute or `every` so many ms, when the
 * process ends, when `cache.checkpoint()` is called, or never.
 */
export type CheckpointMode = "task" | "periodic" | "exit" | "manual" | "off" | { every: number };

export interface StoreSettings {
  dir: string;
  checkpoint: CheckpointMode;
  /** Other folders to read results from. */
  checkpoints: string[];
  memoryBytes: number;
  diskBytes: number;
}

const TASK_DELAY_MS = 75;
const PERIOD_MS = 60_000;
/** A result is written at once unless writing has lately taken more than this share of the time. */
const WRITING_SHARE = 0.05;
const WRITING_CREDIT_MS = 1000;
/** The most that Node reads from a file in one go. */
const LARGEST_BODY = 2 ** 31 - 2 ** 20;

/** Such an entry is looked up on disk each time, since its files may go or be changed. */
const hasValueFiles = ({ result }: Entry): boolean => result.blobs.some(isHandle);

/** Cached results: in memory, waiting to be written, in this folder's database, and in those of other folders. */
export class CacheStore implements HashMemory {
  hits = 0;
  misses = 0;
  readonly dir: string;
  private readonly memory: LRUCache<string, Entry>;
  private readonly calls = new RecentCalls();
  private readonly manifests = new LRUCache<string, Manifest>({ max: 1000 });
  private readonly hashes = new LRUCache<string, string>({ maxSize: 100_000, sizeCalculation: () => 1 });
  private readonly own: Disk | undefined;
  private readonly others: Disk[];
  private changes = new Changes();
  private timer?: NodeJS.Timeout;
  private diskBytes?: number;
  /** The time by which the writing so far will have been paid for. */
  private writingDebt = 0;

  constructor(readonly settings: StoreSettings) {
    this.dir = settings.dir;
    this.memory = new LRUCache({
      maxSize: Math.max(1, Math.ceil(settings.memoryBytes)),
      sizeCalculation: weightOf,
    });
    this.own = settings.checkpoint === "off" ? undefined : new Disk(settings.dir, false);
    this.others = settings.checkpoints.map((dir) => new Disk(dir, true));
  }

  get(key: string): Entry | undefined {
    if (this.own?.wasCleared()) this.forget();
    let entry =
      this.memory.get(key) ??
      this.changes.entries.get(key) ??
      this.own?.read((database) => database.getEarly(key));
    if (!entry && (entry = this.own?.read((database) => database.get(key))) && !hasValueFiles(entry))
      this.memory.set(key, entry);
    for (const other of this.others) {
      other.wasCleared();
      const theirs = other.read((database) => database.get(key));
      if (theirs && (!entry || theirs.createdAt > entry.createdAt)) entry = theirs;
    }
    return entry;
  }

  /** Counts a hit, which keeps the entry from being the next to go. */
  use(entry: Entry): void {
    this.hits++;
    this.calls.note(entry);
    if (!this.own) return;
    this.changes.uses.set(entry.key, now());
    this.schedule(1000);
  }

  put(fresh: Omit<Entry, "createdAt">, manifest: () => Manifest): void {
    const entry = { ...fresh, createdAt: now() };
    const { key, app, closure } = entry;
    const name = `${app}\0${closure}`;
    const made = this.manifests.get(name) ?? withDefiner(manifest());
    this.manifests.set(name, made).set(app, made);
    this.calls.note(entry);
    this.memory.set(key, entry);
    if (!this.own) return;

    const weight = weightOf(entry);
    const { checkpoint, memoryBytes, diskBytes } = this.settings;
    const room = Math.min(diskBytes, LARGEST_BODY + lengthOf(entry.result.blobs.filter(isHandle)));
    if (weight > room) {
      return warnOnce(
        `a result of "${app}" is larger than ${formatBytes(room)}, the most that the cache keeps on disk. Write it to an output() file.`,
      );
    }
    this.changes.entries.set(key, entry);
    this.changes.manifests.set(name, { app, closure, manifest: made });
    this.changes.bytes += weight;
    if (checkpoint === "task" && this.writingDebt - performance.now() < WRITING_CREDIT_MS)
      return this.flush();
    if (this.changes.bytes > memoryBytes)
      return checkpoint === "manual" ? this.dropOldestUnwritten() : this.flush();
    this.schedule(TASK_DELAY_MS);
  }

  lastCall(call: CallIdentity): CallIdentity | undefined {
    return this.calls.last(call) ?? this.fromAnyDisk((database) => database.lastCall(call));
  }

  /** How long an app's results took to compute, by the hash of their arguments, latest first on each disk. */
  timesOf(app: string): [args: string, ms: number][] {
    const unwritten = [...this.changes.entries.values()].filter((entry) => entry.app === app).reverse();
    return [
      ...unwritten.map(({ args, ms }): [string, number] => [args, ms]),
      ...[this.own, ...this.others].flatMap((disk) => disk?.read((database) => database.timesOf(app)) ?? []),
    ];
  }

  hasLegacyEntries(app: string, closure: string): boolean {
    return this.fromAnyDisk((database) => database.hasLegacyEntries(app, closure) || undefined) === true;
  }

  /** Whether a cell has entries on disk that are not of this format. */
  hasEntriesNotOf(app: string, format: string): boolean {
    return this.fromAnyDisk((database) => database.hasEntriesNotOf(app, format) || undefined) === true;
  }

  manifest(app: string, closure: string): Manifest | undefined {
    return (
      this.manifests.get(`${app}\0${closure}`) ??
      this.fromAnyDisk((database) => database.manifest(app, closure))
    );
  }

  latestManifest(app: string, definer?: string): Manifest | undefined {
    const last = this.manifests.get(app);
    return last && isDefinedBy(last, definer)
      ? last
      : this.fromAnyDisk((database) => database.latestManifest(app, definer));
  }

  recallHash(file: string, stamp: string): string | undefined {
    return this.hashes.get(`${file}\0${stamp}`) ?? this.own?.read((database) => database.hashOf(file, stamp));
  }

  rememberHash(file: string, stamp: string, hash: string): void {
    this.hashes.set(`${file}\0${stamp}`, hash);
    if (this.own) this.changes.hashes.set(file, [stamp, hash]);
  }

  /** Writes all that is waiting. */
  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const { changes } = this;
    if (changes.isEmpty) return;
    const startedAt = performance.now();
    this.own?.write((database) => {
      // A store that can only be read is worth no warning until a result is lost by it.
      if (database.isReadOnly && changes.entries.size === 0) return;
      database.write(changes);
      for (const entry of changes.entries.values()) if (hasValueFiles(entry)) this.memory.delete(entry.key);
      this.diskBytes = this.diskBytes === undefined ? database.usage().bytes : this.diskBytes + changes.bytes;
      if (this.diskBytes > this.settings.diskBytes) this.makeRoom(database);
    });
    this.changes = new Changes();
    const debt = Math.max(this.writingDebt, startedAt) + (performance.now() - startedAt) / WRITING_SHARE;
    this.writingDebt = Math.min(debt, performance.now() + 2 * WRITING_CREDIT_MS);
  }

  /** Most recently used first. Entries that are only in memory are among them. */
  list(): EntrySummary[] {
    if (this.own?.wasCleared()) this.forget();
    return this.withUnwritten(this.own?.existing((database) => database.list()) ?? []);
  }

  /** Quicker than adding up the list, and so fit to be asked often. */
  usage(): Usage {
    if (!this.own) return { entries: this.memory.size, bytes: this.memory.calculatedSize };
    if (this.own.wasCleared()) this.forget();
    const { entries = 0, bytes = 0 } = this.own.existing((database) => database.usage()) ?? {};
    return { entries: entries + this.changes.entries.size, bytes: bytes + this.changes.bytes };
  }

  remove(entries: EntrySummary[]): void {
    const keys = entries.map(({ key }) => key);
    for (const key of keys) this.changes.entries.delete(key);
    this.changes.bytes = [...this.changes.entries.values()].reduce((sum, entry) => sum + weightOf(entry), 0);
    const used = new Set([...this.changes.entries.values()].map(({ app, closure }) => `${app}\0${closure}`));
    for (const name of this.changes.manifests.keys())
      if (!used.has(name)) this.changes.manifests.delete(name);
    if (this.own) {
      this.forget();
      return this.own.remove(keys);
    }
    for (const key of keys) this.memory.delete(key);
    this.calls.clear();
    this.manifests.clear();
  }

  /** Removes everything, from a damaged store too. Returns the entries that could be read. */
  clear(): EntrySummary[] {
    if (!this.own) return this.prune({ maxEntries: 0 });
    if (this.own.wasCleared()) this.forget();
    const removed = this.withUnwritten(this.own.clear());
    this.changes = new Changes();
    this.forget();
    return removed;
  }

  prune(limits: PruneLimits): EntrySummary[] {
    const doomed = overLimits(this.list(), limits);
    this.remove(doomed);
    return doomed;
  }

  /** Writes what the mode says must not be lost, and lets go of the files. */
  close(): void {
    if (this.settings.checkpoint !== "manual") this.flush();
    clearTimeout(this.timer);
    for (const disk of [this.own, ...this.others]) disk?.close();
  }

  private withUnwritten(stored: EntrySummary[]): EntrySummary[] {
    const all = new Map(stored.map((summary) => [summary.key, summary]));
    for (const entry of this.own ? this.changes.entries.values() : this.memory.values()) {
      const { key, app, ms, createdAt } = entry;
      all.set(key, { key, app, ms, createdAt, usedAt: createdAt, bytes: weightOf(entry) });
    }
    this.changes.uses.forEach((usedAt, key) => Object.assign(all.get(key) ?? {}, { usedAt }));
    return this.own ? [...all.values()].sort((a, b) => b.usedAt - a.usedAt) : [...all.values()];
  }

  private forget(): void {
    for (const table of [this.memory, this.calls, this.manifests]) table.clear();
    this.diskBytes = undefined;
  }

  private fromAnyDisk<T>(use: (database: CacheDatabase) => T | undefined): T | undefined {
    let found = this.own?.read(use);
    for (const other of this.others) found ??= other.read(use);
    return found;
  }

  private schedule(afterTaskMs: number): void {
    const { checkpoint } = this.settings;
    if (checkpoint === "manual" || checkpoint === "exit") return;
    const isUrgent =
      checkpoint === "task" && this.changes.entries.size === 1 && afterTaskMs === TASK_DELAY_MS;
    if (this.timer && !isUrgent) return;
    clearTimeout(this.timer);
    const delay =
      typeof checkpoint === "object" ? checkpoint.every : checkpoint === "task" ? afterTaskMs : PERIOD_MS;
    this.timer = setTimeout(() => this.flush(), delay).unref();
  }

  private dropOldestUnwritten(): void {
    warnOnce(
      "results that wait for cache.checkpoint() have filled the cache's memory, so the oldest are dropped.",
    );
    for (const [key, entry] of this.changes.entries) {
      if (this.changes.bytes <= this.settings.memoryBytes) return;
      this.changes.entries.delete(key);
      this.changes.bytes -= weightOf(entry);
    }
  }

  private makeRoom(database: CacheDatabase): void {
    // A tenth more than needed goes, so that a full cache is not pruned on every write.
    const { diskBytes } = this.settings;
    if (database.usage().bytes > diskBytes) {
      const entries = database.list();
      const maxBytes = Math.max(diskBytes * 0.9, Math.min(entries[0].bytes, diskBytes));
      database.remove(overLimits(entries, { maxBytes }).map(({ key }) => key));
    }
    this.diskBytes = database.usage().bytes;
  }
}
