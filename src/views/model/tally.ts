import { type Counts, type Status, STATUSES } from "./run-view";

/** The position of each in `STATUSES`. */
export const CODES = Object.fromEntries(STATUSES.map((each, code) => [each, code])) as Required<Counts>;

/** Comparing a few strings costs far less than looking one up, and the commonest lead. */
export function codeOf(status: Status): number {
  if (status === "queued") return CODES.queued;
  if (status === "ran") return CODES.ran;
  if (status === "running") return CODES.running;
  return status === "waiting" ? CODES.waiting : CODES[status];
}

/** How many tasks have each status. */
export class Tally {
  readonly slots = STATUSES.map(() => 0);

  get counts(): Counts {
    return Object.fromEntries(
      STATUSES.map((status, slot) => [status, this.slots[slot]]).filter(([, count]) => count),
    );
  }
}
