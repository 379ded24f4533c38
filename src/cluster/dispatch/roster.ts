import { remember } from "../../support/memo";
import type { Attempt, KernelAttempt } from "../../workers";
import type { Block } from "../blocks/fleet-block";
import type { Assignment, RemotePilot } from "./remote-pilot";

/** Who has what: a cluster's pilots, and the attempts that each owes an answer for. */
export class Roster {
  readonly pilots = new Map<string, RemotePilot>();
  /** All that may have room for a task. The dispatcher takes out those that it finds full, and visits no others. */
  readonly open = new Set<RemotePilot>();
  readonly assigned = new Map<Attempt, Assignment>();
  private readonly byBlock = new WeakMap<Block, Set<RemotePilot>>();

  add(pilot: RemotePilot): void {
    this.pilots.set(pilot.id, pilot);
    this.open.add(pilot);
    remember(this.byBlock, pilot.block, () => new Set()).add(pilot);
  }

  remove(pilot: RemotePilot): void {
    this.pilots.delete(pilot.id);
    this.open.delete(pilot);
    this.byBlock.get(pilot.block)?.delete(pilot);
    pilot.noteGone();
  }

  all(): RemotePilot[] {
    return [...this.pilots.values()];
  }

  ofBlock(block: Block): RemotePilot[] {
    return [...(this.byBlock.get(block) ?? [])];
  }

  assign(attempt: KernelAttempt, pilot: RemotePilot, weight: number, release?: () => void): Assignment {
    const assignment = { attempt, pilot, job: undefined, weight, isStarted: false, release };
    this.assigned.set(attempt, assignment);
    pilot.owed.set(attempt.id, assignment);
    pilot.weight += weight;
    attempt.resources?.forEach((key) => pilot.resources.add(key));
    return assignment;
  }

  /** The attempt may still have files to fetch. */
  takeFromPilot(assignment: Assignment): void {
    const { pilot, attempt } = assignment;
    if (!pilot) return;
    pilot.owed.delete(attempt.id);
    assignment.release?.();
    pilot.weight = pilot.owed.size === 0 ? 0 : pilot.weight - assignment.weight;
    if (pilot.owed.size === 0) pilot.block.busyAt = Date.now();
    if (!pilot.isGone) this.open.add(pilot);
    assignment.pilot = undefined;
  }

  /** Ends an assignment, and returns its attempt if that was still under way. */
  release(assignment: Assignment | undefined): KernelAttempt | undefined {
    if (!assignment || this.assigned.get(assignment.attempt) !== assignment) return undefined;
    this.takeFromPilot(assignment);
    this.assigned.delete(assignment.attempt);
    return assignment.attempt;
  }
}
