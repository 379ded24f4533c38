import type { BlockReport, BlockState } from "./provider";

/** A platform's names for its states, as words with spaces between, under ours. */
export type StateTable = Partial<Record<BlockState | "ending", string>>;

/** The jobs in a listing. The groups of `row` are a job's id, and then what `reportOf` takes. */
export function reportsIn(
  listing: string,
  row: RegExp,
  reportOf: (...columns: string[]) => BlockReport,
): Record<string, BlockReport> {
  return Object.fromEntries([...listing.matchAll(row)].map(([, id, ...rest]) => [id, reportOf(...rest)]));
}

export function reportFrom(table: StateTable, code: string, reason?: string): BlockReport {
  const state = Object.entries(table).find(([, codes]) => codes.split(" ").includes(code))?.[0] as
    keyof StateTable | undefined;
  if (!state) return { state: "unknown", reason: `the state "${code}" is not known` };
  if (state === "ending") return { state: "running", isEnding: true };
  return { state, reason: reason || (state === "pending" || state === "running" ? undefined : code) };
}
