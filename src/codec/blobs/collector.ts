import { AsyncResource } from "node:async_hooks";
import fs from "node:fs";
import { collectGarbage } from "../../support/gc";

/** So many new bytes are worth a collection. */
const STEP_BYTES = 128e6;
/** Collections take at most this share of the time, unless the process has grown by `URGENT_BYTES` since the last. */
const TIME_SHARE = 0.1;
const URGENT_BYTES = 192e6;
const STATUS = "/proc/self/status";
const [FIRST_IDLE_MS, LONGEST_IDLE_MS] = [500, 60_000];

/** Something that holds memory outside the heap for objects inside it. */
export interface Holder {
  before?(): void;
  /** Releases what has died, and returns whether anything is left. */
  after(): boolean;
}

const holders = new Set<Holder>();
let newBytes = 0;
let allowedAt = 0;
let residentBytes = 0;
let idleMs = FIRST_IDLE_MS;
let timer: { handle: NodeJS.Timeout; dueAt: number } | undefined;

/** Without the pages of mapped files, which cost nothing more for being mapped again. */
function ownBytes(): number {
  if (process.platform !== "linux" || !fs.existsSync(STATUS)) return process.memoryUsage.rss();
  return 1024 * Number(/RssAnon:\s*(\d+)/.exec(fs.readFileSync(STATUS, "latin1"))?.[1] ?? 0);
}

/** Bound here, so that the timer keeps no task's context alive. */
const collectIn = AsyncResource.bind((ms: number): void => {
  const dueAt = performance.now() + ms;
  if (timer && timer.dueAt <= dueAt) return;
  clearTimeout(timer?.handle);
  timer = { handle: setTimeout(collect, ms).unref(), dueAt };
});

export function collect(): void {
  clearTimeout(timer?.handle);
  [timer, newBytes] = [undefined, 0];
  const startedAt = performance.now();
  for (const holder of holders) holder.before?.();
  collectGarbage();
  const ms = performance.now() - startedAt;
  for (const holder of holders) if (!holder.after()) holders.delete(holder);
  allowedAt = performance.now() + ms / TIME_SHARE;
  residentBytes = ownBytes();
  idleMs = Math.min(2 * idleMs, LONGEST_IDLE_MS);
  if (holders.size > 0) collectIn(Math.max(idleMs, (5 * ms) / TIME_SHARE));
}

/** V8 does not see files and mappings, and would leave them for as long as its own heap is small. So we ask it to look. */
export function noteHeld(holder: Holder, bytes: number, isUrgent = false): void {
  holders.add(holder);
  idleMs = FIRST_IDLE_MS;
  const wait = Math.max(0, allowedAt - performance.now());
  if ((newBytes += bytes) < STEP_BYTES) return collectIn(Math.max(wait, idleMs));
  residentBytes ||= ownBytes();
  collectIn(isUrgent || ownBytes() - residentBytes > URGENT_BYTES ? 0 : wait);
}
