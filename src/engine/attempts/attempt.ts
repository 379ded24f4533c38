import type { Graph } from "../../codec";
import { TaskTimeout } from "../../support/errors";
import type { Later } from "../../support/later";
import { formatDuration } from "../../views/format";
import type { Wait } from "../../views/model";
import { type Ending, type Keep, OUT_OF_TIME, PACKING_MS, REACH } from "../../workers";
import { reachOf } from "../calls/reach";
import { pathsIn } from "../calls/texts";
import type { Engine } from "../engine";
import { depthOf, type KernelEnvironment, type Task, type Work } from "../tasks/task";
import type { Children } from "./children";
import { gateOf, type Pass } from "./gate";

/** The execution that an attempt belongs to. */
export interface AttemptOwner extends Work {
  readonly engine: Engine;
  readonly graph: Graph;
  readonly isTracking: boolean;
  readonly keep?: Keep;
  /** `at` is given if the news comes late, just before the ending. */
  started(worker: string, at?: number): void;
  requeued(): void;
  waits(wait: Wait | undefined): void;
  ended(ending: Ending): void;
}

function isInsideItsOwnApp({ spec, call }: Task): boolean {
  for (let parent = call.scope.parent; parent && spec.kind === "join";) {
    const { leader } = parent.work;
    if (gateOf(leader.spec) === gateOf(spec)) return true;
    parent = leader.call.scope.parent;
  }
  return false;
}

/** One try at a task, wherever it runs. It keeps the time, and ends once. */
export abstract class TimedAttempt {
  isOver = false;
  declare readonly children?: Children;
  /** Once it has been stopped. */
  declare halting?: Promise<void>;
  declare private timer?: NodeJS.Timeout;
  declare private pass?: Pass;
  declare private hasStarted?: boolean;

  constructor(protected readonly owner: AttemptOwner) {}

  get id(): number {
    return this.owner.leader.id;
  }

  get name(): string {
    return this.owner.leader.info.name;
  }

  get timeout(): number | undefined {
    return this.owner.leader.call.options.timeout;
  }

  get environment(): KernelEnvironment {
    return this.owner.leader.call.environment;
  }

  get mayBeStored(): boolean {
    return this.owner.isTracking;
  }

  /** Whether the files that it reads are noted. */
  get notesReads(): boolean {
    const { scope, spec } = this.owner.leader.call;
    return this.mayBeStored || (scope.owner.follower !== undefined && !spec.isHidden && this.mayUseFiles);
  }

  protected get mayUseFiles(): boolean {
    return true;
  }

  /** Words of a tracked call that name files, if it uses a package, which may read them in native code. */
  get named(): string[] | undefined {
    if (!this.mayBeStored || !(reachOf(this.owner.graph) & REACH.packages)) return undefined;
    const paths = pathsIn(this.owner.graph, this.environment.cwd);
    return paths.length > 0 ? paths : undefined;
  }

  get priority(): number | undefined {
    return this.owner.leader.call.options.priority;
  }

  get depth(): number {
    return depthOf(this.owner.leader);
  }

  /** Goes on when its app's `concurrency` and `rate` allow. */
  begin(): void {
    const { concurrency, rate } = this.owner.leader.call.options;
    if (concurrency === undefined && rate === undefined) this.proceed();
    else this.enterGate();
  }

  private enterGate(): void {
    const { spec, call } = this.owner.leader;
    const { concurrency, rate } = call.options;
    const gate = gateOf(spec);
    const admit = (): void => (this.waits(undefined), this.proceed());
    this.waits(gate.wait);
    // The join app that called it has a place already, and would wait for it for ever.
    const limit = isInsideItsOwnApp(this.owner.leader) ? undefined : concurrency;
    this.pass = {
      isQueued: false,
      priority: limit === concurrency ? this.priority : Infinity,
      depth: this.depth,
      concurrency: limit,
      rate,
      admit,
    };
    gate.enter(this.pass);
  }

  waits(wait: Wait | undefined): void {
    this.owner.waits(wait);
  }

  called(): void {
    if (this.pass) gateOf(this.owner.leader.spec).noteCalled(this.pass);
  }

  returned(): void {
    if (!this.timer) return;
    this.clearTimer();
    this.startTimer(Math.max(this.timeout!, PACKING_MS));
  }

  protected abstract proceed(): void;

  /** Whether its executor keeps its time. */
  protected get isTimedByPool(): boolean {
    return false;
  }

  /** Its place is free when whatever ran for it has gone. */
  protected leaveGate(halting?: Promise<void>): void {
    const { pass, hasStarted = false } = this;
    if (!pass) return;
    [this.pass, this.hasStarted] = [undefined, false];
    const leave = (): void => gateOf(this.owner.leader.spec).leave(pass, hasStarted);
    if (halting) void halting.then(leave);
    else leave();
  }

  /** Ends whatever still runs for it. Resolves when that is gone, as far as can be told. */
  protected abstract halt(why: string): Later;

  started(worker: string, at?: number): void {
    if (this.pass) this.hasStarted = true;
    if (this.timeout !== undefined && !this.isTimedByPool) this.startTimer(this.timeout);
    this.owner.started(worker, at);
  }

  requeued(): void {
    this.clearTimer();
    this.owner.requeued();
  }

  ended(ending: Ending): void {
    if (this.isOver) return;
    if (!ending.ok && ending.error === OUT_OF_TIME) return this.timeOut();
    this.isOver = true;
    this.clearTimer();
    if (this.pass) this.leaveGate();
    this.owner.ended(ending);
  }

  /** Nothing more is heard of it. */
  stop(why: string): void {
    this.isOver = true;
    this.clearTimer();
    this.halting = this.halt(why) ?? this.halting;
    this.leaveGate(this.halting);
  }

  private startTimer(ms: number): void {
    // Waiting one turn more lets in a result that arrived in time while the kernel was busy.
    const timer = setTimeout(() => setImmediate(() => this.timer === timer && this.timeOut()), ms);
    this.timer = timer;
  }

  private timeOut(): void {
    const { name, timeout } = this;
    this.stop(`"${name}" ran out of time`);
    const error = new TaskTimeout(
      `"${name}" was stopped after ${formatDuration(timeout!)}.\nGive it a longer \`timeout\` if it needs one.`,
    );
    this.owner.ended({ ok: false, error, ms: timeout! });
  }

  private clearTimer(): void {
    if (this.timer) this.timer = void clearTimeout(this.timer);
  }
}
