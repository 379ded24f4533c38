// A task, from its call to its outcome.
export { awaitInJoin } from "./attempts/join-attempt";
export { launch } from "./attempts/launch";
export { ownArguments } from "./calls/callback";
export { CapturedData, snapshotOfCode } from "./calls/captured-data";
export { fileOf } from "./calls/declared-files";
export { encodeOptions, mayRunInKernel, shipping } from "./calls/encode-options";
export { callInKernel, inputOf, withInputs } from "./calls/inputs";
export { packagesOf, reachOf } from "./calls/reach";
export { setupsFor, setupsInKernel, watchSetups } from "./calls/setups";
export { checkSnapshot, isNoReceiver } from "./calls/snapshot";
export { expectStops, isInStoppable, stoppable } from "./calls/stoppable";
export { renewOptions, type Series, type Submission, submit } from "./calls/submit";
export { usersCode, wordsLikePaths } from "./calls/texts";
export { Engine } from "./engine";
export { beforeSetupsAreUsed } from "./environments";
export type { Output } from "./events";
export { Executors } from "./executors";
export { firstRootsOf, rootsOf, rootsOfAll } from "./failures/causes";
export { Fail, skipFor } from "./failures/fail";
export { frameAt } from "./failures/frames";
export { errorOf, FailureGroup, mapStacks } from "./failures/reports";
export { chainOf, rewriteStack } from "./failures/thrown";
export { mayHaveReadUnseen } from "./formats/staleness";
export type { ResourceDefinition } from "./resources";
export { callerOf, updateRetriedRuns } from "./retried-runs";
export { RunLog } from "./run-log";
export { Configuration, type Settings } from "./settings";
export { CacheLookup, REFRESH, whyUncached } from "./steps/cache-lookup";
export { settingsOf } from "./steps/key-rules";
export { indirectReadsHere, recordVariables, recordZone, withIndirect } from "./steps/reads";
export { shellSettingsOf, streamsOf } from "./steps/redirects";
export { changeAmong, hasFiles, recordFiles, recordReadings, TaskFiles, unwatched } from "./steps/task-files";
export { fullArgumentsOf, hasSecretParameter } from "./tasks/argument-texts";
export { graphOf, ownCall, referencesOf, releaseCode } from "./tasks/call";
export {
  type AppOptions,
  checkAppOptions,
  checkShellAppOptions,
  type DefaultOptions,
  defaultOptionSchemas,
  mergeOptions,
  needsOf,
  type ShellOptions,
  shellOptionSchemas,
  type StdinOption,
  type TaskOptions,
} from "./tasks/options";
export { currentScope, enterOwner, inScope, setDefaultOwner, tracedOwner } from "./tasks/scope";
export {
  type AppSpec,
  type Failure,
  failureOf,
  firstIdOf,
  type Follower,
  interruptedAt,
  type KernelEnvironment,
  latest,
  newTask,
  type Owner,
  type RegisteredSerializer,
  type Setup,
  type Success,
  successOf,
  type Task,
  TASK,
  type TaskCall,
  taskOf,
  visibleInfos,
  type WorkflowScope,
} from "./tasks/task";
