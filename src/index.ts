import "./start";

export { type App, app, bashApp, cached, joinApp, type ShellAppOptions } from "./api/app";
export { cache, type CacheStats } from "./api/cache";
export { type Completed, completed } from "./api/completed";
export { explain } from "./api/explain";
export type { Future } from "./api/future";
export { grid } from "./api/grid";
export { maybe } from "./api/maybe";
export { lastFailure, replay, retryFailed, type RetryOptions, type TaskFilter, tasks } from "./api/retry";
export { pythonApp, type PythonAppOptions } from "./api/python";
export { type Resource, resource } from "./api/resource";
export { serializer } from "./api/serializer";
export { show } from "./api/show";
export { setup } from "./api/setup";
export type { Arg, Resolved } from "./api/types";
export { file, gather, output, share, unpack } from "./api/values";
export { type Workflow, workflow, type WorkflowOptions } from "./api/workflow";
export type { PruneLimits } from "./cache/store/limits";
export type { CheckpointMode } from "./cache/store/store";
export { type Outdated, outdated } from "./notebook/outdated/outdated";
export { type Cluster, cluster } from "./cluster/cluster";
export type { ClusterOptions } from "./cluster/options";
export { events, type TaskEvent } from "./monitoring/events";
export { graph, type GraphOptions, type GraphPicture, type Picture, timeline } from "./monitoring/pictures";
export { type Executor, inline, processes, threads } from "./workers/executor";
export { DataFile } from "./io/files/data-file";
export type { Fetched, Stager, Transfer } from "./io/remote/stager";
export { staging } from "./io/remote/staging";
export { channels, providers } from "./cluster/providers";
export type { Channel } from "./cluster/providers/common/channel";
export { type Launcher, launchers } from "./cluster/providers/common/launchers";
export type { BlockReport, BlockRequest, Provider } from "./cluster/providers/common/provider";
export { configure, shutdown, waitAll } from "./api/engine";
export { Fail, failed } from "./engine/failures/fail";
export type { AppOptions, RetryPolicy } from "./engine/tasks/options";
export type { Settings } from "./engine/settings";
export { seq, type Sequence } from "./api/sequences/sequence";
export type { ShellResult } from "./io/shell/run";
export { type Command, sh } from "./io/shell/sh";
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
export type { Explanation, Origin, TaskState } from "./views/model/task-info";
export { progress } from "./workers/worker/context";
