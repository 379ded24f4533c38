import { remember } from "../../support/memo";
import type { Wait } from "../../views/model";
import type { Demands } from "../protocol/protocol";
import { Capacity, type NeedKind } from "./capacity";
import type { Attempt } from "./pool";
import { type Ready, ReadyQueue } from "./ready-queue";
import type { WorkerPoolOptions, WorkerSet } from "./worker-set";
import type { SlotAssignment, WorkerSlot } from "./worker-slot";

/** For so long, the attempt at the front of a lane lets deeper ones by, since those free memory. */
const YIELD_MS = 500;

interface Entry extends Ready {
  readonly attempt: Attempt;
  readonly demands: Demands;
  readonly number: number;
}

/** Attempts that ask for the same kinds of thing. One that must wait holds up only its own lane. */
class Lane {
  readonly wait: Wait = { reason: "workers" };
  readonly queue = new ReadyQueue<Entry>();
  frontSince = 0;
  private first?: Entry;

  /** It keeps its place until it goes, whatever comes later with its priority. */
  get front(): Entry | undefined {
    const next = this.queue.peek();
    if (this.first?.isQueued && next && (next.priority ?? 0) <= (this.first.priority ?? 0)) return this.first;
    this.frontSince = performance.now();
    return (this.first = next);
  }
}

const laneOf = ({ sharedAmong, gpus, memory }: Demands): string =>
  `${Boolean(sharedAmong)} ${gpus > 0} ${memory > 0}`;

/** Finds workers for the attempts that have demands, and counts what they hold. A large one is not starved: what comes free is saved for it. */
export class Placer {
  private readonly capacity: Capacity;
  private readonly lanes = new Map<string, Lane>();
  private readonly entries = new Map<Attempt, Entry>();
  /** The places of workers that each holds beyond its own. */
  private readonly extras = new Map<SlotAssignment, number>();
  private saved = 0;
  private count = 0;

  constructor(
    private readonly workers: WorkerSet,
    private readonly options: WorkerPoolOptions,
    /** Returns nothing if the attempt could not be sent. */
    private readonly send: (slot: WorkerSlot, attempt: Attempt) => SlotAssignment | undefined,
  ) {
    this.capacity = new Capacity(options.supply);
  }

  get length(): number {
    return this.entries.size;
  }

  /** How many more workers may be kept busy. */
  get room(): number {
    let room = this.options.size - this.saved;
    for (const { concurrent, isEmpty } of this.workers.slots.values())
      if (concurrent.size > 0 ? [...concurrent.values()].some(({ isWaiting }) => !isWaiting) : !isEmpty)
        room--;
    for (const places of this.extras.values()) room -= places;
    return room;
  }

  add(attempt: Attempt): void {
    const { demands, priority, depth } = attempt as Required<Attempt>;
    const entry = { isQueued: false, priority, depth, attempt, demands, number: ++this.count };
    const lane = remember(this.lanes, laneOf(demands), () => new Lane());
    lane.queue.add(entry);
    this.entries.set(attempt, entry);
    attempt.waits?.(lane.wait);
  }

  remove(attempt: Attempt): void {
    const entry = this.entries.get(attempt);
    if (entry) this.lanes.get(laneOf(entry.demands))!.queue.remove(entry);
    this.entries.delete(attempt);
  }

  drain(): Attempt[] {
    const all = [...this.entries.keys()];
    all.forEach((attempt) => this.remove(attempt));
    return all;
  }

  /** `rival` is the first of the attempts with no demands. */
  place(rival: Attempt | undefined): void {
    this.saved = 0;
    const lacking = new Set<NeedKind>();
    const open = new Set(this.lanes.values());
    for (;;) {
      const [lane] = [...open]
        .filter(({ front }) => front)
        .sort(
          ({ front: a }, { front: b }) => (b!.priority ?? 0) - (a!.priority ?? 0) || a!.number - b!.number,
        );
      if (!lane) return;
      const { attempt, demands } = lane.front!;
      const lack = this.capacity.lack(demands) ?? [...lacking].find((kind) => demands[kind]);
      if (lack) lacking.add(lack);
      const yields =
        rival !== undefined && goesBefore(rival, attempt, performance.now() - lane.frontSince < YIELD_MS);
      if (!lack && this.tryToPlace(attempt, demands, yields ? 0 : this.room)) continue;
      if (!lack && !yields) this.saved += this.placesFor(demands);
      lane.wait.reason = lack ?? (this.placesFor(demands) > 1 ? "cores" : "workers");
      open.delete(lane);
    }
  }

  private placesFor({ cores }: Demands): number {
    const { size, supply } = this.options;
    return cores === undefined ? 1 : Math.min(size, Math.ceil((cores * size) / supply.cores));
  }

  private tryToPlace(attempt: Attempt, demands: Demands, room: number): boolean {
    const places = this.placesFor(demands);
    const slot = demands.sharedAmong
      ? this.hostFor(attempt, demands.sharedAmong, room > 0)
      : room >= places && this.idleFor(attempt);
    if (!slot) return false;
    this.remove(attempt);
    const assignment = this.send(slot, attempt);
    if (!assignment) return true;
    const release = this.capacity.hold(demands, slot.devices);
    if (places > 1) this.extras.set(assignment, places - 1);
    (assignment.whenGone ??= []).push(release, () => this.extras.delete(assignment));
    return true;
  }

  private idleFor(attempt: Attempt): WorkerSlot | undefined {
    const idle = [...this.workers.slots.values()].filter(
      (slot) => slot.isEmpty && slot.suits(attempt) && this.capacity.areFree(slot.devices),
    );
    idle.sort(
      (a, b) =>
        b.countResourcesOf(attempt) - a.countResourcesOf(attempt) || Number(b.isReady) - Number(a.isReady),
    );
    return idle[0] ?? this.workers.openFor(attempt, this.capacity.firstFree(attempt.demands!.gpus));
  }

  /** Concurrent jobs are spread over the workers, since one that waits now may compute later. */
  private hostFor(attempt: Attempt, sharedAmong: number, hasRoom: boolean): WorkerSlot | undefined {
    const hosts = [...this.workers.slots.values()].filter(
      ({ concurrent, heardAt }) => concurrent.size > 0 && heardAt === undefined,
    );
    const idle = hasRoom && hosts.length < this.options.size ? this.idleFor(attempt) : undefined;
    if (idle) return idle;
    const isOpen = (slot: WorkerSlot): boolean =>
      slot.sharedEnvironment === attempt.environment &&
      slot.suits(attempt) &&
      [...slot.concurrent.values()].every(({ isWaiting }) => isWaiting);
    const [best] = hosts.filter(isOpen).sort((a, b) => a.concurrent.size - b.concurrent.size);
    const share = Math.ceil(sharedAmong / this.options.size);
    // Another that has less than its share is likely to be open in a moment.
    const isBetterSoon = (slot: WorkerSlot): boolean =>
      slot.concurrent.size < share && slot.sharedEnvironment === attempt.environment && slot.suits(attempt);
    return best && (best.concurrent.size < share || !hosts.some(isBetterSoon)) ? best : undefined;
  }
}

function goesBefore(a: Ready, b: Ready, goesByDepth: boolean): boolean {
  const lead = (a.priority ?? 0) - (b.priority ?? 0);
  return lead > 0 || (lead === 0 && goesByDepth && (a.depth ?? 0) > (b.depth ?? 0));
}
