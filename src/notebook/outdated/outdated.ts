import type { NextCell, OutdatedCell } from "../../views/model";
import { labelOf, Plan } from "./plan";
import type { Tracker } from "./tracker";

/** A cell that does not show what it would after "Restart and Run All", or that must run again for one that does not. */
export interface Outdated {
  /** `Cell 3`, by the count of its last run. */
  cell: string;
  why: string;
}

const stepsOf = (tracker: Tracker): Plan["steps"] =>
  new Plan(tracker, "likely").steps.filter(({ cell }) => cell !== tracker.running);

export const outdatedIn = (tracker: Tracker): OutdatedCell[] =>
  stepsOf(tracker).map(({ cell, why }) => ({ id: cell.id, why, isUnrun: !cell.run }));

/**
 * Makes the kernel ready for the next cell of "Run outdated cells", and says which that is. `done` are those that the button
 * has run so far. With none left, the names that no cell makes any more are gone.
 */
export function prepareNext(tracker: Tracker, done: string[]): NextCell {
  let plan = new Plan(tracker, new Set(done).size < done.length ? "wary" : "hopeful");
  // Hope has failed once a cell has to run twice, and could fail for ever with cells that draw lots.
  if (done.includes(plan.steps[0]?.cell.id ?? "")) plan = new Plan(tracker, "wary");
  if (plan.obstacle) return { obstacle: plan.obstacle };
  const [next] = plan.steps;
  for (const slot of plan.resets) tracker.reset(slot);
  if (next?.cell.run && plan.reloads.has(next.cell.run)) tracker.reloadModulesOf(next.cell.run);
  return { cell: next?.cell.id };
}

let followed: Tracker | undefined;

export function followCells(tracker: Tracker): void {
  followed = tracker;
}

/**
 * The cells that do not show what they would after "Restart and Run All", each with the reason, in an order in which they
 * can be run. Outside a notebook there are none.
 */
export function outdated(): Outdated[] {
  return followed ? stepsOf(followed).map(({ cell, why }) => ({ cell: labelOf(cell), why })) : [];
}
