import { STATUS_WORDS, STATUSES } from "./model/run-view";
import type { TaskRecord } from "./model/task-record";
import { PAGE_ROWS, type PageQuery, type SortKey, type TaskPage, type TaskRow } from "./model/time-queries";

const MOST_WORDS = 8;
const SPARE_CANDIDATES = 500;

export const byName = new Intl.Collator("en", { numeric: true }).compare;

function ranksOf(names: string[]): number[] {
  const ranks: number[] = [];
  [...names.keys()].sort((a, b) => byName(names[a], names[b])).forEach((code, rank) => (ranks[code] = rank));
  return ranks;
}

/** NaN stands for a blank, which comes last in either order. */
function keyOf(record: TaskRecord, sort: SortKey, now: number): (row: number) => number {
  const { id, app, status, worker, start, submitted } = record.columns;
  if (sort === "call" || sort === "worker") {
    const ranks = ranksOf(record[sort === "call" ? "apps" : "workers"].all);
    return sort === "call" ? (row) => ranks[app[row]] : (row) => (worker[row] ? ranks[worker[row]] : NaN);
  }
  if (sort === "status") {
    const ranks = STATUSES.map((each, code) => (each === "failed" ? -1 : code));
    return (row) => ranks[status[row]];
  }
  if (sort === "started") return (row) => start[row];
  if (sort === "waited") return (row) => start[row] - submitted[row];
  return sort === "took" ? (row) => record.took(row, now) : (row) => id[row];
}

/** `#12` is an id. A number matches only whole, so that 7 does not find 777. Any other word may be part of a text. */
function matcherOf(record: TaskRecord, word: string): (row: number) => boolean {
  const { id, app, status, worker, number } = record.columns;
  if (/^#\d+$/.test(word)) {
    const wanted = Number(word.slice(1));
    return (row) => id[row] === wanted;
  }
  const value = /^-?\d+(\.\d+)?$/.test(word) ? Number(word) : NaN;
  const literal = word.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const pattern = new RegExp(Number.isNaN(value) ? literal : `(?<!\\d\\.?)${literal}(?!\\.?\\d)`, "i");
  const inTexts = new Uint8Array(record.size);
  record.args.forEach((args, row) => pattern.test(args) && (inTexts[row] = 1));
  record.notes.forEach(({ label = "", error = "" }, row) => {
    if (pattern.test(label) || pattern.test(error)) inTexts[row] = 1;
  });
  if (!Number.isNaN(value)) return (row) => number[row] === value || inTexts[row] === 1;
  const [apps, workers, statuses] = [record.apps.all, record.workers.all, Object.values(STATUS_WORDS)].map(
    (names) => names.map((name) => pattern.test(name)),
  );
  return (row) => apps[app[row]] || workers[worker[row]] || statuses[status[row]] || inTexts[row] === 1;
}

function rowAt(record: TaskRecord, row: number, now: number): TaskRow {
  const { id, status, worker, start, submitted } = record.columns;
  const known = (ms: number): number | undefined => (Number.isNaN(ms) ? undefined : Math.max(ms, 0));
  return {
    id: id[row],
    call: record.callOf(row),
    status: STATUSES[status[row]],
    error: record.notes.get(row)?.error,
    worker: record.workers.all[worker[row]],
    started: known(start[row] - record.firstStart),
    waited: known(start[row] - submitted[row]),
    took: known(record.took(row, now)),
  };
}

/** One page of the tasks that match every word of a search. It takes one pass, and sorts only what may be on the page. */
export function taskPage(record: TaskRecord, query: PageQuery, now: number): TaskPage {
  const words = query.search.match(/[^\s(),]+/g) ?? [];
  const matchers = words.slice(0, MOST_WORDS).map((word) => matcherOf(record, word.replace(/(?<=.):$/, "")));
  const key = keyOf(record, query.sort, now);
  const sign = query.isDescending ? -1 : 1;
  const wanted = query.offset + PAGE_ROWS;
  const candidates: { row: number; key: number }[] = [];
  const trim = (): void => void candidates.sort((a, b) => a.key - b.key).splice(wanted);
  let [matched, worst] = [0, Infinity];
  // Most keys rise with the row, so from the right end few rows displace a candidate.
  const isBackwards = query.isDescending && ["id", "started", "waited"].includes(query.sort);
  rows: for (let at = 0; at < record.size; at++) {
    const row = isBackwards ? record.size - 1 - at : at;
    if (record.dropped.size > 0 && record.dropped.has(row)) continue;
    for (let word = 0; word < matchers.length; word++) if (!matchers[word](row)) continue rows;
    matched++;
    const value = sign * key(row);
    const own = Number.isNaN(value) ? Number.MAX_VALUE : value;
    if (own >= worst || candidates.push({ row, key: own }) < 2 * wanted + SPARE_CANDIDATES) continue;
    trim();
    worst = candidates[wanted - 1].key;
  }
  trim();
  const offset = Math.min(query.offset, Math.max(Math.ceil(matched / PAGE_ROWS) - 1, 0) * PAGE_ROWS);
  const rows = candidates.slice(offset, offset + PAGE_ROWS).map(({ row }) => rowAt(record, row, now));
  return { rows, offset, matched };
}
