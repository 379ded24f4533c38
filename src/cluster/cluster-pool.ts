import { assignedVariables } from "../support/env-vars";
import { WorkerLost } from "../support/errors";
import { coalesced, type Later } from "../support/later";
import { warnOnce } from "../support/log";
import { messageOf } from "../support/text";
import type { BlockDetails, BlockStatus, WorkerStatus } from "../views/model";
import type { Attempt, Keep, Pool, PoolHost } from "../workers";
import { planScaling, type ScalingRules, wantedBlocks } from "./blocks/scaling";
import { Dispatcher } from "./dispatch/dispatcher";
import type { RemotePilot } from "./dispatch/remote-pilot";
import { type ClusterOptions, rulesOf, workersPerNodeOf } from "./options";
import { Session } from "./session";

const TICK_MS = 100;

/** Runs attempts on pilots, and keeps as many blocks as the load calls for. */
export class ClusterPool implements Pool {
  private readonly dispatcher: Dispatcher;
  private rules: ScalingRules;
  private session?: Session;
  /** Of all the sessions that have been ended. */
  private closing?: Promise<unknown>;
  private timer?: NodeJS.Timeout;
  private initialBlocks: number;
  private fixedBlocks?: number;
  /** Blocks cannot be started. None is asked for while there is no task, until `scale` is called. */
  private isResting = false;
  private isRetired = false;
  private isEvacuating = false;
  /** The kernel is ending, and the cluster is not. */
  private isLeft = false;
  /** Calls that wait to hear whether an earlier kernel has left them here. */
  private asking = 0;
  /** When its block had last been busy, for each pilot whose results have been fetched. */
  private readonly evacuatedAt = new WeakMap<RemotePilot, number>();
  private readonly dispatchSoon = coalesced(() => this.dispatch());

  constructor(
    private readonly host: PoolHost,
    private readonly options: ClusterOptions,
  ) {
    this.dispatcher = new Dispatcher(host, { changed: this.dispatchSoon, queued: () => this.wake() });
    this.rules = rulesOf(options);
    this.initialBlocks = options.initBlocks ?? 0;
  }

  get load(): number {
    return this.dispatcher.underWay / (this.slotsPerBlock() * this.rules.maxBlocks);
  }

  wake(): void {
    this.dispatcher.gracePeriod.end();
    this.isResting = false;
    this.dispatchSoon();
  }

  stop(attempt: Attempt): Later {
    if (this.isLeft) return;
    this.dispatchSoon();
    return this.dispatcher.stop(attempt);
  }

  async hasKept(call: Pick<Keep, "key" | "outputs">, mayJoin: boolean): Promise<boolean> {
    if (this.isLeft) return false;
    this.asking++;
    try {
      if (!this.session) this.beginSession();
      this.hold();
      await this.session!.takenOver;
      return await this.dispatcher.earlierCalls.makeWayFor(call, mayJoin);
    } finally {
      this.asking--;
      // The call joins the queue a moment later, and the process must not end in between.
      setImmediate(this.dispatchSoon);
    }
  }

  leave(): void {
    if (this.options.keepAlive === undefined) return;
    this.isLeft = true;
    this.dispatcher.gracePeriod.cancel();
    clearInterval(this.timer);
    this.session?.leave();
  }

  async disposeOf(id?: number): Promise<void> {
    if (this.isLeft) return;
    const disposing = this.dispatcher.disposeOf(this.dispatcher.roster.all(), id);
    this.hold();
    await disposing;
  }

  /** Holds the number of blocks at `count`; with none, lets it follow the load again. */
  scale(count: number | undefined): void {
    [this.fixedBlocks, this.isResting] = [count, false];
    this.dispatchSoon();
  }

  workers(): WorkerStatus[] {
    // Their process ids are another machine's.
    return this.dispatcher.roster
      .all()
      .flatMap(({ name, workers }) =>
        workers.map((worker) => ({ ...worker, pid: undefined, tid: undefined, pilot: name })),
      );
  }

  blocks(): BlockStatus[] {
    return this.session?.fleet.describe() ?? [];
  }

  machines(): BlockDetails[] {
    const { session } = this;
    return session?.fleet.details((block) => session.pilotsOf(block).map((pilot) => pilot.status())) ?? [];
  }

  async logOf(block: string): Promise<string | undefined> {
    return this.session?.fleet.logOf(block);
  }

  retire(): void {
    [this.isRetired, this.fixedBlocks, this.initialBlocks] = [true, undefined, 0];
    this.rules = { ...this.rules, minBlocks: 0, maxIdle: 0 };
    if (this.session?.lease) this.session.lease.isRetired = true;
    this.dispatchSoon();
  }

  async close(): Promise<void> {
    if (this.isLeft) return;
    this.dispatcher.gracePeriod.end();
    this.dispatcher.values.lineage.isClosed = true;
    // Futures that are still held keep their values.
    const evacuating = this.dispatcher.prepareToRelease(this.dispatcher.roster.all());
    this.hold();
    if (evacuating) await evacuating;
    this.retire();
    this.endSession();
    this.dispatcher.failWaiting(new WorkerLost("The cluster was shut down."));
    await this.closing;
  }

  private slotsPerBlock(): number {
    const workers = this.session?.workersPerPilot ?? workersPerNodeOf(this.options);
    return (this.options.provider.nodesPerBlock ?? 1) * workers;
  }

  /** How many workers' places a task takes, going by the next in line. */
  private placesPerTask(): number {
    const { next, roster } = this.dispatcher;
    const [pilot] = roster.pilots.values();
    if (!next?.demands || !pilot) return 1;
    const { cores = 0, memory, gpus } = next.demands;
    const { supply } = pilot.capacity;
    const share = Math.max(
      cores / supply.cores,
      memory / supply.memory,
      gpus && gpus / supply.devices.length,
    );
    return Math.max(1, pilot.slots * Math.min(1, share));
  }

  private dispatch(): void {
    if (this.isLeft) return;
    // The last task may have been lost with the cluster, and the next must not be given to what is left of that.
    const loss = this.dispatcher.underWay + this.asking === 0 && this.session?.lease?.loss;
    if (loss) this.session!.break(loss);
    const isNeeded = this.dispatcher.underWay > 0 || Boolean(this.fixedBlocks && !this.isResting);
    if (isNeeded && !this.session) this.beginSession();
    this.dispatcher.dispatch();
    this.hold();
  }

  private hold(): void {
    const isBusy = this.dispatcher.underWay > 0 || this.dispatcher.isMoving || this.asking > 0;
    this.session?.hold(isBusy);
    this.timer?.[isBusy ? "ref" : "unref"]();
  }

  private beginSession(): void {
    const session: Session = new Session(this.host, this.options, this.dispatcher, {
      changed: () => this.dispatchSoon(),
      broken: (error) => {
        if (this.session !== session) return;
        this.endSession();
        this.giveUp(error);
      },
      // With pilots at work, the tasks need not fail because no more can be had.
      hopeless: (error) => (this.dispatcher.roster.pilots.size === 0 ? this.giveUp(error) : this.rest(error)),
    });
    this.session = session;
    this.timer = setInterval(() => this.tick(session), TICK_MS);
  }

  private giveUp(error: unknown): void {
    if (this.dispatcher.underWay + this.asking === 0) this.rest(error);
    this.isResting = true;
    this.dispatcher.failWaiting(error);
  }

  private rest(error: unknown): void {
    warnOnce(`executor "${this.host.label}": ${messageOf(error)}`, `no blocks for ${this.host.label}`);
    if (this.session) this.session.fleet.restUntil = Date.now() + 60_000;
  }

  private endSession(): void {
    if (this.session) this.closing = Promise.all([this.closing, this.session.close()]).then(() => {});
    clearInterval(this.timer);
    this.session = this.timer = undefined;
  }

  /** Whether idle pilots may be released now. If they have results that nobody else has, those are fetched first. */
  private mayGo(pilots: RemotePilot[]): boolean {
    const isFetched = (pilot: RemotePilot): boolean => this.evacuatedAt.get(pilot) === pilot.block.busyAt;
    if (this.isEvacuating || pilots.every(isFetched)) return !this.isEvacuating;
    const times = pilots.map(({ block }) => block.busyAt);
    const evacuating = this.dispatcher.prepareToRelease(pilots);
    this.isEvacuating = evacuating !== undefined;
    void evacuating?.then(() => {
      this.isEvacuating = false;
      pilots.forEach((pilot, at) => this.evacuatedAt.set(pilot, times[at]));
    });
    return !evacuating;
  }

  private tick(session: Session): void {
    const { fleet } = session;
    const { underWay, roster } = this.dispatcher;
    const loss = session.lease?.loss;
    if (loss) return session.break(loss);
    if (this.isRetired && underWay + this.asking === 0 && this.mayGo(roster.all())) return this.endSession();
    this.dispatcher.dispatch();
    this.hold();
    void fleet.poll();
    if (!session.isReady) return;

    const { fixedBlocks } = this;
    const rules = fixedBlocks === undefined ? this.rules : { ...this.rules, maxIdle: 0 };
    const byLoad = wantedBlocks(underWay * this.placesPerTask(), this.slotsPerBlock(), rules);
    const wanted =
      fixedBlocks === undefined
        ? Math.max(byLoad, this.initialBlocks)
        : Math.max(fixedBlocks, Math.sign(underWay));
    const loads = [...fleet.blocks].map((block) => {
      const isBusy = session.pilotsOf(block).some(({ owed, kept }) => owed.size + kept.size > 0);
      return { block, isLeaving: block.isLeaving, idleMs: isBusy ? undefined : Date.now() - block.busyAt };
    });
    const { add, release } = planScaling(loads, wanted, rules);
    for (const { block } of release) if (this.mayGo(session.pilotsOf(block))) session.release(block);
    // A long rest is for a cluster that has some pilots. Tasks that have none must get one, or fail.
    if (roster.pilots.size === 0 && underWay > 0 && fleet.restUntil !== Infinity)
      fleet.restUntil = Math.min(fleet.restUntil, Date.now() + 1500);
    if ((this.isResting && underWay === 0) || Date.now() < fleet.restUntil) return;
    // A block may inherit the variables of this moment, which calls must then be able to undo.
    if (add > 0) assignedVariables();
    for (let count = 0; count < add; count++) fleet.add();
    this.initialBlocks = 0;
  }
}
