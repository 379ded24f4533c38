import vm from "node:vm";
import { errorCode } from "../../support/text";
import { inEnvironment } from "../protocol/environment";
import { FileLog, type FileReport } from "../reads/file-log";
import type { TaskReads } from "../reads/task-reads";
import { type JobContext, jobContext, throttled } from "../worker/context";
import type { Shown } from "../worker/displays";
import type { KernelAttempt, PoolHost } from "./pool";

/** Thrown in place of code that was stopped for running past its time. */
export const OUT_OF_TIME = Symbol("out of time");

let guard: { script: vm.Script; context: vm.Context } | undefined;

/** Only V8 can stop a loop that never yields, and it does so only around a script. */
function within<T>(timeout: number, work: () => T): T {
  guard ??= { script: new vm.Script("work()"), context: vm.createContext({}) };
  guard.context.work = work;
  try {
    return guard.script.runInContext(guard.context, {
      timeout: Math.ceil(timeout),
      displayErrors: false,
    }) as T;
  } catch (error) {
    throw errorCode(error) === "ERR_SCRIPT_EXECUTION_TIMEOUT" ? OUT_OF_TIME : error;
  } finally {
    guard.context.work = undefined;
  }
}

/** The context of a task that runs in the kernel's own thread. */
export class InPlaceJob implements JobContext {
  readonly progress: JobContext["progress"];
  files?: FileLog;
  declare reads?: TaskReads;
  declare given?: unknown[];
  isOver = false;
  private abort?: AbortController;

  constructor(
    readonly id: number,
    readonly name: string,
    readonly mayCallApps: boolean,
    private readonly notify: PoolHost["notify"],
    private readonly fail: (error: unknown) => void,
  ) {
    this.progress = throttled((done, total) => notify({ type: "progress", id, done, total }));
  }

  get signal(): AbortSignal {
    return (this.abort ??= new AbortController()).signal;
  }

  run<T>(
    work: () => T,
    attempt: Pick<KernelAttempt, "environment" | "timeout" | "notesReads" | "named">,
    environment = attempt.environment,
  ): T {
    const { timeout, notesReads, named } = attempt;
    if (notesReads) {
      this.files = new FileLog();
      this.files.noteNames(named ?? [], environment.cwd);
    }
    return inEnvironment(environment, () =>
      jobContext.run(this, () => (timeout === undefined ? work() : within(timeout, work))),
    );
  }

  /** What it has read. To be called once, at its end. */
  report(): FileReport | undefined {
    const seen = this.files?.report();
    this.reads?.end(this.given, seen?.variables);
    return seen;
  }

  /** There is no channel to spare here, and the cell has limits of its own. */
  display(shown: Shown): void {
    this.notify({ type: "display", id: this.id, name: this.name, shown });
  }

  strayError(error: unknown): void {
    if (this.isOver) this.notify({ type: "stray error", id: this.id, name: this.name, error });
    else this.fail(error);
  }

  /** JavaScript that is waiting in this thread cannot be stopped; its result is dropped. */
  stop(): void {
    this.isOver = true;
    (this.abort ??= new AbortController()).abort();
  }
}
