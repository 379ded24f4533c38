import type { FileRecord } from "../cache/entry";
import { type Graph, NONE, type Packed } from "../codec/graph";
import { packThrown } from "../codec/result";
import { OUT_OF_TIME } from "../executors/in-place";
import type { Ending, Stoppable } from "../executors/pool";
import type { Watcher } from "../files/transfer";
import { formatDuration } from "../model/format";
import type { Explanation, Origin } from "../model/task-info";
import type { ShellSettings } from "../shell/run";
import { now } from "../support/clock";
import { TaskTimeout } from "../support/errors";
import { throttled } from "../worker/context";
import type { JobHead } from "../worker/protocol";
import { type AttemptListener, CallAttempt, markRunning } from "./attempts";
import { CacheLookup, holdsFail, type Lookup } from "./cache-lookup";
import { Children } from "./children";
import { findCycle } from "./cycles";
import { taskThatThrew } from "./delivered";
import { attemptEnds } from "./events";
import { leastBusy, poolRemarks, type Station } from "./executors";
import { Fail } from "./fail";
import { fail } from "./failures";
import { runJoin } from "./join";
import { mapStacks } from "./reports";
import { retryDelay } from "./retries";
import { dispatch, succeed } from "./scheduler";
import { configured } from "./settings";
import { isCached, liveCaptures } from "./snapshot";
import { type Caller, type Task } from "./task";
import {
  describeFiles,
  filesOf,
  recordFiles,
  shellSettingsOf,
  type TaskFile,
  type TaskFiles,
} from "./task-files";

/** Cached calls under way, by key. */
const byKey = new Map<string, Run>();

const NOT_CACHED: Explanation = { reason: "uncached", detail: "not cached" };
const CACHING_OFF: Explanation = { reason: "uncached", detail: "caching is off" };
const REUSED: Explanation = { reason: "hit", detail: "a stored result was reused" };
const ATTACHED: Explanation = { reason: "hit", detail: "it shared an identical call under way" };

export const whyUncached = (): Explanation =>
  configured.system.caching === false ? CACHING_OFF : NOT_CACHED;

/** Takes a task whose inputs are done through its files, the cache and its attempts, to its end. */
export class Run implements Caller, AttemptListener {
  readonly members: Task[];
  awaiting?: Set<Task>;
  readonly isTracking: boolean;
  private readonly station: Station | undefined;
  private files?: TaskFiles;
  private inputRecords: FileRecord[] = NONE;
  private lookup?: CacheLookup;
  private sharingKey?: string;
  private shell?: ShellSettings;
  private children?: Children;
  /** False once something has happened that a later cache hit could not vouch for. */
  private isSound = true;
  private captures?: string;
  private attempts = 0;
  private current?: Stoppable;
  private timer?: NodeJS.Timeout;
  private abort?: AbortController;
  private isOver = false;

  constructor(
    readonly leader: Task,
    private readonly call: Graph,
  ) {
    this.members = [leader];
    this.isTracking = isCached(leader) || leader.scope.parent?.isTracking === true;
    this.station = leader.spec.kind === "join" ? undefined : leastBusy(leader.stations!);
    leader.work = this;
  }

  start(): void {
    const { leader, call } = this;
    const files = (this.files = filesOf(leader, call, this.station, this.isTracking));
    const obstacle = this.isTracking ? CacheLookup.obstacle(call) : undefined;
    this.isSound = !obstacle;
    if (isCached(leader) && !obstacle) this.lookup = new CacheLookup(leader, call, files);
    else leader.info.why = obstacle ?? whyUncached();
    if (!files) return this.consultCache();
    leader.info.files = describeFiles([...files.inputs, ...files.outputs]);
    this.after(files.bringIn(this.watcher()), () => {
      const tracked = this.lookup?.keyedInputs ?? (this.isTracking ? files.inputs : []);
      this.after(tracked.length > 0 ? recordFiles(tracked) : [], (records) => {
        this.inputRecords = records;
        this.consultCache();
      });
    });
  }

  /** Goes on from a first attempt that was sent to a worker with this head. */
  takeOver(head: JobHead): CallAttempt {
    this.attempts = 1;
    return new CallAttempt(this.leader, this.call, undefined, undefined, this, head);
  }

  adopt(child: Task): void {
    (this.children ??= new Children()).add(child);
  }

  childSettled(child: Task): void {
    this.children?.settle(child);
  }

  /** The work stops when the last task that wants it has left. */
  leave(task: Task, why?: string): void {
    this.members.splice(this.members.lastIndexOf(task), 1);
    if (this.members.length > 0) return;
    if (this.current && task.state === "running") attemptEnds.emit(task, { error: "cancelled" });
    this.close();
    this.stop(why ?? `"${task.spec.name}" was cancelled`);
  }

  started(worker: string, at = now()): void {
    const { timeout } = this.leader.options;
    // Waiting one turn more lets in a result that arrived in time while the kernel was busy.
    if (timeout !== undefined) {
      const timer = setTimeout(() => setImmediate(() => this.timer === timer && this.timeOut()), timeout);
      this.timer = timer;
    }
    for (const task of this.members) markRunning(task, this.attempts, worker, at);
  }

  requeued(): void {
    this.clearTimer();
    for (const task of [...this.members]) dispatch({ type: "requeue", task });
  }

  ended(ending: Ending): void {
    if (this.isOver) return;
    this.clearTimer();
    this.current = undefined;
    for (const { info } of this.members) info.ms = ending.ms;
    if (!ending.ok) return ending.error === OUT_OF_TIME ? this.timeOut() : this.attemptFailed(ending.error);
    try {
      this.children?.delivered.forEach((url) => this.files?.delivered.add(url));
      const sending = this.files?.sendOut(this.watcher());
      attemptEnds.emit(this.members[0]);
      this.after(sending, () => this.keep(ending.result, ending.ms));
    } catch (error) {
      this.attemptFailed(error);
    }
  }

  /** Goes on at once if there is nothing to wait for, and not at all if the work has been given up. */
  private after<T>(value: T | Promise<T>, next: (value: T) => void): void {
    if (!(value instanceof Promise)) return next(value);
    value.then((ready) => this.isOver || next(ready)).catch((error) => this.isOver || this.giveUp(error));
  }

  private watcher(): Watcher {
    const progress = throttled((done, total) =>
      poolRemarks.emit({ type: "progress", id: this.leader.id, done, total }),
    );
    return { signal: (this.abort ??= new AbortController()).signal, progress };
  }

  private consultCache(): void {
    const { lookup, leader } = this;
    lookup?.seal(this.inputRecords);
    if (leader.spec.kind === "shell") {
      this.shell = shellSettingsOf(leader, lookup?.key);
      leader.outputs = [...(leader.outputs ?? []), ...this.redirects()];
    }
    if (!lookup) return this.attempt();
    const sharingKey = leader.options.refresh ? `${lookup.key} refresh` : lookup.key;
    const other = byKey.get(sharingKey);
    if (other) return other.attach(leader);
    lookup.warnOfRisks();
    const finding = lookup.find(() => this.watcher());
    if ("entry" in finding) return this.proceed(finding);
    byKey.set((this.sharingKey = sharingKey), this);
    this.after(finding, (found) => this.proceed(found));
  }

  private proceed(found: Lookup): void {
    this.lookup!.count(found);
    if ("entry" in found) return this.finish(found.result, "cache", found.entry.files, found.entry.ms);
    for (const { info } of this.members) info.why = found.miss;
    this.attempt();
  }

  private redirects(): TaskFile[] {
    return [this.shell?.stdout, this.shell?.stderr].flatMap((to) =>
      to ? { path: to.path, role: "output" as const } : [],
    );
  }

  private attach(task: Task): void {
    const cycle = this.awaiting && findCycle(this.awaiting, (other) => other === task);
    if (cycle) return fail([task], cycle);
    const [{ info, state }] = this.members;
    task.work = this;
    task.info.why = info.why;
    this.members.push(task);
    if (state === "running") markRunning(task, this.attempts, info.worker, now());
  }

  private attempt(): void {
    const { leader, lookup, station } = this;
    this.attempts++;
    this.children = undefined;
    this.files?.makeRoom();
    // Code in the kernel reads live variables. Its result fits the key only if they are as at the call.
    const isLive = lookup !== undefined && (station?.isInline ?? true);
    if (isLive && liveCaptures(leader) !== leader.capturesAtCall) this.isSound = false;
    const current = station
      ? station.pool.run(new CallAttempt(leader, this.call, this.shell, this.files, this))
      : runJoin(this, this.call, this);
    if (this.isOver) return current.stop();
    this.current = current;
    if (isLive) this.captures = liveCaptures(leader) ?? "";
  }

  private timeOut(): void {
    const { spec, options } = this.leader;
    this.stop(`"${spec.name}" ran out of time`);
    const error = new TaskTimeout(
      `"${spec.name}" was stopped after ${formatDuration(options.timeout!)}.\nGive it a longer \`timeout\` if it needs one.`,
    );
    for (const { info } of this.members) info.ms = options.timeout;
    this.attemptFailed(error);
  }

  private attemptFailed(error: unknown): void {
    const { spec, options } = this.leader;
    attemptEnds.emit(this.members[0], { error });
    const delay = retryDelay(options, spec.name, this.attempts, error);
    if (this.isOver) return;
    if (delay === undefined) return this.giveUp(error);
    this.requeued();
    this.timer = setTimeout(() => this.after(Promise.resolve(), () => this.attempt()), delay);
  }

  /** Fails the tasks that wanted a failure thrown, and gives the others a `Fail`. */
  giveUp(error: unknown): void {
    this.close();
    this.abort?.abort();
    const child = this.station ? undefined : taskThatThrew(error);
    fail(
      this.members.filter(({ spec }) => !spec.isMaybe),
      error,
      child?.id === this.leader.id ? undefined : child,
    );
    for (const task of this.members.filter(({ spec }) => spec.isMaybe)) {
      if (!child) mapStacks(error);
      succeed(task, packThrown(new Fail(task.spec.name, error), { functions: "keep" }), "ran");
    }
  }

  /** Records the files of a result and stores it, unless anything that it was computed from moved meanwhile. */
  private keep(result: Packed, ms: number): void {
    if (!this.isTracking) return this.finish(result, "ran");
    const { files, inputRecords, children } = this;
    const outputs = [
      ...(files?.outputs.filter(({ url }) => !url || !files.delivered.has(url)) ?? []),
      ...this.redirects(),
    ];
    const watched = [...inputRecords, ...outputs];
    this.after(watched.length > 0 ? recordFiles(watched) : [], (records) => {
      const isSound =
        this.isSound &&
        !holdsFail(result) &&
        (children?.isSound ?? true) &&
        inputRecords.every((record, index) => record.digest === records[index].digest) &&
        (this.captures === undefined || this.captures === liveCaptures(this.leader));
      const others = [...records.slice(inputRecords.length), ...(children?.records() ?? [])];
      if (isSound) this.lookup?.save(result, ms, others);
      this.finish(result, "ran", isSound ? [...inputRecords, ...others] : undefined);
    });
  }

  private finish(result: Packed, origin: Origin, footprint?: FileRecord[], savedMs?: number): void {
    this.close();
    this.members.forEach((task, position) => {
      const isAttached = origin === "ran" && position > 0;
      task.footprint = footprint;
      task.info.ms = savedMs ?? task.info.ms;
      if (origin === "cache") task.info.why = REUSED;
      if (isAttached) task.info.why = ATTACHED;
      succeed(task, result, isAttached ? "attached" : origin);
    });
  }

  private stop(why: string): void {
    this.clearTimer();
    this.current?.stop();
    this.current = undefined;
    if (this.isOver) this.abort?.abort();
    this.children?.cancel(why);
  }

  private close(): void {
    this.isOver = true;
    if (this.sharingKey !== undefined && byKey.get(this.sharingKey) === this) byKey.delete(this.sharingKey);
  }

  private clearTimer(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
