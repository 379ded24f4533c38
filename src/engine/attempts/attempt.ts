import type { Graph } from "../../codec";
import { ConfigError, TaskTimeout } from "../../support/errors";
import { type Later, soon } from "../../support/later";
import { preview } from "../../support/text";
import { formatDuration } from "../../views/format";
import type { Wait } from "../../views/model";
import {
  type Ending,
  type Keep,
  OUT_OF_TIME,
  PACKING_MS,
  REACH,
  refusalIn,
  type ServerRefusal,
} from "../../workers";
import { callInKernel } from "../calls/inputs";
import { reachOf } from "../calls/reach";
import { pathsIn } from "../calls/texts";
import type { Engine } from "../engine";
import { depthOf, type KernelEnvironment, type Task, type Work, worksAbove } from "../tasks/task";
import type { Children } from "./children";
import { type Gate, gateOf, isPaced, type Pass } from "./gate";
import { LONGEST_PAUSE_MS } from "./pacer";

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

function isInsideItsOwnApp(task: Task): boolean {
  if (task.spec.kind !== "join") return false;
  for (const { leader } of worksAbove(task)) if (gateOf(leader.spec) === gateOf(task.spec)) return true;
  return false;
}

function costOf({ leader: { call, spec }, graph }: AttemptOwner): number {
  const { rate } = call.options;
  const cost = rate?.cost ? rate.cost(...callInKernel(call, graph)[2]) : 1;
  if (!rate || (typeof cost === "number" && cost >= 0 && cost <= rate.count)) return cost;
  throw new ConfigError(
    `The \`rate.cost\` of "${spec.name}" is ${preview(cost)} for this call. It must be a number from 0 to the rate's count, ${rate.count}.`,
  );
}

/** One try at a task, wherever it runs. It keeps the time, and ends once. */
export abstract class TimedAttempt {
  isOver = false;
  declare readonly children?: Children;
  /** Once it has been stopped. */
  declare halting?: Promise<void>;
  /** A server has refused it, and said when to come back. */
  declare isExcused?: boolean;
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

  private get gate(): Gate {
    return gateOf(this.owner.leader.spec);
  }

  /** Goes on when its app's `concurrency` and `rate` allow, and its server. */
  begin(): void {
    const { spec, options } = this.owner.leader.call;
    if ((options.concurrency ?? options.rate) === undefined && !options.retries && !isPaced(spec))
      this.proceed();
    else this.enterGate();
  }

  private enterGate(): void {
    const { gate, depth } = this;
    const { concurrency, rate } = this.owner.leader.call.options;
    let cost: number;
    try {
      cost = costOf(this.owner);
    } catch (error) {
      return soon(() => this.ended({ ok: false, error, ms: 0 }));
    }
    const admit = (): void => (this.waits(undefined), this.proceed());
    this.waits(gate.wait);
    // The join app that called it has a place already, and would wait for it for ever.
    const limit = isInsideItsOwnApp(this.owner.leader) ? undefined : concurrency;
    const priority = limit === concurrency ? this.priority : Infinity;
    this.pass = { isQueued: false, priority, depth, concurrency: limit, rate, cost, admit };
    gate.enter(this.pass);
  }

  waits(wait: Wait | undefined): void {
    this.owner.waits(wait);
  }

  called(): void {
    if (this.pass) this.gate.noteCalled(this.pass);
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
  protected leaveGate(halting?: Promise<void>, outcome?: "success" | "refused"): void {
    const { pass, hasStarted = false } = this;
    if (!pass) return;
    [this.pass, this.hasStarted] = [undefined, false];
    const leave = (): void => this.gate.leave(pass, hasStarted, outcome);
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
    const isRefused = !ending.ok && this.heedRefusal(ending.refusal ?? refusalIn(ending.error), ending.error);
    if (this.pass) this.leaveGate(undefined, ending.ok ? "success" : isRefused ? "refused" : undefined);
    this.owner.ended(ending);
  }

  /** Pauses the whole app, also the calls that wait for a worker already. */
  private heedRefusal(refusal: ServerRefusal | undefined, error: unknown): boolean {
    const { engine } = this.owner;
    // A join app may only be passing on the error of a task that it called.
    if (!refusal || refusal.ms! > LONGEST_PAUSE_MS || engine.failures.taskThatThrew(error)) return false;
    const { gate } = this;
    const isMate = (other: unknown): boolean => other instanceof TimedAttempt && other.gate === gate;
    if (gate.refuse(this.pass, refusal))
      for (const other of engine.executors.withdraw(isMate)) other.displaced!(false);
    this.isExcused = refusal.ms !== undefined && gate.pacer.isPatient;
    return true;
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
