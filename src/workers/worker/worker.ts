import { isMainThread } from "node:worker_threads";
import Denque from "denque";
import { defineHook, keepDebuggerOn } from "../../capture";
import { isAllText } from "../../codec";
import type { Later } from "../../support/later";
import { becomeWorker } from "../../support/role";
import { type BatchBuffer, JOB } from "../protocol/batch-buffer";
import type { Batch, Job, JobHead, Order, Outcome, WorkerMessage } from "../protocol/protocol";
import { BatchReader } from "../protocol/wire";
import { ReadTracker } from "../reads/tracker";
import { watchReads } from "../reads/watch-files";
import { ConcurrentJobs } from "./concurrent-jobs";
import { separateThread, WorkerEnvironment } from "./environment";
import { intercept } from "./intercept";
import { WorkerResources } from "./resources";
import { ResultFiles } from "./result-files";
import { type JobHost, RunningJob } from "./running-job";
import { WorkerSettings } from "./settings";
import { routeDisplays } from "./tslab-display";

/** This thread or process as a worker. It runs the jobs that it is handed one at a time, but for those that may share it. */
export class Worker implements JobHost {
  readonly resources: WorkerResources = new WorkerResources(
    () => void this.send({ type: "resources", keys: this.resources.keys }),
  );
  readonly reads = new ReadTracker();
  readonly settings = new WorkerSettings();
  readonly environment = new WorkerEnvironment();
  readonly resultFiles = new ResultFiles();
  readyFor: JobHead | undefined = undefined;
  hasRunTask = false;
  batchesTaken = 0;
  private readonly wire = new BatchReader();
  private readonly batches = new Denque<{ jobs: Job[]; buffer?: BatchBuffer }>();
  private readonly concurrent: ConcurrentJobs;
  private position = 0;
  private current: RunningJob | undefined = undefined;
  private isAdvancing = false;
  private isSending = false;

  constructor(
    /** Returns a promise if the message would be lost with the worker until then. */
    readonly send: (message: WorkerMessage) => Later,
    private readonly buffers: BatchBuffer[] = [],
  ) {
    this.concurrent = new ConcurrentJobs(this, buffers[0]?.active);
    const { running } = this.concurrent;
    becomeWorker();
    keepDebuggerOn();
    Error.stackTraceLimit = 50;
    intercept(
      () => (this.current?.isOver === false ? this.current : ([...running.values()][0] ?? this.current)),
      () => running.size > 1,
    );
    routeDisplays();
    defineHook();
    this.settings.follow();
    watchReads(this.reads, isMainThread ? undefined : separateThread());
    send({ type: "ready", hasBuffers: buffers.length > 0 });
  }

  readonly take = (batch: Batch): void => {
    if (batch.order) return void this.obey(batch.order);
    this.batchesTaken++;
    this.resultFiles.notePlace(batch);
    const jobs = this.wire.unwrap(batch);
    if (jobs[0].head.demands?.sharedAmong) return this.concurrent.start(jobs[0]);
    this.batches.push({ jobs, buffer: batch.buffer === undefined ? undefined : this.buffers[batch.buffer] });
    this.advance();
  };

  private readonly end = (outcome: Outcome, job: RunningJob): void => {
    const { buffer } = this.batches.peekFront()!;
    const { type, id, value, startedAt, ms } = outcome;
    const isText = type === "done" && isAllText(value) && !outcome.seen;
    if (isText && !job.hasSpoken && buffer?.hasRoomFor(value.text)) {
      if (buffer.put(this.position, value.text, startedAt, ms)) this.send({ type: "buffer news" });
    } else {
      const sending = this.send(isText ? { type: "text", id, text: value.text, startedAt, ms } : outcome);
      this.isSending = sending !== undefined;
      void sending?.then(() => ((this.isSending = false), this.advance()));
      buffer?.markPosted(this.position);
    }
    this.position++;
    this.advance();
  };

  private advance(): void {
    if (this.isAdvancing) return;
    this.isAdvancing = true;
    for (
      let batch;
      (batch = this.batches.peekFront()) && !this.isSending && (this.current?.isOver ?? true);
    ) {
      if (this.position === 0) batch.buffer?.begin();
      if (this.position === batch.jobs.length) {
        this.position = 0;
        if (this.batches.shift()!.buffer) this.send({ type: "buffer done" });
      } else if (batch.buffer && !batch.buffer.claim(this.position, JOB.taken)) this.position++;
      else (this.current = new RunningJob(batch.jobs[this.position], this, this.end)).start();
    }
    this.isAdvancing = false;
  }

  private obey(order: Order): unknown {
    const { current, concurrent, resources } = this;
    if (order.type === "ping") return this.send({ type: "pong" });
    if (order.type === "abandon")
      return (
        concurrent.running.get(order.id) ?? (current?.id === order.id ? current : undefined)
      )?.abandon();
    return resources
      .dispose(order.id)
      .then(() => this.send({ type: "resources", keys: resources.keys, isAnswer: true }));
  }
}
