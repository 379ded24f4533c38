import { isMainThread } from "node:worker_threads";
import { preloadImports } from "../capture/imports";
import { decode } from "../codec/decode";
import type { Identity, Packed } from "../codec/graph";
import { unpack } from "../codec/pack";
import { packResult, packThrown, unpackValue } from "../codec/result";
import { becomeWorker, type JobContext, jobContext, throttled } from "./context";
import { ParcelReceiver } from "./parcels";
import { type Call, isThenable, perform, type WorkerStaging } from "./perform";
import type { Job, JobMessage, Outcome, Remark } from "./protocol";

/** How much of what one task prints is passed on. */
const MOST_OUTPUT = 64 * 1024;
const MOST_LATE_ERRORS = 3;

/** One job inside a worker. It outlives its outcome for as long as its timers and promises do. */
class RunningJob implements JobContext {
  readonly id: number;
  readonly name: string;
  readonly mayCallApps = false;
  readonly revived = new Map<number, unknown>();
  readonly progress = throttled((done, total) => this.say({ type: "progress", id: this.id, done, total }));
  isOver = false;
  private readonly startedAt = performance.now();
  private printed = 0;
  private lateErrors = 0;

  constructor(
    job: Job,
    private readonly say: (remark: Remark) => void,
    private readonly end: (outcome: Outcome) => void,
  ) {
    this.id = job.id;
    this.name = job.name;
  }

  print(stream: "stdout" | "stderr", text: string): void {
    const room = MOST_OUTPUT - this.printed;
    if (room < 0) return;
    this.printed += text.length;
    const kept =
      text.length > room ? `${text.slice(0, room)}\n… the rest of this task's output is left out\n` : text;
    this.say({ type: "output", id: this.id, name: this.name, stream, text: kept });
  }

  succeed(value: unknown): void {
    if (this.isOver) return;
    try {
      this.finish("done", packResult(value, this.name, this.destination()));
    } catch (error) {
      this.strayError(error);
    }
  }

  strayError(error: unknown): void {
    if (!this.isOver) return this.finish("failed", packThrown(error, this.destination()));
    if (++this.lateErrors > MOST_LATE_ERRORS) return;
    // The kernel has let go of the call by now, so the error's class travels whole.
    const value = packThrown(error, { functions: "ship", known: new Map() });
    this.say({ type: "late error", id: this.id, name: this.name, value });
  }

  private finish(type: Outcome["type"], value: Packed): void {
    this.isOver = true;
    this.end({ type, id: this.id, value, ms: performance.now() - this.startedAt });
  }

  private destination(): { functions: "ship"; known: Map<unknown, Identity> } {
    const known = new Map<unknown, Identity>();
    this.revived.forEach((value, id) => known.set(value, { id }));
    return { functions: "ship", known };
  }
}

function adoptEnvironment({ env, cwd }: Job): void {
  // Threads share the kernel's folder.
  if (isMainThread && cwd !== process.cwd()) process.chdir(cwd);
  if (!env) return;
  const isWorkers = (name: string): boolean => /^TSLAB_FLOW_(WORKER_|HOME)/.test(name);
  for (const name of Object.keys(process.env))
    if (!(name in env) && !isWorkers(name)) delete process.env[name];
  for (const [name, value] of Object.entries(env)) if (!isWorkers(name)) process.env[name] = value;
}

function start(job: Job, running: RunningJob): unknown {
  const begin = (): unknown => {
    const call = decode(unpack(job.call).root, { revived: running.revived, ownsBytes: true }) as Call;
    return perform(call, job, running, job.staging && (unpackValue(job.staging) as WorkerStaging));
  };
  adoptEnvironment(job);
  const imports = [job.call, ...job.call.shared.map(({ packed }) => packed)].flatMap(
    (packed) => packed.imports,
  );
  const loading = preloadImports(imports);
  return loading ? loading.then(begin) : begin();
}

/** Sends what user code prints, throws or does to the process to the job that it belongs to. */
function intercept(currentJob: () => RunningJob | undefined): void {
  const owner = (): RunningJob | undefined =>
    (jobContext.getStore() as RunningJob | undefined) ?? currentJob();
  for (const stream of ["stdout", "stderr"] as const) {
    process[stream].write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
      owner()?.print(stream, typeof chunk === "string" ? chunk : Buffer.from(chunk).toString());
      const callback = rest.at(-1);
      if (typeof callback === "function") process.nextTick(callback);
      return true;
    };
  }
  process.on("uncaughtException", (error) => owner()?.strayError(error));
  process.on("unhandledRejection", (error) => owner()?.strayError(error));
  const exit = process.exit.bind(process);
  process.exit = (code) => {
    if (!owner()?.isOver) return exit(code);
    // The worker may be running another task by now.
    throw new Error(`process.exit(${code ?? ""}) was called after the task had ended.`);
  };
}

/** Turns this thread or process into a worker. The function that it returns runs one job. */
export function serve(
  say: (remark: Remark) => void,
): (message: JobMessage, end: (outcome: Outcome) => void) => void {
  const parcels = new ParcelReceiver();
  let current: RunningJob | undefined;
  becomeWorker();
  Error.stackTraceLimit = 50;
  intercept(() => current);
  return (message, end) => {
    const job = parcels.unwrap(message);
    const running = (current = new RunningJob(job, say, end));
    jobContext.run(running, () => {
      try {
        const value = start(job, running);
        if (!isThenable(value)) return running.succeed(value);
        Promise.resolve(value).then(
          (resolved) => running.succeed(resolved),
          (error) => running.strayError(error),
        );
      } catch (error) {
        running.strayError(error);
      }
    });
  };
}
