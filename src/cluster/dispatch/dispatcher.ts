import { now } from "../../support/clock";
import { WorkerLost } from "../../support/errors";
import type { Later } from "../../support/later";
import type { Wait } from "../../views/model";
import {
  type Attempt,
  type Demands,
  Durations,
  excessOver,
  type KernelAttempt,
  neverFits,
  NOT_JOINED,
  OUT_OF_TIME,
  type PoolHost,
  textOutcome,
} from "../../workers";
import { EarlierCalls } from "../keep/earlier-calls";
import { GracePeriod } from "../keep/grace-period";
import type { FromPilot, ResultRow } from "../queues/messages";
import { both, NodeValues } from "../transfer/node-values";
import { Transport } from "../transfer/transport";
import { type Loss, Moves } from "./moves";
import type { RemotePilot } from "./remote-pilot";
import { Roster } from "./roster";

/** A worker is sent about this much work ahead. A task that is not known to be quick counts as all of it. */
const SLOT_MS = 50;
/** What a quick task costs on its way, however little it does. */
const LEAST_MS = 0.025;
/** A round trip through Redis takes a few milliseconds, in which a worker with no next task is idle. */
const QUICK_MS = 10;

const hasRoom = (pilot: RemotePilot, weight: number): boolean =>
  pilot.weight + Math.min(weight, SLOT_MS / 2) <= pilot.slots * SLOT_MS + 1e-6;

function weightOf({ cores, sharedAmong }: Demands, { slots, capacity }: RemotePilot): number {
  return sharedAmong
    ? LEAST_MS
    : SLOT_MS * (cores === undefined ? 1 : Math.ceil((cores * slots) / capacity.supply.cores));
}

/** Hands attempts to pilots, so that the kernel always knows which has which. */
export class Dispatcher {
  readonly roster = new Roster();
  readonly earlierCalls = new EarlierCalls();
  readonly gracePeriod = new GracePeriod();
  private readonly moves = new Moves();
  private readonly durations = new Durations(QUICK_MS);

  /** Attempts that wait for an input to be computed again. They hold no worker, which that may need. */
  private readonly restoring = new Set<Attempt>();
  /** Attempts that need memory or GPUs, in order. Others go by while they wait. */
  private readonly lacking = new Set<KernelAttempt>();
  private readonly wait: Wait = { reason: "workers" };
  private disposals = 0;
  private readonly transport: Transport;
  readonly values: NodeValues;

  constructor(
    private readonly host: PoolHost,
    private readonly listener: { changed(): void; queued(): void },
  ) {
    const own = { changed: listener.changed, putBack: this.putBack.bind(this) };
    this.values = new NodeValues(host.values, own);
    this.transport = new Transport(host, this.roster, this.values, this.durations, own);
  }

  get underWay(): number {
    return this.host.queue.length + this.roster.assigned.size + this.lacking.size;
  }

  get next(): KernelAttempt | undefined {
    return this.lacking.values().next().value ?? this.host.queue.peek();
  }

  /** Whether anything but a task must be waited for. */
  get isMoving(): boolean {
    return this.values.transfers.isBusy || this.disposals > 0;
  }

  disposeOf(pilots: RemotePilot[], id?: number): Later {
    const isDoomed = (key: string): boolean => id === undefined || parseInt(key) === id;
    const owners = pilots.filter(
      ({ resources }) => [...resources].filter(isDoomed).map((key) => resources.delete(key)).length > 0,
    );
    if (owners.length === 0) return;
    this.disposals++;
    return Promise.all(owners.map((pilot) => pilot.order({ type: "dispose", id }))).then(
      () => void this.disposals--,
    );
  }

  /** A promise if the pilots have results to hand over, or resources to dispose of. */
  prepareToRelease(pilots: RemotePilot[]): Later {
    return both(this.values.evacuate(pilots), this.disposeOf(pilots));
  }

  stop(attempt: Attempt): Later {
    const assignment = this.roster.assigned.get(attempt);
    const pilot = assignment?.pilot;
    this.restoring.delete(attempt);
    this.lacking.delete(attempt as KernelAttempt);
    this.roster.release(assignment);
    if (pilot && assignment.attempt.keep && assignment.attempt.isInterrupted)
      return this.gracePeriod.grant(() => pilot.send({ type: "stop", id: attempt.id }));
    // It may run on beside its neighbours for a while, and counts against its app's `concurrency` till then.
    if (attempt.demands?.sharedAmong) return pilot?.order({ type: "stop", id: attempt.id });
    pilot?.send({ type: "stop", id: attempt.id });
  }

  dispatch(): void {
    const { queue } = this.host;
    this.placeLacking();
    if (queue.length > 0) {
      // Idle workers everywhere come before any pilot's reserve.
      this.offer(Math.ceil(queue.length / this.roster.open.size));
      this.offer(Infinity);
      this.placeLacking();
    }
    this.transport.flushAll();
  }

  receive(pilot: RemotePilot, message: Exclude<FromPilot, { type: "hello" | "evicted" }>): void {
    switch (message.type) {
      case "results":
        for (let at = 0; at < message.rows.length; at += 5) {
          const [id, worker, text, ms, ago] = message.rows.slice(at, at + 5) as ResultRow;
          this.transport.deliver(pilot, worker, textOutcome(id, text, now() - ago, ms));
        }
        return;
      case "called":
        return pilot.owed.get(message.id)?.attempt.called?.();
      case "packing":
        return pilot.owed.get(message.id)?.attempt.returned?.();
      case "out of time":
        return pilot.owed.get(message.id)?.attempt.failed(OUT_OF_TIME);
      case "outdated":
        return this.roster.release(pilot.owed.get(message.id))?.failed(NOT_JOINED);
      case "kept":
        return this.earlierCalls.add(pilot, message.calls);
      case "unkept":
        return this.earlierCalls.remove(pilot, message.key);
      case "displaced":
        return this.roster.release(pilot.owed.get(message.id))?.displaced!(message.isSuspect);
      case "answer":
        return pilot.noteAnswer(message.name, message.error, message.value);
      case "outcome":
        this.values.adopt(pilot, message.outcome.value);
        return this.transport.deliver(pilot, message.worker, {
          ...message.outcome,
          startedAt: now() - message.outcome.ms,
        });
      case "started": {
        const assignment = pilot.owed.get(message.id);
        if (!assignment) return;
        const weight = assignment.attempt.demands ? assignment.weight : SLOT_MS;
        pilot.weight += weight - assignment.weight;
        Object.assign(assignment, { weight, isStarted: true, startedAt: Date.now() });
        return assignment.attempt.started(message.worker);
      }
      case "lost":
        return this.roster.release(pilot.owed.get(message.id))?.failed(new WorkerLost(message.message));
      case "returned":
        for (const id of message.ids)
          if (pilot.owed.has(id)) this.host.queue.putBack(this.roster.release(pilot.owed.get(id))!);
        return;
      default:
        return this.host.notify(message);
    }
  }

  /** Moves the pilot's tasks to others, or fails them. */
  drop(pilot: RemotePilot, loss: Loss): void {
    this.roster.remove(pilot);
    for (const key of [...pilot.kept.keys()]) this.earlierCalls.remove(pilot, key);
    for (const assignment of [...pilot.owed.values()]) {
      const attempt = this.roster.release(assignment);
      const error = attempt && this.moves.note(assignment, pilot, loss);
      if (error) attempt.failed(error);
      if (error || !attempt) continue;
      this.host.queue.putBack(attempt);
      if (assignment.isStarted) attempt.requeued();
    }
  }

  /** Fails the attempts that no pilot has. */
  failWaiting(error: unknown): void {
    for (const attempt of [...this.lacking, ...this.host.queue.drain()]) {
      this.lacking.delete(attempt);
      attempt.failed(error);
    }
  }

  private putBack(attempt: KernelAttempt): void {
    this.host.queue.putBack(attempt);
    this.listener.queued();
  }

  /** Gives pilots with room up to `most` attempts each, those that have the next one's resources first. */
  private offer(most: number): void {
    const [{ queue }, { open }] = [this.host, this.roster];
    const keys = queue.peek()?.resources;
    const countOn = ({ resources }: RemotePilot): number => keys!.filter((key) => resources.has(key)).length;
    for (const pilot of keys ? [...open].sort((a, b) => countOn(b) - countOn(a)) : open) {
      if (queue.length === 0) return;
      this.supply(pilot, most);
      if (!hasRoom(pilot, LEAST_MS)) open.delete(pilot);
    }
  }

  private supply(offered: RemotePilot, most: number): void {
    const { queue } = this.host;
    for (let attempt = queue.peek(), count = 0; attempt && count < most; attempt = queue.peek(), count++) {
      // One that has lost pilots before goes alone, so that its start is reported.
      const expected = this.moves.of(attempt) < 2 ? this.durations.ifQuick(attempt) : undefined;
      const { demands } = attempt;
      const weight = demands ? weightOf(demands, offered) : Math.max(expected ?? SLOT_MS, LEAST_MS);
      if (!hasRoom(offered, weight)) break;
      queue.take();
      const restoring = this.values.restoreInputs(attempt);
      if (restoring) this.park(attempt, restoring);
      else if (attempt.keep?.isJoining) this.join(attempt);
      else if (demands && (demands.memory || demands.gpus || excessOver(demands, offered.capacity.supply))) {
        this.lacking.add(attempt);
        attempt.waits?.(this.wait);
      } else {
        const holder = this.values.holderOf(attempt);
        this.assign(attempt, holder && hasRoom(holder, weight) && !demands ? holder : offered, weight);
      }
    }
  }

  /** It is running already, so it waits for no room. */
  private join(attempt: KernelAttempt): void {
    const pilot = this.earlierCalls.claim(attempt.keep!.key);
    if (!pilot) return attempt.failed(NOT_JOINED);
    this.assign(attempt, pilot, attempt.demands ? weightOf(attempt.demands, pilot) : SLOT_MS);
  }

  private placeLacking(): void {
    if (this.lacking.size === 0 || this.roster.pilots.size === 0) return;
    const pilots = this.roster.all();
    for (const attempt of this.lacking) {
      const needs = attempt.demands!;
      const able = pilots.filter(({ capacity }) => !excessOver(needs, capacity.supply));
      const free = able.filter(({ capacity }) => !capacity.lack(needs));
      const pilot = free.find((each) => hasRoom(each, weightOf(needs, each)));
      if (able.length > 0 && !pilot)
        return void (this.wait.reason = free.length > 0 ? "workers" : able[0].capacity.lack(needs)!);
      this.lacking.delete(attempt);
      if (pilot) this.assign(attempt, pilot, weightOf(needs, pilot), pilot.capacity.hold(needs));
      else attempt.failed(neverFits(attempt.name, needs, [[this.host.label, pilots[0].capacity.supply]]));
    }
  }

  private assign(attempt: KernelAttempt, pilot: RemotePilot, weight: number, release?: () => void): void {
    const assignment = this.roster.assign(attempt, pilot, weight, release);
    if (release) attempt.waits?.(undefined);
    this.transport.stage(pilot, assignment);
  }

  private park(attempt: KernelAttempt, restoring: Promise<void>): void {
    this.restoring.add(attempt);
    restoring.then(
      () => this.restoring.delete(attempt) && this.putBack(attempt),
      (error) => this.restoring.delete(attempt) && attempt.failed(error),
    );
  }
}
