// Pools of threads and processes, and what runs in them.
export { Executor, inline, MOST_WORKERS, processes, stagingOption, threads } from "./executor";
export { NamedExecutor } from "./named-executor";
export { Capacity, excessOver, type Needs, type Supply } from "./pools/capacity";
export { Durations } from "./pools/durations";
export { InPlaceJob, OUT_OF_TIME } from "./pools/in-place";
export {
  type Attempt,
  bytesOfJob,
  type Ending,
  type Keep,
  type KernelAttempt,
  NOT_JOINED,
  type Pool,
  type PoolHost,
  type PoolNotice,
  type Verdict,
} from "./pools/pool";
export { type Ready, ReadyQueue } from "./pools/ready-queue";
export { neverFits, supplyOf, type SupplyOptions, supplySchemas } from "./pools/supply";
export { LoadMeter, ownUsage, usageOf } from "./pools/usage";
export { WorkerPool } from "./pools/worker-pool";
export type { WorkerPoolOptions } from "./pools/worker-set";
export { needsProcess, REACH, type ShippedSerializer, type TaskEnvironment } from "./protocol/environment";
export {
  type Batch,
  type Demands,
  type Job,
  type JobHead,
  type Notice,
  type Observations,
  type Outcome,
  PACKING_MS,
  partsOfJob,
  textOutcome,
} from "./protocol/protocol";
export { BatchReader, BatchWriter } from "./protocol/wire";
export { findPython, pythonFunction } from "./python/function";
export { FileLog, type Writing } from "./reads/file-log";
export { RetainedReads } from "./reads/retained";
export { describeStale, type IndirectReads, ReadTracker } from "./reads/tracker";
export { watchAddons } from "./reads/watch-files";
export { jobContext, type JobContext, logFilesOutsideJobs, throttled } from "./worker/context";
export { DisplayLimiter, type Shown } from "./worker/displays";
export { type Call, enterApp, type WorkerStaging } from "./worker/perform";
export { refusalIn, type ServerRefusal } from "./worker/refusals";
export { makeArguments, ResourceHandle, ResourceInstance, valueOfResource } from "./worker/resource-instance";
export type { Repeated } from "./worker/settings";
