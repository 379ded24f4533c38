import { isMainThread } from "node:worker_threads";
import { preloadImports } from "../capture/imports";
import { decode } from "../codec/decode";
import { type Packed, packedText } from "../codec/graph";
import { packPrimitive, unpack } from "../codec/pack";
import { packResult, packThrown, unpackValue } from "../codec/result";
import { now } from "../support/clock";
import { type JobContext, jobContext, throttled } from "./context";
import { functionOf, Revival } from "./functions";
import { type Call, isThenable, perform, type WorkerStaging } from "./perform";
import type { Job, JobHead, Outcome, Notice } from "./protocol";

/** How much of what one task prints is passed on. */
const MOST_OUTPUT = 64 * 1024;
const MOST_LATE_ERRORS = 3;

function adoptEnvironment({ env, cwd }: JobHead): void {
  // Threads share their process's folder.
  if (isMainThread && cwd !== process.cwd()) process.chdir(cwd);
  if (!env) return;
  const isWorkers = (name: string): boolean => /^TSLAB_FLOW_(WORKER_|HOME)/.test(name);
  for (const name of Object.keys(process.env))
    if (!(name in env) && !isWorkers(name)) delete process.env[name];
  for (const [name, value] of Object.entries(env)) if (!isWorkers(name)) process.env[name] = value;
}

const importsOf = (packed?: Packed): Packed["imports"] =>
  packed ? packed.imports.concat(...packed.shared.map((value) => importsOf(value.packed))) : [];

/** The head that the worker was last set up for. */
let readyFor: JobHead | undefined;

/** One job inside a worker. It outlives its outcome for as long as its timers and promises do. */
export class RunningJob implements JobContext {
  readonly id: number;
  readonly name: string;
  readonly mayCallApps = false;
  isOver = false;
  /** It has sent a message, which its outcome must not overtake. */
  hasSpoken = false;
  private readonly startedAt = now();
  private revival?: Revival;
  private report?: JobContext["progress"];
  private printed = 0;
  private lateErrors = 0;

  constructor(
    private readonly job: Job,
    private readonly send: (notice: Notice) => void,
    private readonly end: (outcome: Outcome, job: RunningJob) => void,
  ) {
    this.id = job.id;
    this.name = job.head.name;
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
    adoptEnvironment(head);
    if (head === readyFor) return undefined;
    const loading = preloadImports([...importsOf(head.fn?.packed), ...importsOf(head.call)]);
    // A head with a call of its own serves one job, and may be large.
    readyFor = loading || head.call ? undefined : head;
    return loading;
  }

  private call(): unknown {
    const { head, args } = this.job;
    // A shared value may bring functions of its own, which must not outlive this job.
    const shared =
      head.fn && functionOf(head.fn, !head.call?.shared.some(({ packed }) => packed.identities.length > 0));
    this.revival = shared?.revival ?? new Revival();
    const packed = typeof args === "string" ? packedText(args) : head.call;
    const call = (
      packed
        ? decode(unpack(packed).root, { revived: this.revival.revived, ownsBytes: true })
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
        packResult(value, this.name, { functions: "ship", known: this.revival!.identities() }),
    );
  }

  private say(notice: Notice): void {
    this.hasSpoken = true;
    this.send(notice);
  }

  private finish(type: Outcome["type"], value: Packed): void {
    this.isOver = true;
    this.end({ type, id: this.id, value, startedAt: this.startedAt, ms: now() - this.startedAt }, this);
  }
}
