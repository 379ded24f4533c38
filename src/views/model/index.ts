// The plain types in which a run is told, and their summaries.
export {
  CACHE_MARK,
  hasStrayMark,
  isMarked,
  isSameCode,
  markIn,
  NOTE_CLASS,
  withoutMark,
} from "./cache-mark";
export {
  type CellOutput,
  outputIn,
  OUTPUTS_FIELD,
  OUTPUTS_TARGET,
  type OutputsMessage,
  type OutputsRequest,
  type Transcript,
} from "./cell-outputs";
export {
  describeEarlier,
  EARLIER_MIME,
  EARLIER_VERSION,
  type EarlierTasks,
  listEarlier,
} from "./earlier-tasks";
export { firstLineOf } from "./first-line";
export { BEGIN, ECHO, FINISH, VALUE_FIELD } from "./job-messages";
export {
  type Answer,
  type BlockDetails,
  type BlockStatus,
  type CacheStatus,
  COMM_TARGET,
  ELSEWHERE,
  INFO_FIELD,
  type KeptCluster,
  type KernelMessage,
  type KernelStatus,
  type Load,
  MOST_CACHED_APPS,
  type NextCell,
  type OutdatedCell,
  type PilotStatus,
  type Request,
  type RunSummary,
  type TaskAction,
  type ValuesStatus,
  type WorkerStatus,
} from "./kernel-status";
export { describePace, paceOf } from "./pace";
export { type Prediction, PREDICTIONS, type RunForecast, type TaskForecast } from "./prediction";
export { RunModel } from "./run-model";
export {
  argsOf,
  callTextOf,
  type Counts,
  describeCounts,
  describeWait,
  type GroupView,
  type Mark,
  MARK_WORDS,
  markOf,
  reasonLines,
  RUN_MIME,
  RUN_VERSION,
  type RunView,
  settledOf,
  STATUS_WORDS,
  STATUSES,
  statusOf,
  summaryOf,
  sumOf,
  type TaskView,
  totalCounts,
  UNDER_WAY,
} from "./run-view";
export { recordOfTasks } from "./saved-record";
export {
  type CellText,
  type ColumnSummary,
  type ColumnView,
  describeSize,
  PAGE_COLUMNS,
  TABLE_MIME,
  TABLE_VERSION,
  type TableAnswer,
  type TablePage,
  type TableQuery,
  type TableRequest,
  type TableView,
  type TableWindow,
} from "./table-view";
export {
  type Explanation,
  type FileUse,
  isSettled,
  latestOf,
  nodeIdOf,
  type Origin,
  TASK_STATES,
  type TaskInfo,
  type TaskState,
  type Wait,
  type WaitReason,
  waitReasonOf,
  WAITS,
} from "./task-info";
export { NO_ROW, TaskRecord } from "./task-record";
export { round, taskViews } from "./task-view";
export {
  PAGE_ROWS,
  type PageQuery,
  type RunTimeline,
  SORT_KEYS,
  type SortKey,
  type TaskPage,
  type TaskRow,
  type TimeRequest,
} from "./time-queries";
export {
  describePlace,
  ERROR_MIME,
  type FoldedFrames,
  type Frame,
  isMended,
  placeOf,
  type SourceFrame,
  type Thrown,
  thrownText,
  type Traceback,
  TRACEBACK_VERSION,
  tracebackText,
  withCellPrompts,
  withErrorOf,
} from "./traceback";
