// The plain types in which a run is told, and their summaries. The types of messages are given whole.
export {
  CACHE_MARK,
  hasStrayMark,
  isMarked,
  isSameCode,
  markIn,
  NOTE_CLASS,
  withoutMark,
} from "./cache-mark";
export { outputIn, OUTPUTS_FIELD, OUTPUTS_TARGET } from "./cell-outputs";
export type * from "./cell-outputs";
export {
  describeEarlier,
  EARLIER_MIME,
  EARLIER_VERSION,
  type EarlierTasks,
  listEarlier,
} from "./earlier-tasks";
export { firstLineOf } from "./first-line";
export { BEGIN, ECHO, FINISH, VALUE_FIELD } from "./job-messages";
export { COMM_TARGET, ELSEWHERE, INFO_FIELD, MOST_CACHED_APPS } from "./kernel-status";
export type * from "./kernel-status";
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
export { describeSize, PAGE_COLUMNS, TABLE_MIME, TABLE_VERSION } from "./table-view";
export type * from "./table-view";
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
export { round, shortArgsOf, taskViews } from "./task-view";
export { PAGE_ROWS, SORT_KEYS } from "./time-queries";
export type * from "./time-queries";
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
