import { type Counts, type Status, STATUSES } from "./run-view";

/** Its position in `STATUSES`. Comparing a few strings costs far less than looking one up, and the commonest lead. */
export function slotOf(status: Status): number {
  if (status === "queued") return QUEUED;
  if (status === "ran") return RAN;
  if (status === "running") return RUNNING;
  return status === "waiting" ? WAITING : STATUSES.indexOf(status);
}

const [QUEUED, RAN, RUNNING, WAITING] = (["queued", "ran", "running", "waiting"] as const).map((status) =>
  STATUSES.indexOf(status),
);

/** How many tasks have each status. */
export class Tally {
  readonly slots = STATUSES.map(() => 0);

  get counts(): Counts {
    return Object.fromEntries(
      STATUSES.map((status, slot) => [status, this.slots[slot]]).filter(([, count]) => count),
    );
  }
}
