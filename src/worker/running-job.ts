import type { ChildProcess } from "node:child_process";
import { isMainThread } from "node:worker_threads";
import { preloadImports } from "../capture/imports";
import { decode } from "../codec/decode";
import { type Packed, packedText } from "../codec/graph";
import { packPrimitive, unpack } from "../codec/pack";
import { packResult, packThrown, unpackValue } from "../codec/result";
import { now } from "../support/clock";
import { andThen } from "../support/later";
import { endChild } from "./children";
import { type JobContext, jobContext, throttled } from "./context";
import { DisplayLimiter, type Shown } from "./displays";
import { enterWorld, runSetups } from "./enter-world";
import { FileLog } from "./file-log";
import { functionOf, Revival } from "./functions";
import { Loans } from "./loans";
import { type Call, isThenable, perform, type WorkerStaging } from "./perform";
import type { Job, JobHead, Outcome, WorkerMessage } from "./protocol";
import { packToFiles } from "./result-files";
import { REACH } from "./world";

/** How much of what one task prints is passed on. */
const MOST_OUTPUT = 64 * 1024;
const MOST_LATE_ERRORS = 3;

const importsOf = (packed?: Packed): Packed["imports"] =>
  packed ? packed.imports.concat(...packed.shared.map((value) => importsOf(value.packed))) : [];

/** The head that the worker was last set up for. */
let readyFor: JobHead | undefined;

/** One job inside a worker. It outlives its outcome for as long as its timers and promises do. */
export class RunningJob implements JobContext {
  readonly id: number;
  readonly name: string;
  readonly mayCallApps = false;
  readonly cwd: string | undefined;
  readonly files: FileLog | undefined;
  isOver = false;
  /** It has sent a message, which its outcome must not overtake. */
  hasSpoken = false;
  private readonly startedAt = now();
  private revival?: Revival;
  private loans?: Loans;
  private report?: JobContext["progress"];
  private children?: ChildProcess[];
  declare private displays?: DisplayLimiter;
  private printed = 0;
  private lateErrors = 0;

  constructor(
    private readonly job: Job,
    private readonly send: (message: WorkerMessage) => unknown,
    private readonly end: (outcome: Outcome, job: RunningJob) => void,
  ) {
    this.id = job.id;
    const { name, world, reach, isTracked } = job.head;
    this.name = name;
    this.cwd = !isMainThread && reach & REACH.folder ? world.cwd : undefined;
    this.files = isTracked ? new FileLog() : undefined;
  }

  start(): void {
    jobContext.run(this, RunningJob.attempt, this);
  }

  get progress(): JobContext["progress"] {
    return (this.report ??= throttled((done, total) =>
      this.say({ type: "progress", id: this.id, done, total }),
    ));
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
    (this.displays ??= DisplayLimiter.ofTask(this, (notice) => this.say(notice))).take(shown);
  }

  /** A package may keep a program for its next call, and a detached one is meant to outlive its caller. */
  spawned(child: ChildProcess, isDetached: boolean, isByPackage: boolean): void {
    if (isDetached && child.pid && !this.isOver) this.say({ type: "detached", pid: child.pid });
    if (!isDetached && !isByPackage) (this.children ??= []).push(child);
  }

  strayError(error: unknown): void {
    if (!this.isOver)
      return this.finish(
        "failed",
        packThrown(error, { functions: "ship", known: this.revival?.identities() ?? new Map() }),
      );
    if (++this.lateErrors > MOST_LATE_ERRORS) return;
    // The kernel has let go of the call by now, so the error's class travels whole.
    this.say({
      type: "late error",
      id: this.id,
      name: this.name,
      value: packThrown(error, { functions: "ship", known: new Map() }),
    });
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
    const { head } = this.job;
    enterWorld(head.world, head.reach);
    if (head === readyFor) return undefined;
    const imports = [...importsOf(head.fn?.packed), ...importsOf(head.call)];
    const loading = andThen(runSetups(head.world), () => preloadImports(imports)) as
      Promise<unknown> | undefined;
    // A head with a call of its own serves one job, and may be large.
    readyFor = loading || head.call ? undefined : head;
    return loading;
  }

  private call(): unknown {
    const { head, args } = this.job;
    if (head.named) this.files!.noteNames(head.named);
    const lend = (this.loans = Loans.for(head))?.lend;
    // A shared value may bring functions of its own, which must not outlive this job.
    const shared =
      head.fn &&
      functionOf(head.fn, !head.call?.shared.some(({ packed }) => packed.identities.length > 0), lend);
    this.revival = shared?.revival ?? new Revival();
    const packed = typeof args === "string" ? packedText(args) : head.call;
    const call = (
      packed
        ? decode(unpack(packed).root, { ...this.revival.decoding(packed), ownsBytes: true, lend })
        : [undefined, undefined, args]
    ) as Call;
    if (shared) call[0] = shared.fn;
    return perform(call, head, this, head.staging && (unpackValue(head.staging) as WorkerStaging));
  }

  private succeed(value: unknown): void {
    if (this.isOver) return;
    this.finish(
      "done",
      packPrimitive(value) ??
        packToFiles(this.job.head, () =>
          packResult(value, this.name, { functions: "ship", known: this.revival!.identities() }),
        ),
    );
  }

  private say(notice: WorkerMessage): void {
    this.hasSpoken = true;
    this.send(notice);
  }

  private finish(type: Outcome["type"], value: Packed): void {
    this.isOver = true;
    this.displays?.flush();
    const ms = now() - this.startedAt;
    const files = this.files?.close();
    const changedCapture = type === "done" ? this.revival!.changedCapture() : undefined;
    this.revival = undefined;
    this.loans?.end();
    this.children?.forEach(endChild);
    const seen = files || changedCapture ? { files, changedCapture } : undefined;
    this.end({ type, id: this.id, value, startedAt: this.startedAt, ms, seen }, this);
  }
}
