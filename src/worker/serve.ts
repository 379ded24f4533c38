import { isMainThread } from "node:worker_threads";
import { isAllText } from "../codec/graph";
import type { Later } from "../support/later";
import { Queue } from "../support/queue";
import { becomeWorker } from "../support/role";
import { JOB, type BatchBuffer } from "./batch-buffer";
import { jobContext } from "./context";
import { keepThreadInItsWorld } from "./enter-world";
import type { Batch, Job, Outcome, WorkerMessage } from "./protocol";
import { notePlace } from "./result-files";
import { RunningJob } from "./running-job";
import { routeDisplays } from "./tslab-display";
import { watchFileSystem } from "./watch-files";
import { BatchReader } from "./wire";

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

/** Turns this thread or process into a worker. It runs the jobs of the batches that it is handed, one at a time. */
export function serve(
  /** Returns a promise if the message would be lost with the worker until then. */
  send: (message: WorkerMessage) => Later,
  buffers: BatchBuffer[] = [],
): (batch: Batch) => void {
  const wire = new BatchReader();
  const batches = new Queue<{ jobs: Job[]; buffer?: BatchBuffer }>();
  let position = 0;
  let current: RunningJob | undefined;
  let isAdvancing = false;
  let isSending = false;

  const end = (outcome: Outcome, job: RunningJob): void => {
    const { buffer } = batches.peek()!;
    const { type, id, value, startedAt, ms } = outcome;
    const isText = type === "done" && isAllText(value) && !outcome.seen;
    if (isText && !job.hasSpoken && buffer?.hasRoomFor(value.text)) {
      if (buffer.put(position, value.text, startedAt, ms)) send({ type: "buffer news" });
    } else {
      const sending = send(isText ? { type: "text", id, text: value.text, startedAt, ms } : outcome);
      isSending = sending !== undefined;
      void sending?.then(() => ((isSending = false), advance()));
      buffer?.markPosted(position);
    }
    position++;
    advance();
  };
  const advance = (): void => {
    if (isAdvancing) return;
    isAdvancing = true;
    for (
      let batch = batches.peek();
      batch && !isSending && (current?.isOver ?? true);
      batch = batches.peek()
    ) {
      if (position === 0) batch.buffer?.begin();
      if (position === batch.jobs.length) {
        position = 0;
        if (batches.shift()!.buffer) send({ type: "buffer done" });
      } else if (batch.buffer && !batch.buffer.claim(position, JOB.taken)) position++;
      else (current = new RunningJob(batch.jobs[position], send, end)).start();
    }
    isAdvancing = false;
  };

  becomeWorker();
  Error.stackTraceLimit = 50;
  intercept(() => current);
  routeDisplays();
  if (isMainThread) watchFileSystem();
  else keepThreadInItsWorld();
  send({ type: "ready", hasBuffers: buffers.length > 0 });
  return (batch) => {
    notePlace(batch);
    batches.push({
      jobs: wire.unwrap(batch),
      buffer: batch.buffer === undefined ? undefined : buffers[batch.buffer],
    });
    advance();
  };
}
