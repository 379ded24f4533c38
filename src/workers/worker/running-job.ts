import type { ChildProcess } from "node:child_process";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { isMainThread } from "node:worker_threads";
import { preloadImports } from "../../capture";
import {
  decode,
  type DecodeOptions,
  type Destination,
  isAllText,
  type Packed,
  packPrimitive,
  packResult,
  packThrown,
  unpack,
  unpackValue,
  type UsedCode,
} from "../../codec";
import { presentEnvAndArgs } from "../../io";
import { now } from "../../support/clock";
import type { EnvVars } from "../../support/env-vars";
import { ConfigError } from "../../support/errors";
import { andThen, isThenable } from "../../support/later";
import { remember } from "../../support/memo";
import { REACH } from "../protocol/environment";
import { type Job, type JobHead, type Outcome, partsOfJob, type WorkerMessage } from "../protocol/protocol";
import { FileLog } from "../reads/file-log";
import type { RetainedReads } from "../reads/retained";
import { TaskReads, wordsOf } from "../reads/task-reads";
import type { IndirectReads, ReadTracker } from "../reads/tracker";
import { BorrowedBuffers } from "./borrowed-buffers";
import { endChild } from "./children";
import { type JobContext, jobContext, throttled } from "./context";
import { DisplayLimiter, type Shown } from "./displays";
import type { WorkerEnvironment } from "./environment";
import { DecodedFunctions, functionOf, reusedFunction } from "./functions";
import { type Call, perform, type WorkerStaging } from "./perform";
import { refusalIn, type ServerRefusal } from "./refusals";
import { makeArguments, valueOfResource } from "./resource-instance";
import type { WorkerResources } from "./resources";
import type { ResultFiles } from "./result-files";
import { serializersOf } from "./serializers";
import type { WorkerSettings } from "./settings";

/** How much of what one task prints is passed on. */
const MOST_OUTPUT = 64 * 1024;
const SETTLING_MS = 2000;
const LEAST_AROUND_MS = 100;
const MOST_LATE_ERRORS = 3;

const usedCodes = new WeakMap<Packed | JobHead, UsedCode>();

/** The same for jobs whose calls bring no code. */
function usedCodeOfJob(job: Job): UsedCode {
  return remember(usedCodes, job.call && !isAllText(job.call) ? job.call : job.head, () => {
    const parts = partsOfJob(job);
    return { codes: parts.flatMap(({ codes }) => codes), imports: parts.flatMap(({ imports }) => imports) };
  });
}

const lostWrite = (name: string, variable: string): ConfigError =>
  new ConfigError(
    `"${name}" changes ${variable}, which it captured. Each task has a copy of its own, so the change would be lost.\n` +
      "Return the value, and seed a generator inside the app. Keep what is costly in a resource(), one for each worker. " +
      "If the change is only a memo that may be dropped, give the app { scratch: true }.",
  );

/** What a job needs of its worker. */
export interface JobHost {
  send(message: WorkerMessage): unknown;
  readonly resources: WorkerResources;
  readonly reads: ReadTracker;
  readonly settings: WorkerSettings;
  readonly environment: WorkerEnvironment;
  readonly resultFiles: ResultFiles;
  /** The head that it was last set up for. */
  readyFor: JobHead | undefined;
  hasRunTask: boolean;
  readonly batchesTaken: number;
}

/** One job inside a worker. It outlives its outcome for as long as its timers and promises do. */
export class RunningJob implements JobContext {
  readonly id: number;
  readonly name: string;
  readonly mayCallApps = false;
  readonly cwd: string | undefined;
  readonly files: FileLog | undefined;
  readonly keepsNothing: boolean;
  given: unknown[] | undefined = undefined;
  env: EnvVars | undefined = undefined;
  isOver = false;
  /** It has sent a message, which its outcome must not overtake. */
  hasSpoken = false;
  private readonly startedAt = now();
  private decoded?: DecodedFunctions;
  private borrowed?: BorrowedBuffers;
  private report?: JobContext["progress"];
  private children?: ChildProcess[];
  declare reads?: TaskReads;
  declare private abort?: AbortController;
  declare private releaseResources?: () => void;
  declare private displays?: DisplayLimiter;
  /** When its function was called and when that returned, if it uses packages. */
  declare private inside?: [from: number, to?: number];
  private printed = 0;
  private fn?: unknown;
  private lateErrors = 0;

  constructor(
    private readonly job: Job,
    private readonly worker: JobHost,
    private readonly end: (outcome: Outcome, job: RunningJob) => void,
  ) {
    this.id = job.id;
    const { name, environment, reach, notesReads } = job.head;
    this.name = name;
    this.cwd = !isMainThread && reach & REACH.folder ? environment.cwd : undefined;
    this.files = notesReads ? new FileLog() : undefined;
    this.keepsNothing = !(reach & (REACH.packages | REACH.variables)) && !job.head.resources;
  }

  start(): void {
    jobContext.run(this, RunningJob.attempt, this);
  }

  get isScratch(): boolean {
    return this.job.head.isScratch === true;
  }

  get batchesTaken(): number {
    return this.worker.batchesTaken;
  }

  get progress(): JobContext["progress"] {
    return (this.report ??= throttled((done, total) =>
      this.say({ type: "progress", id: this.id, done, total }),
    ));
  }

  get signal(): AbortSignal {
    return (this.abort ??= new AbortController()).signal;
  }

  /** Ends the programs that it has started. Its own code cannot be stopped without its worker. */
  abandon(): void {
    (this.abort ??= new AbortController()).abort();
    this.children?.forEach(endChild);
  }

  print(stream: "stdout" | "stderr", text: string): void {
    const room = MOST_OUTPUT - this.printed;
    if (room < 0) return;
    this.printed += text.length;
    const kept =
      text.length > room ? `${text.slice(0, room)}\n… the rest of this task's output is left out\n` : text;
    this.say({ type: "output", id: this.id, name: this.name, stream, text: kept });
  }

  display(shown: Shown): void {
    const { id, name } = this;
    this.displays ??= new DisplayLimiter(
      "this task displays",
      (kept) => this.say({ type: "display", id, name, shown: kept }),
      (text) => this.say({ type: "output", id, name, stream: "stderr", text }),
    );
    this.displays.take(shown);
  }

  /** A package may keep a program for its next call, and a detached one is meant to outlive its caller. */
  spawned(child: ChildProcess, isDetached: boolean, isByPackage: boolean): void {
    if (isDetached && child.pid && !this.isOver) this.say({ type: "detached", id: this.id, pid: child.pid });
    if (!isDetached && !isByPackage) (this.children ??= []).push(child);
  }

  strayError(error: unknown): void {
    if (!this.isOver) return this.finish("failed", packThrown(error, this.destination()), refusalIn(error));
    if (++this.lateErrors > MOST_LATE_ERRORS) return;
    // The kernel has let go of the call by now, so the error's class travels whole.
    const value = packThrown(error, { functions: "ship", known: new Map() });
    this.say({ type: "late error", id: this.id, name: this.name, value });
  }

  private static attempt(running: RunningJob): void {
    try {
      const loading = running.setUp();
      const value = loading ? loading.then(() => running.call()) : running.call();
      if (!isThenable(value)) return running.succeed(value);
      Promise.resolve(value)
        .then((resolved) => running.succeed(resolved))
        .catch((error) => running.strayError(error));
    } catch (error) {
      running.strayError(error);
    }
  }

  private setUp(): Promise<unknown> | undefined {
    const { worker } = this;
    const { head, call } = this.job;
    this.env = worker.environment.enter(head.environment, head.reach);
    if (head.resources) this.releaseResources = worker.resources.use(head.resources);
    const { disposing } = worker.resources;
    const isBare = !call || isAllText(call);
    if (head === worker.readyFor && isBare) return disposing;
    const { imports } = usedCodeOfJob(this.job);
    const setups = worker.settings.runSetups(head.environment, head.setups);
    const loading = andThen(setups, () => preloadImports(imports)) as Promise<unknown> | undefined;
    worker.readyFor = loading ? undefined : head;
    return disposing ? Promise.all([loading, disposing]) : loading;
  }

  private call(): unknown {
    const { head, args, call: packed } = this.job;
    if (head.named) this.files!.noteNames(head.named);
    const options: DecodeOptions = { lend: (this.borrowed = BorrowedBuffers.for(this.job))?.lend };
    // A shared value or a resource may bring functions of its own, which must not outlive this job.
    const mayReuse = !head.resources && !packed?.shared.some(({ packed }) => packed.identities.length > 0);
    let shared = mayReuse ? head.fn && reusedFunction(head.fn) : undefined;
    const functions = (this.decoded = shared?.functions ?? new DecodedFunctions());
    if (head.resources) {
      const { resources } = this.worker;
      for (const [id, kind] of resources.kindsOf(head.resources)) functions.revived.set(id, kind);
      options.resource = (node) => resources.handleOf(node, head.resources!, functions.revived);
      options.awaited = valueOfResource;
    }
    shared ??= head.fn && functionOf(head.fn, mayReuse, functions, options);
    if (!packed) return this.enter([shared!.fn, undefined, args!]);
    const { root, named } = unpack(packed);
    const go = (): unknown => {
      // Captured bytes are compared afterwards with what they were.
      const ownsBytes = shared !== undefined || this.isScratch;
      const made = decode(root, { ...functions.decoding(packed), ownsBytes, ...options });
      return this.enter(shared ? [shared.fn, undefined, made as unknown[]] : (made as Call));
    };
    const making = head.resources && makeArguments(named, options.resource!, this.files);
    return making ? making.then(go) : go();
  }

  private enter(call: Call): unknown {
    const { id, head } = this.job;
    this.fn = call[0];
    // It may have been given up while its modules loaded.
    this.abort?.signal.throwIfAborted();
    const { settings, reads } = this.worker;
    const meetsLeftovers =
      (head.reach & REACH.packages || settings.hasAny) && settings.meetsLeftovers(usedCodeOfJob(this.job));
    const meetsOldCode = head.reach & REACH.packages && this.worker.hasRunTask && reads.holdsEditedModule();
    if (meetsLeftovers || meetsOldCode || (head.mayBeStored && !this.keepsNothing && this.isStale(call[2])))
      return (this.say({ type: "stale" }), new Promise(() => {}));
    if (
      head.reach & REACH.variables &&
      usedCodeOfJob(this.job).codes.some(({ text }) => /\bglobal(This)?\b/.test(text))
    )
      (this.reads ??= new TaskReads()).noteLasting(globalThis, [reads.ofGlobals]);
    if (head.demands?.isPaced) this.say({ type: "called", id });
    if (head.reach & REACH.packages) this.inside = [now()];
    const value = perform(call, head, this, head.staging && (unpackValue(head.staging) as WorkerStaging));
    if (head.demands && isThenable(value))
      setImmediate(() => this.isOver || this.say({ type: "waiting", id }));
    return value;
  }

  private indirectReads(
    args: unknown[] | undefined,
    resources: Iterable<RetainedReads> = [],
  ): IndirectReads | undefined {
    const [{ reads }, used] = [this.worker, usedCodeOfJob(this.job)];
    const readers = [...reads.retainedFor(used, () => used), ...resources];
    if (readers.length === 0) return undefined;
    return reads.indirectReads(readers, wordsOf(args), { ...presentEnvAndArgs(), env: this.env! });
  }

  /** Whether it should go to a new worker. Resources and the tasks that share this one would be lost with it. */
  private isStale(args: unknown[]): boolean {
    if (
      !this.worker.hasRunTask ||
      this.job.head.demands?.sharedAmong ||
      this.worker.resources.keys.length > 0
    )
      return false;
    return jobContext.run(undefined, () => this.indirectReads(args))?.stale !== undefined;
  }

  private destination(onPending?: Destination["onPending"]): Destination {
    const { serializers } = this.job.head.environment;
    return {
      functions: "ship",
      onPending,
      known: this.decoded?.identities() ?? new Map(),
      serializers:
        serializers.length > 0 ? serializersOf(serializers, new Map(this.decoded?.revived)) : undefined,
    };
  }

  private succeed(value: unknown): void {
    if (this.isOver) return;
    this.inside?.push(now());
    this.requireNoLostWrite();
    const primitive = packPrimitive(value);
    if (primitive) return this.finish("done", primitive);
    const { isTimed, reach } = this.job.head;
    if (isTimed && reach & REACH.packages) this.say({ type: "returned", id: this.id });
    this.succeedWithObject(value);
  }

  private requireNoLostWrite(): void {
    const { settings } = this.worker;
    const moved = settings.hasAny && settings.movedSetting(this.name, usedCodeOfJob(this.job));
    if (this.isScratch) return;
    const variable = this.decoded!.changedCapture(this.fn);
    if (variable || moved) throw variable ? lostWrite(this.name, variable) : moved;
  }

  /** A package may still be at work on a value that it has just made, so the result gets a while to settle. */
  private succeedWithObject(value: unknown, deadline?: number): void {
    let pending: Promise<unknown> | undefined;
    const destination = this.destination((promise) => (pending = promise));
    let packed: Packed;
    try {
      packed = this.worker.resultFiles.pack(this.job, () => packResult(value, this.name, destination));
    } catch (error) {
      if (!pending || now() >= (deadline ??= now() + SETTLING_MS)) throw error;
      const late = sleep(deadline - now(), undefined, { ref: false });
      return void Promise.race([Promise.allSettled([pending]), late])
        .then(() => nextTurn())
        .then(() => this.isOver || this.succeedWithObject(value, deadline))
        .catch((thrown) => this.strayError(thrown));
    }
    this.finish("done", packed);
  }

  private say(notice: WorkerMessage): void {
    this.hasSpoken = true;
    this.worker.send(notice);
  }

  private finish(type: Outcome["type"], value: Packed, refusal?: ServerRefusal): void {
    this.isOver = true;
    this.displays?.flush();
    const ms = now() - this.startedAt;
    const files = this.files?.report();
    this.reads?.end(this.given, files?.variables);
    const mayRetain = type === "done" && this.job.head.mayBeStored && !this.keepsNothing;
    const indirect = mayRetain ? this.indirectReads(this.given, this.files?.resources) : undefined;
    this.worker.hasRunTask = true;
    this.decoded = this.fn = this.given = undefined;
    this.borrowed?.end();
    this.releaseResources?.();
    this.children?.forEach(endChild);
    const around = this.inside?.[1] === undefined ? 0 : ms - (this.inside[1] - this.inside[0]);
    const aroundMs = around > Math.max(LEAST_AROUND_MS, ms / 10) ? Math.round(around) : undefined;
    const seen =
      files || indirect || aroundMs || refusal ? { ...files, indirect, aroundMs, refusal } : undefined;
    this.end({ type, id: this.id, value, startedAt: this.startedAt, ms, seen }, this);
  }
}
