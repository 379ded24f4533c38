import { isMainThread } from "node:worker_threads";
import { keepDebuggerOn } from "../../capture/closures/inspector";
import { defineHook } from "../../capture/settings/watched";
import { isAllText } from "../../codec/graph";
import { WorkerLost } from "../../support/errors";
import type { Later } from "../../support/later";
import { Queue } from "../../support/queue";
import { becomeWorker } from "../../support/role";
import { type BatchBuffer, JOB } from "../protocol/batch-buffer";
import type { Batch, Job, Order, Outcome, WorkerMessage } from "../protocol/protocol";
import { BatchReader } from "../protocol/wire";
import { watchFileSystem } from "../reads/watch-files";
import { jobContext } from "./context";
import { keepThreadInItsWorld } from "./enter-world";
import { Guests } from "./guests";
import { WorkerResources } from "./resources";
import { notePlace } from "./result-files";
import { RunningJob } from "./running-job";
import { followSettings } from "./settings";
import { routeDisplays } from "./tslab-display";

/** Sends what user code prints, throws or does to the process to the job that it belongs to. */
function intercept(currentJob: () => RunningJob | undefined, isShared: () => boolean): void {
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

/** Turns this thread or process into a worker. It runs the jobs that it is handed one at a time, but for those that may share it. */
export function serve(
  /** Returns a promise if the message would be lost with the worker until then. */
  send: (message: WorkerMessage) => Later,
  buffers: BatchBuffer[] = [],
): (batch: Batch) => void {
  const wire = new BatchReader();
  const batches = new Queue<{ jobs: Job[]; buffer?: BatchBuffer }>();
  const resources: WorkerResources = new WorkerResources(
    () => void send({ type: "resources", keys: resources.keys }),
  );
  const host = { send, resources };
  const guests = new Guests(host, buffers[0]?.active);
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
      else (current = new RunningJob(batch.jobs[position], host, end)).start();
    }
    isAdvancing = false;
  };

  const obey = (order: Order): unknown => {
    if (order.type === "ping") return send({ type: "pong" });
    if (order.type === "abandon")
      return (guests.running.get(order.id) ?? (current?.id === order.id ? current : undefined))?.abandon();
    return resources
      .dispose(order.id)
      .then(() => send({ type: "resources", keys: resources.keys, isAnswer: true }));
  };

  becomeWorker();
  keepDebuggerOn();
  Error.stackTraceLimit = 50;
  intercept(
    () => (current?.isOver === false ? current : ([...guests.running.values()][0] ?? current)),
    () => guests.running.size > 1,
  );
  routeDisplays();
  defineHook();
  followSettings();
  if (isMainThread) watchFileSystem();
  else keepThreadInItsWorld();
  send({ type: "ready", hasBuffers: buffers.length > 0 });
  return (batch) => {
    if (batch.order) return void obey(batch.order);
    notePlace(batch);
    const jobs = wire.unwrap(batch);
    if (jobs[0].head.demands?.sharedAmong) return guests.start(jobs[0]);
    batches.push({
      jobs,
      buffer: batch.buffer === undefined ? undefined : buffers[batch.buffer],
    });
    advance();
  };
}
