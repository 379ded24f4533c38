import "./start";

export { type App, app, bashApp, cached, joinApp, type ShellAppOptions } from "./apps/app";
export { cache, type CacheStats } from "./apps/cache";
export { type Completed, completed } from "./apps/completed";
export { explain } from "./apps/explain";
export type { Future } from "./apps/future";
export { maybe } from "./apps/maybe";
export { lastFailure, replay, retryFailed, type TaskFilter, tasks } from "./apps/mend";
export { type Resource, resource } from "./apps/resource";
export { serializer } from "./apps/serializer";
export { setup } from "./apps/setup";
export type { Arg, Resolved } from "./apps/types";
export { file, gather, output, share, unpack } from "./apps/values";
export { type Workflow, workflow, type WorkflowOptions } from "./apps/workflow";
export type { PruneLimits } from "./cache/limits";
export type { CheckpointMode } from "./cache/store";
export { type Outdated, outdated } from "./cells/outdated";
export { type Cluster, cluster } from "./cluster/cluster";
export type { ClusterOptions } from "./cluster/options";
export { events, type TaskEvent } from "./display/events";
export { graph, type GraphOptions, type GraphPicture, type Picture, timeline } from "./display/pictures";
export { type Executor, inline, processes, threads } from "./executors/executor";
export { DataFile } from "./files/data-file";
export type { Fetched, Stager, Transfer } from "./files/stager";
export { staging } from "./files/staging";
export { channels, providers } from "./providers";
export type { Channel } from "./providers/common/channel";
export { type Launcher, launchers } from "./providers/common/launchers";
export type { BlockReport, BlockRequest, Provider } from "./providers/common/provider";
export { configure, shutdown, waitAll } from "./apps/engine";
export { Fail, failed } from "./failures/fail";
export type { AppOptions, RetryPolicy } from "./tasks/options";
export type { Settings } from "./engine/settings";
export { seq, type Sequence } from "./sequences/sequence";
export type { ShellResult } from "./shell/run";
export { type Command, sh } from "./shell/sh";
export {
  ConfigError,
  DependencyError,
  EvaluationError,
  FlowError,
  MissingOutputs,
  ProviderError,
  SerializationError,
  ShellError,
  StagingError,
  TaskCancelled,
  TaskTimeout,
  WorkerLost,
} from "./support/errors";
export type { Explanation, Origin, TaskState } from "./model/task-info";
export { progress } from "./worker/context";
