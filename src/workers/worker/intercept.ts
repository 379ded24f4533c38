import { WorkerLost } from "../../support/errors";
import { jobContext } from "./context";
import type { RunningJob } from "./running-job";

/** Sends what user code prints, throws or does to the process to the job that it belongs to. */
export function intercept(currentJob: () => RunningJob | undefined, isShared: () => boolean): void {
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
    if (!owner()?.isOver && !isShared()) return exit(code);
    if (!owner()?.isOver)
      throw new WorkerLost(
        `process.exit(${code ?? ""}) was called in a worker that other tasks share. Only this task has ended.`,
      );
    // The worker may be running another task by now.
    throw new Error(`process.exit(${code ?? ""}) was called after the task had ended.`);
  };
}
